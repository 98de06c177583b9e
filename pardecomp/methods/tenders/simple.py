"""Simple recourse: each row pays for its shortage or surplus, so its best tender is a quantile."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pardecomp.errors import InputError
from pardecomp.methods.tenders.pricing import Tender
from pardecomp.model.arrays import Floats
from pardecomp.model.entries import Kind
from pardecomp.model.matrix import Matrix
from pardecomp.model.problem import Problem
from pardecomp.model.stage import Stage
from pardecomp.model.uncertainty.distributions import Custom, Parametric, Table
from pardecomp.model.uncertainty.factors import Discrete, Factor
from pardecomp.model.uncertainty.outcomes import Outcomes

_TAIL, _DEPTH = 1e-14, 256
_ERROR, _MOST_PIECES = 1e-9, 2000  # of an integral, as a share of the distribution's spread
_INEXACT = "a distribution's tail cannot be integrated exactly; draw from it with --samples"


@dataclass(frozen=True)
class _Listed:
    values: Floats  # ascending
    chances: Floats

    @classmethod
    def of(cls, values: Floats, chances: Floats) -> "_Listed":
        order = np.argsort(values, kind="stable")
        return cls(values[order], chances[order] / chances.sum())

    def quantile(self, share: float) -> float:
        return float(self.values[np.searchsorted(self.chances.cumsum()[:-1], share)])

    def misses(self, level: float) -> tuple[float, float]:
        """The expected amounts by which it lies above and below a level."""
        gaps = self.values - level
        return float(self.chances @ gaps.clip(min=0)), float(self.chances @ (-gaps).clip(min=0))


@dataclass(frozen=True)
class _Continuous:
    """A shift, plus a multiple of a distribution of scipy.stats."""

    source: Any
    shift: float
    times: float

    def quantile(self, share: float) -> float:
        share = min(max(share, _TAIL), 1 - _TAIL)
        return self.shift + self.times * float(
            self.source.ppf(share if self.times > 0 else 1 - share)
        )

    def misses(self, level: float) -> tuple[float, float]:
        """The nearer tail gives the other, by the mean."""
        own, source = (level - self.shift) / self.times, self.source
        lead, way = own - float(source.mean()), 1 if source.sf(own) < 0.5 else -1
        area = self._tail_area(own, way)
        pair = (area, area + lead) if way > 0 else (area - lead, area)
        first, second = pair if self.times > 0 else pair[::-1]
        return abs(self.times) * first, abs(self.times) * second

    def _tail_area(self, start: float, way: int) -> float:
        """Over the logarithm of the distance, in which heavy tails fall too."""
        from scipy.integrate import quad

        source = self.source
        chance, spread = source.sf if way > 0 else source.cdf, source.ppf(0.75) - source.ppf(0.25)
        edge = math.log1p(max(0.0, way * (source.support()[way > 0] - start)) / spread)

        def height(t: float) -> float:
            return float(chance(start + way * spread * math.expm1(t))) * math.exp(t)

        knots = [min(1.0, edge)]
        while knots[-1] < edge and height(knots[-1]) > _TAIL:
            if knots[-1] >= _DEPTH:
                raise InputError(_INEXACT)
            knots.append(min(2 * knots[-1], edge))
        wanted = {"epsabs": _ERROR / 10, "epsrel": _ERROR / 10, "limit": _MOST_PIECES}
        area, error, *_ = quad(height, 0, knots[-1], points=knots[:-1], full_output=1, **wanted)
        if not error <= _ERROR * (1 + area):
            raise InputError(_INEXACT)
        return float(spread * area)


@dataclass(frozen=True)
class SimpleRecourse:
    link: Matrix
    sides: list[_Listed | _Continuous]  # each row's right-hand side
    shortage: Floats  # the costs of a unit, times the whole probability
    surplus: Floats

    @classmethod
    def of(cls, problem: Problem) -> "SimpleRecourse | None":
        """If the problem has it, with distributions whose quantiles are known."""
        outcomes = problem.independent.outcomes(1)
        stage = Stage.of(problem, 1, outcomes.entries)
        program, matrix = stage.program, stage.program.matrix
        slacks = np.append(program.slack_lower, program.slack_upper)
        if not (
            stage.entries.are(Kind.RHS).all()
            and np.array_equal(np.sort(matrix.columns), np.arange(program.columns))
            and not (program.lower.any() or np.isfinite(program.upper).any())
            and not slacks[np.isfinite(slacks)].any()
        ):
            return None
        costs = np.where([program.slack_upper > 0, program.slack_lower < 0], 0.0, np.inf)
        units = program.cost[matrix.columns] / np.abs(matrix.values)
        np.minimum.at(costs, (1 * (matrix.values < 0), matrix.rows), units)
        if not (np.isfinite(costs).all() and (costs.sum(axis=0) >= 0).all()):
            return None
        sides: list[_Listed | _Continuous] = [
            _Listed.of(own[None], np.ones(1)) for own in program.rhs
        ]
        rows = iter(stage.entries.rows.tolist())
        for factor in outcomes.factors:
            for at in range(len(factor.entries)):
                if (side := _marginal(factor, at, outcomes)) is None:
                    return None
                sides[next(rows)] = side
        columns = np.searchsorted(problem.columns_of(0), stage.inputs)[stage.link.columns]
        shape = program.rows, len(problem.columns_of(0))
        return cls(
            Matrix(shape, stage.link.rows, columns, stage.link.values),
            sides,
            *outcomes.mass * costs,
        )

    @property
    def parts(self) -> int:
        return len(self.sides)

    def rays(self) -> list[Tender]:
        ways = ((-1.0, self.shortage), (1.0, self.surplus))
        return [
            Tender(r, r, np.array([way]), own[r], True)
            for way, own in ways
            for r in range(self.parts)
        ]

    def at(self, x: Floats) -> list[Tender]:
        return list(map(self._tender, range(self.parts), self.link @ x))

    def best(self, prices: Floats) -> tuple[list[Tender], float]:
        """With the rays in the master, no price lies outside its row's two costs."""
        widths = self.shortage + self.surplus
        shares = (self.shortage - prices) / np.where(widths > 0, widths, 1.0)
        tenders = [self._tender(r, side.quantile(shares[r])) for r, side in enumerate(self.sides)]
        least = sum(own.cost + prices[own.part] * own.values[0] for own in tenders)
        for row in np.flatnonzero(np.minimum(shares, 1 - shares) < _TAIL):  # the best lies further
            least -= widths[row] * min(self.sides[row].misses(tenders[row].values[0]))
        return tenders, least

    def _tender(self, row: int, level: float) -> Tender:
        short, over = self.sides[row].misses(level)
        return Tender(
            row, row, np.array([level]), self.shortage[row] * short + self.surplus[row] * over
        )


