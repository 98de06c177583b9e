"""The additive model of the marginal costs, and the importance distribution from it (2.3.3).

Everything happens among the uniform numbers that the factors are drawn from. Each stream's unit
interval is cut into strata: one for each outcome of a small table, and else of equal probability.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pardecomp.model.arrays import Floats, Ints
from pardecomp.model.uncertainty.distributions import Table
from pardecomp.model.uncertainty.outcomes import Outcomes

CHOICE_STREAM = 2**40
"""Far from any factor's. It chooses which stream a draw moves."""

_MOST_STRATA = 16
_ORIGINAL_SHARE = 0.25
"""Of the draws. Without any, outcomes whose marginal costs are all zero would never be seen."""


class Strata:
    """Numbered stream by stream."""

    def __init__(self, outcomes: Outcomes) -> None:
        shares = [np.zeros(0)]
        for source in (source for factor in outcomes.factors for source in factor.sources):
            weights = np.ones(_MOST_STRATA)
            if isinstance(source, Table) and len(source.probabilities) <= _MOST_STRATA:
                weights = source.probabilities
            shares.append(weights[weights > 0] / weights.sum())
        self.probabilities = np.concatenate(shares)
        self.floors = np.concatenate([np.cumsum(own) - own for own in shares])
        self.starts = np.cumsum([len(own) for own in shares])
        self.stream = np.repeat(np.arange(len(shares) - 1), np.diff(self.starts))

    def __len__(self) -> int:
        return len(self.probabilities)

    def locate(self, uniforms: Floats) -> Ints:
        """The stratum of each number, given with a row for each stream."""
        strata = np.empty(uniforms.shape, np.int64)
        for stream, (start, stop) in enumerate(zip(self.starts, self.starts[1:], strict=False)):
            strata[stream] = start + np.searchsorted(
                self.floors[start + 1 : stop], uniforms[stream]
            )
        return strata

    def median_case(self) -> Ints:
        return self.locate(np.full((len(self.starts) - 1, 1), 0.5))[:, 0]

    def cheapest_case(self, marginal: Floats) -> Ints:
        cheapest: Ints = np.lexsort((marginal, self.stream))[self.starts[:-1]]
        return cheapest

    def preparatory(self, base: Ints, start: int, stop: int) -> Floats:
        """Uniforms for these scenarios: number `s` is the base case moved to stratum `s` (2.35).

        The one after the last stratum is the base case itself.
        """
        middles = self.floors + self.probabilities / 2
        uniforms = np.tile(middles[base, None], stop - start)
        moved = np.arange(start, min(stop, len(self)))
        uniforms[self.stream[moved], moved - start] = middles[moved]
        return uniforms


class Draws(NamedTuple):
    uniforms: Floats
    strata: Ints
    weights: Floats  # the original density over the one that was sampled


@dataclass(frozen=True)
class AdditiveModel:
    """The cost is about `base` plus, for each stream, the marginal cost of its stratum (2.34)."""

    base: float
    marginal: Floats

    @classmethod
    def fit(cls, costs: Floats) -> "AdditiveModel":
        """From the costs of the preparatory scenarios."""
        return cls(float(costs[-1]), costs[:-1] - costs[-1])

    def mean(self, strata: Strata) -> float:
        return self.base + float(strata.probabilities @ self.marginal)

    def at(self, draws: Draws) -> Floats:
        costs: Floats = self.base + self.marginal[draws.strata].sum(axis=0)
        return costs

    def draw(self, strata: Strata, uniforms: Floats, choices: Floats) -> Draws:
        """Most draws move one stream to a stratum, chosen by probability times marginal cost.

        The marginal costs count from each stream's cheapest stratum, so none is negative.
        """
        lift = self.marginal - self.marginal[strata.cheapest_case(self.marginal)][strata.stream]
        cumulative = np.cumsum(strata.probabilities * lift)
        if not len(cumulative) or cumulative[-1] <= 0:
            return Draws(uniforms, strata.locate(uniforms), np.ones(len(choices)))
        moved = np.flatnonzero(choices > _ORIGINAL_SHARE)
        points = (choices[moved] - _ORIGINAL_SHARE) / (1 - _ORIGINAL_SHARE)
        chosen = np.searchsorted(cumulative, points * cumulative[-1])
        places, uniforms = (strata.stream[chosen], moved), uniforms.copy()
        within = strata.floors[chosen] + uniforms[places] * strata.probabilities[chosen]
        uniforms[places] = np.minimum(within, 1 - 2.0**-53)
        found = strata.locate(uniforms)
        density = _ORIGINAL_SHARE + (1 - _ORIGINAL_SHARE) * lift[found].sum(axis=0) / cumulative[-1]
        return Draws(uniforms, found, 1 / density)
