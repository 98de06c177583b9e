"""Distributions that turn one uniform number into one draw, so that every sampler suits them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from pardecomp.errors import InputError
from pardecomp.model.arrays import Floats, Ints
from pardecomp.model.uncertainty.generated import mean_of

_PILOT_DRAWS = 4096


class Distribution(Protocol):
    """Of a vector, which is often of length one."""

    def draw(self, uniforms: Floats) -> Floats:
        """A row for each uniform number."""

    def mean(self) -> Floats: ...

    def covariance(self) -> Floats: ...


@dataclass(frozen=True)
class Table:
    values: Floats
    probabilities: Floats

    def rows_at(self, uniforms: Floats) -> Ints:
        cumulative = np.cumsum(self.probabilities)
        rows: Ints = np.searchsorted(cumulative, uniforms * cumulative[-1])
        return rows

    def draw(self, uniforms: Floats) -> Floats:
        return self.values[self.rows_at(uniforms)]

    def mean(self) -> Floats:
        return mean_of(self.values, self.probabilities)

    def covariance(self) -> Floats:
        with np.errstate(invalid="ignore"):  # an infinite bound has no spread to speak of
            spread = np.nan_to_num(self.values - self.mean(), posinf=0.0, neginf=0.0)
        covariance: Floats = spread.T * self.probabilities @ spread / self.probabilities.sum()
        return covariance


FAMILIES = {
    "UNIFORM": "its two ends, the lower first",
    "NORMAL": "a mean and a variance that is not negative",
    "LOGNORM": "the logarithm's mean and a variance that is not negative",
    "GAMMA": "a positive scale and a positive shape",
    "BETA": "two positive shapes",
}


@dataclass(frozen=True)
class Parametric:
    """One of the `FAMILIES`, with its two parameters as SMPS gives them."""

    family: str
    first: float
    second: float

    def is_valid(self) -> bool:
        if self.family == "UNIFORM":
            return self.first <= self.second
        if self.family == "LOGNORM":
            return self.second >= 0 and self.first + self.second < 300
        return self.second >= 0 if self.family == "NORMAL" else min(self.first, self.second) > 0

    def draw(self, uniforms: Floats) -> Floats:
        from scipy import special

        a, b, u = self.first, self.second, uniforms[:, None]
        quantiles: dict[str, Callable[[], Floats]] = {
            "UNIFORM": lambda: a + (b - a) * u,
            "NORMAL": lambda: a + math.sqrt(b) * special.ndtri(u),
            "LOGNORM": lambda: np.exp(a + math.sqrt(b) * special.ndtri(u)),
            "GAMMA": lambda: a * special.gammaincinv(b, u),
            "BETA": lambda: special.betaincinv(a, b, u),
        }
        return quantiles[self.family]()

    def mean(self) -> Floats:
        return np.array([self._moments()[0]])

    def covariance(self) -> Floats:
        return np.array([[self._moments()[1]]])

    def frozen(self) -> Any:
        """As a distribution of scipy.stats; None if it is certain."""
        from scipy import stats

        a, b = self.first, self.second
        makers: dict[str, Callable[[], Any]] = {
            "UNIFORM": lambda: stats.uniform(a, b - a),
            "NORMAL": lambda: stats.norm(a, math.sqrt(b)),
            "LOGNORM": lambda: stats.lognorm(math.sqrt(b), scale=math.exp(a)),
            "GAMMA": lambda: stats.gamma(b, scale=a),
            "BETA": lambda: stats.beta(a, b),
        }
        return makers[self.family]() if self._moments()[1] else None

    def _moments(self) -> tuple[float, float]:
        a, b = self.first, self.second
        moments: dict[str, Callable[[], tuple[float, float]]] = {
            "UNIFORM": lambda: ((a + b) / 2, (b - a) ** 2 / 12),
            "NORMAL": lambda: (a, b),
            "LOGNORM": lambda: (math.exp(a + b / 2), math.expm1(b) * math.exp(2 * a + b)),
            "GAMMA": lambda: (a * b, a * a * b),
            "BETA": lambda: (a / (a + b), a * b / ((a + b) ** 2 * (a + b + 1))),
        }
        return moments[self.family]()


class Custom:
    """A user's distribution: one of scipy.stats, or a function of a numpy generator.

    One with a quantile function keeps a sampler's stratification. Any other is called once for each
    draw, with a generator seeded from that draw's uniform number.
    """

    def __init__(self, source: Any, width: int) -> None:
        self._source, self._width = source, width
        self._quantile = getattr(source, "ppf", None) or getattr(source, "icdf", None)
        if width > 1 and hasattr(source, "rvs"):
            self._quantile = None  # one uniform number would move all its elements together
        if not (self._quantile or hasattr(source, "rvs") or callable(source)):
            raise InputError(f"expected a scipy.stats distribution or a function, not {source!r}")
        try:
            self.draw(np.array([0.5]))
        except TypeError as error:
            raise InputError(
                f"a sampling function takes one numpy generator and returns numbers: {error}"
            ) from error

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle  # it sends lambdas and closures to the workers

        return _unpickled, (cloudpickle.dumps(self._source), self._width)

    def draw(self, uniforms: Floats) -> Floats:
        if self._quantile:
            drawn = self._quantile(uniforms[:, None])
        else:
            drawn = [np.ravel(self._call(np.random.default_rng(int(u * 2**53)))) for u in uniforms]
        table = np.array(drawn, float)
        if table.shape != (len(uniforms), self._width) or not np.isfinite(table).all():
            raise InputError(
                f"each draw of {self._source!r} must be {self._width} finite number(s)"
            )
        return table

    def mean(self) -> Floats:
        """Exact if the distribution knows it, and else that of a fixed sample."""
        known = getattr(self._source, "mean", None)
        mean = np.ravel(known() if callable(known) else np.nan if known is None else known)
        return mean.astype(float) if np.isfinite(mean).all() else self._pilot.mean()

    def covariance(self) -> Floats:
        return self._pilot.covariance()

    def frozen(self) -> Any:
        """The source, if it is a continuous distribution of scipy.stats with a finite mean."""
        is_known = all(hasattr(self._source, name) for name in ("pdf", "ppf", "isf"))
        return self._source if is_known and np.isfinite(self._source.mean()) else None

    def _call(self, generator: "np.random.Generator") -> Any:
        if hasattr(self._source, "rvs"):
            return self._source.rvs(random_state=generator)
        return self._source(generator)

    @cached_property
    def _pilot(self) -> Table:
        return Table(
            self.draw((np.arange(_PILOT_DRAWS) + 0.5) / _PILOT_DRAWS), np.ones(_PILOT_DRAWS)
        )


def _unpickled(source: bytes, width: int) -> Custom:
    import pickle

    return Custom(pickle.loads(source), width)
