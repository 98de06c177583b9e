"""The QP of a proximal or level step. No bound rests on its being solved well."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pardecomp.model.arrays import Bools, Floats, Ints
from pardecomp.model.matrix import Matrix

_BINDING = 0.01


@dataclass(frozen=True)
class BundleQp:
    """Over a step `d` and one theta per group, with `model = cost @ d + sum(theta)`:

    minimise `model + curvature @ d**2 / 2`; or, given a level, the second term alone subject to
    `model <= level`. Either way each cut has `theta[group] - slope @ d >= height`, and
    `rows @ d >= floors`, `equations @ d == targets` and `lower <= d <= upper`.
    """

    cost: Floats
    curvature: Floats
    groups: Ints  # sorted, and none is missing
    slopes: Floats
    supports: Ints  # the columns of the slopes: one row for all cuts, or a row for each
    heights: Floats
    rows: Matrix
    floors: Floats
    equations: Matrix
    targets: Floats
    lower: Floats
    upper: Floats
    level: float | None = None

    @property
    def firsts(self) -> Ints:
        """Where each group's cuts start."""
        return np.flatnonzero(np.diff(self.groups, prepend=-1))

    def slope_matrix(self) -> Matrix:
        cuts, places = np.nonzero(self.slopes)
        columns = self.supports[cuts if len(self.supports) > 1 else 0, places]
        return Matrix((len(self.groups), len(self.cost)), cuts, columns, self.slopes[cuts, places])

    def shares(self, multipliers: Floats) -> Floats:
        """Each cut's part of its group's multipliers."""
        positive = np.maximum(multipliers, 1e-200)
        shares: Floats = positive / np.add.reduceat(positive, self.firsts)[self.groups]
        return shares


class QpSolution(NamedTuple):
    step: Floats
    cut_weights: Floats  # as `BundleQp.shares`
    binding_rows: Bools
    bound_sides: Ints  # -1 where the lower bound binds, 1 where the upper one does, else 0


def binds(slacks: Floats, multipliers: Floats) -> Bools:
    """Which inequalities an interior solution is closing in on."""
    return slacks < _BINDING * np.minimum(multipliers, 1.0)