def _marginal(factor: Factor, at: int, outcomes: Outcomes) -> _Listed | _Continuous | None:
    if outcomes.sample:
        chances, values = Outcomes((factor,), outcomes.sample).take(0, outcomes.count)
        return _Listed.of(values[:, at], chances)
    if isinstance(factor, Discrete):
        return _Listed.of(np.asarray(factor.values)[:, at], factor.probabilities)
    from scipy import stats

    loadings, shift = factor.loadings[:, at], float(factor.constant[at])
    if len(loadings) != len(factor.sources):
        return None
    used = [source for source, own in zip(factor.sources, loadings, strict=True) if own]
    if all(isinstance(own, Parametric) and own.family == "NORMAL" for own in used):
        mean, spread = factor.mean()[at], math.sqrt(factor.covariance()[at, at])
        return (
            _Continuous(stats.norm(), mean, spread)
            if spread
            else _Listed.of(mean[None], np.ones(1))
        )
    if len(used) > 1:
        return None
    if isinstance(source := used[0], Table):
        return _Listed.of(shift + loadings.sum() * source.values[:, 0], source.probabilities)
    frozen = source.frozen() if isinstance(source, Parametric | Custom) else None
    return None if frozen is None else _Continuous(frozen, shift, float(loadings.sum()))
