"""The securities' returns, node by node (Patterson 5.6)."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pardecomp.errors import InputError
from pardecomp.examples.portfolio.slippage import Slippage
from pardecomp.formats.tables.returns import read_returns
from pardecomp.model.arrays import Floats, Ints
from pardecomp.model.uncertainty.sampling import Sample

_SECTORS = 8


@dataclass(frozen=True)
class Market:
    """Daily returns, in money for each position, are `mean + normals @ loadings`."""

    names: list[str]
    mean: Floats
    loadings: Floats

    @classmethod
    def synthetic(cls, securities: int) -> "Market":
        """Made up to resemble futures: a common factor, sectors, and a small trend in each."""
        size, trend, common, sector = Sample(securities, 2001).uniforms([0, 1, 2, 3], 0, securities)
        deviation, common, sector = 300 * 5**size, 0.5 * common, 0.3 + 0.4 * sector
        together = np.equal.outer(*[np.arange(securities) % _SECTORS] * 2)
        correlation = np.outer(common, common) + together * np.outer(sector, sector)
        np.fill_diagonal(correlation, 1.0)
        loadings = np.linalg.cholesky(correlation).T * deviation
        return cls(
            [f"S{n + 1}" for n in range(securities)], deviation * (0.12 * trend - 0.02), loadings
        )

    @classmethod
    def from_history(cls, path: Path) -> "Market":
        names, days = read_returns(path)
        for name in np.array(names)[np.ptp(days, axis=0) == 0]:
            raise InputError(f"{path}: the returns of {str(name)!r} never vary")
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(days.T)))
        return cls(names, days.mean(axis=0), axes * np.sqrt(variances.clip(0.0)) @ axes.T)

    @property
    def deviation(self) -> Floats:
        deviation: Floats = np.linalg.norm(self.loadings, axis=0)
        return deviation

    def slippage(self, budget: float) -> Slippage:
        """Made up too: 2% of a day's deviation, and twice that for a 20th of the budget."""
        least, cut = 0.02 * self.deviation, budget / 20 / self.deviation
        return Slippage(least, cut, least / cut, least / cut / 2)


@dataclass(frozen=True)
class Returns:
    """Outcome `k` of node `h` is number `h * outcomes[t] + k`, as is the node that it leads to."""

    market: Market
    days: tuple[int, ...]
    outcomes: tuple[int, ...]
    dependence: float
    seed: int

    def surprises(self, t: int, numbers: Ints) -> Floats:
        """Outcomes less their node's mean, an outcome to a row."""
        from scipy.special import ndtri

        width = len(self.market.names)
        places = (numbers[:, None] * width + np.arange(width)).ravel()
        normals: Floats = ndtri(Sample(0, self.seed).independent(t, places)).reshape(-1, width)
        return normals @ (self.market.loadings * math.sqrt(self.days[t]))

    def means(self, t: int, nodes: Ints) -> Floats:
        """A period's mean returns. Each period's history counts twice the one before (5.50)."""
        line = [nodes]
        for earlier in reversed(range(1, t)):
            line.insert(0, line[0] // self.outcomes[earlier])
        daily = np.tile(self.market.mean, (len(nodes), 1))
        history = np.zeros_like(daily)
        for earlier in range(t):
            numbers, places = np.unique(line[earlier], return_inverse=True)
            seen = daily + self.surprises(earlier, numbers)[places] / self.days[earlier]
            history += (seen - history) * 2**earlier / (2 ** (earlier + 1) - 1)
            daily = self.market.mean + self.dependence * (history - self.market.mean)
        return self.days[t] * daily

    def node_values(self, t: int, discount: float, nodes: Ints) -> Floats:
        """The discounted mean returns, and then each outcome's shortfall from them."""
        numbers = (nodes[:, None] * self.outcomes[t] + np.arange(self.outcomes[t])).ravel()
        shortfalls = -self.surprises(t, numbers).reshape(len(nodes), -1)
        return np.hstack([discount * self.means(t, nodes), shortfalls])
