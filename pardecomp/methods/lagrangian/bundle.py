"""The master of a bundle method with thousands of prices, whose LP would outlast all else."""

import numpy as np

from pardecomp.master.restricted import Master
from pardecomp.model.arrays import Floats, Ints

_LEAST_WEIGHT = 0.01


class BundleMaster(Master):
    """Its bound only says when to stop ascending. Any prices prove theirs without it."""

    @property
    def has_cheap_bounds(self) -> bool:
        return True

    def bound_by(self, numbers: Ints, weights: Floats) -> None:
        """The weights mix each scenario's solutions into nearly the same decision."""
        mixed = np.flatnonzero(weights > _LEAST_WEIGHT)
        self.multipliers = dict(zip(numbers[mixed].tolist(), weights[mixed].tolist(), strict=True))
        self.duals = weights @ self.pool.cuts.slopes[numbers] / weights.sum()

    def confirm(self, cost: float) -> None:
        self.bound = cost
