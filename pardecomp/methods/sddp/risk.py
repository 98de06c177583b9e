"""Mean-CVaR as a reweighting of probabilities, so that the backward pass has no case for it."""

from typing import NamedTuple

import numpy as np

from pardecomp.model.arrays import Floats

_WORST = 1e-300  # the tail that stands for the worst case


class Risk(NamedTuple):
    weight: float = 0.0
    level: float = 0.95

    def weights(self, chances: Floats, costs: Floats) -> Floats:
        """For each row of costs, the probabilities under which its mean is its measure."""
        if not self.weight:
            return np.broadcast_to(chances, costs.shape)
        order, tail = np.argsort(-costs, axis=1, kind="stable"), max(1 - self.level, _WORST)
        reached = np.minimum(chances[order].cumsum(axis=1), tail * chances.sum())
        worst = np.empty_like(costs)
        np.put_along_axis(worst, order, np.diff(reached, axis=1, prepend=0.0) / tail, axis=1)
        return (1 - self.weight) * chances + self.weight * worst
