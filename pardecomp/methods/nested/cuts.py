"""The cuts of a layer's nodes: rows in numbered slots, so that a node's basis keeps its shape."""

from typing import NamedTuple

import numpy as np

from pardecomp.methods.nested.tiers import Tier
from pardecomp.model.arrays import Arrays, Bools, Floats, Ints

BLOCKING = -1  # the group of a feasibility cut
_EMPTY = -2
_PATIENCE = 10  # visits that a cut may stay slack before its slot can be reused; it grows
_SHARED_PER_PASS = 12
_LP_TOLERANCE = 2e-8
_BLOCKING_TOLERANCE = 5e-8  # between what an LP enforces and what a child complains of
_ROUNDING = 1e-11
_NOISE = 1e-13


class Candidates(NamedTuple):
    """Cuts for one group, each with the node that it was made for and that node's outputs."""

    owners: Ints
    points: Floats
    intercepts: Floats
    slopes: Floats
    numbers: Ints  # in the ledger, or -1


class CutRows:
    """Each owner's rows `theta[group] >= intercept + slope @ outputs`; with no theta, `0 >= ...`.

    Where stages are independent one owner stands for all nodes (Infanger 4.4.1).
    """

    def __init__(self, owners: int, tier: Tier) -> None:
        self.thetas = tier.thetas
        self.groups = np.zeros((owners, 0), np.int32)
        self.intercepts = np.zeros((owners, 0))
        self.slopes = np.zeros((owners, 0, len(tier.outputs)))
        self.numbers = np.zeros((owners, 0), np.int32)
        self._idle = np.zeros((owners, 0), np.int32)
        self._visits = 0

    @property
    def slots(self) -> int:
        return int(self.groups.shape[1])

    @property
    def is_shared(self) -> bool:
        return len(self.groups) == 1

    def pack(self) -> Arrays:
        return {"groups": self.groups, "intercepts": self.intercepts, "slopes": self.slopes}

    def restore(self, saved: Arrays) -> None:
        self.groups, self.intercepts, self.slopes = (saved[name].copy() for name in self.pack())
        self._idle, self.numbers = np.zeros_like(self.groups), np.full_like(self.groups, -1)

    def owners(self, places: Ints) -> Ints:
        """The rows of the tables for these nodes. A shared one broadcasts."""
        return np.zeros(1, int) if self.is_shared else places

    def has_cut(self, places: Ints) -> Bools:
        """By owner and theta."""
        matches = self.groups[self.owners(places), :, None] == np.arange(self.thetas)
        return np.asarray(matches.any(axis=1))

    def heights(self, places: Ints, points: Floats, *, along_ray: bool = False) -> Floats:
        """By node and slot."""
        owners = self.owners(places)
        if self.is_shared:
            rises = points @ self.slopes[0].T
        else:
            rises = np.einsum("nkd,nd->nk", self.slopes[owners], points)
        heights: Floats = rises if along_ray else rises + self.intercepts[owners]
        return heights

    def excesses(self, places: Ints, points: Floats, thetas: Floats, tolerance: float) -> Floats:
        """By node and slot: how far a solution violates the cut, beyond what is tolerated."""
        groups, heights = self.groups[self.owners(places)], self.heights(places, points)
        groups = np.broadcast_to(groups, heights.shape)
        levels = np.where(groups >= 0, np.take_along_axis(thetas, np.maximum(groups, 0), 1), 0.0)
        return heights - levels - _margins(heights, groups == BLOCKING, tolerance)

    def age(self, places: Ints, points: Floats, thetas: Floats) -> None:
        self._visits += 1
        heights = self.heights(places, points)
        binds = self.excesses(places, points, thetas, 0.0) > -4 * _margins(heights, False, 0.0)
        owners = self.owners(places)
        is_used = binds.any(axis=0) if self.is_shared else binds
        self._idle[owners] = np.where(is_used, 0, self._idle[owners] + 1)

    def offer(self, group: int, cuts: Candidates, tolerance: float, *, along_ray: bool) -> Bools:
        """Add cuts that raise the model at their own points, and return which of them would.

        A shared LP takes only a few at a time: the deepest, then the deepest that is left, and on.
        """
        weight = 0.0 if along_ray else 1.0
        heights = weight * cuts.intercepts + np.einsum("nd,nd->n", cuts.slopes, cuts.points)
        wanted = heights - _margins(heights, group == BLOCKING, tolerance)
        existing = self.heights(cuts.owners, cuts.points, along_ray=along_ray)
        is_rival = self.groups[self.owners(cuts.owners)] == group
        floor = 0.0 if group == BLOCKING else -np.inf
        model = np.where(is_rival, existing, floor).max(axis=1, initial=floor)
        are_new: Bools = wanted > model
        if not self.is_shared:
            owners = cuts.owners[are_new]
            slots = self._insert(owners, group, cuts.intercepts[are_new], cuts.slopes[are_new])
            self.numbers[owners, slots] = cuts.numbers[are_new]
            return are_new
        for _ in range(_SHARED_PER_PASS):
            if not (wanted > model).any():
                break
            best = int((wanted - model).argmax())
            slot = self._insert(
                np.zeros(1, int), group, cuts.intercepts[[best]], cuts.slopes[[best]]
            )
            self.numbers[0, slot] = cuts.numbers[best]
            model = np.maximum(
                model, weight * cuts.intercepts[best] + cuts.points @ cuts.slopes[best]
            )
        return are_new

    def replace(self, owners: Ints, intercepts: Floats, slopes: Floats) -> None:
        """Leave each owner with this one cut."""
        self.clear(owners)
        self._insert(owners, 0, intercepts, slopes)

    def clear(self, owners: Ints) -> None:
        self.groups[owners], self.intercepts[owners], self.slopes[owners] = _EMPTY, 0.0, 0.0

    def _insert(self, owners: Ints, group: int, intercepts: Floats, slopes: Floats) -> Ints:
        """Returns their slots."""
        if not len(owners):
            return owners
        is_stale = self._idle[owners] > _PATIENCE + self._visits // 4
        groups = self.groups[owners]
        rivals = (groups[:, :, None] == groups[:, None, :]) & ~is_stale[:, None, :]
        is_free = (groups == _EMPTY) | (is_stale & (groups >= 0) & rivals.any(axis=2))
        if not is_free.any(axis=1).all():
            self._add_slot()
            is_free = np.hstack([is_free, np.ones((len(owners), 1), bool)])
        slots = is_free.argmax(axis=1)
        largest = np.minimum(1.0, np.abs(slopes).max(axis=1, initial=0.0, keepdims=True))
        self.slopes[owners, slots] = np.where(np.abs(slopes) < _NOISE * largest, 0.0, slopes)
        self.groups[owners, slots], self.intercepts[owners, slots] = group, intercepts
        self._idle[owners, slots] = 0
        return np.asarray(slots)

    def _add_slot(self) -> None:
        def widened(table: np.ndarray, fill: int = 0) -> np.ndarray:
            return np.hstack([table, np.full((len(table), 1, *table.shape[2:]), fill, table.dtype)])

        self.groups, self.intercepts = widened(self.groups, _EMPTY), widened(self.intercepts)
        self.slopes, self._idle = widened(self.slopes), widened(self._idle)
        self.numbers = widened(self.numbers, -1)


def _margins(heights: Floats, is_blocking: Bools | bool, tolerance: float) -> Floats:
    margins = max(tolerance, _LP_TOLERANCE) + _ROUNDING * np.abs(heights)
    return np.where(is_blocking, _BLOCKING_TOLERANCE, margins)
