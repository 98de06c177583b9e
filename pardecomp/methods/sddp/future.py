"""The cuts on the future cost that all nodes of one Markov state share, and their selection."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pardecomp.master.cuts import Cuts
from pardecomp.model.arrays import Bools, Floats, Ints, distinct

_GAIN = 1e-10  # relative; a cut that raises the model by less is not worth a row
_BLOCKING_GAIN = 5e-8  # between what an LP enforces and what the next stage complains of
_NOISE = 1e-13
_LEAST_DOUBT = 0.1


class Model(NamedTuple):
    """The cuts in a stage's LP. Two models with the same `version` are the same."""

    version: int
    thetas: int
    cuts: Cuts
    variances: Floats  # of the cuts that were estimated from a sample

    @property
    def has_cut(self) -> Bools:
        return np.bincount(self.cuts.groups[~self.cuts.feasibility], minlength=self.thetas) > 0


def first_with_same(models: Sequence[object]) -> Ints:
    """For each Markov state, the first one that has the very same model, and so the same LP."""
    firsts: dict[int, int] = {}
    return np.array([firsts.setdefault(id(own), at) for at, own in enumerate(models)])


class Future:
    """The LP holds the cuts that are highest at some recent trial point, and the pinned ones.

    This is level-1 dominance with a limited memory (de Matos, Philpott and Finardi). Feasibility
    cuts and cuts along rays are pinned. Other cuts wait in the pool, and return when they lead.
    """

    def __init__(self, thetas: int, outputs: int) -> None:
        self.thetas = thetas
        self.pool = Cuts(np.zeros(0, int), np.zeros(0), np.zeros((0, outputs)), np.zeros(0, bool))
        self.variances, self.points = np.zeros(0), np.zeros((0, outputs))
        self.is_pinned, self.is_selected = np.zeros(0, bool), np.zeros(0, bool)
        self.causes: list[str] = []  # of each feasibility cut: the node and rows at its root
        self.model = Model(0, thetas, self.pool, self.variances)

    def offer(
        self, cuts: Cuts, points: Floats, variances: Floats, *, pin: bool, along_ray: bool = False
    ) -> bool:
        """Keep the cuts that raise the model at their own points. Returns whether any does."""
        if not len(points):
            return False
        heights = (cuts.slopes * points).sum(axis=1) + cuts.intercepts * (not along_ray)
        rivals = self.model.cuts if not (along_ray or pin) else self.pool.take(self.is_pinned)
        known = points @ rivals.slopes.T + rivals.intercepts * (not along_ray)
        is_rival = (rivals.groups == cuts.groups[:, None]) & ~rivals.feasibility
        model = known.max(axis=1, where=is_rival, initial=-np.inf)
        is_new = heights - _GAIN * (1 + np.abs(heights)) > model
        self._add(cuts.take(is_new), variances[is_new], pin=pin or along_ray)
        return bool(is_new.any())

    def block(
        self, intercept: float, slope: Floats, point: Floats, cause: str, *, along_ray: bool
    ) -> bool:
        """Keep a feasibility cut, unless the point is cut off as deeply already."""
        rivals, weight = self.pool.take(self.pool.feasibility), float(not along_ray)
        known = (rivals.slopes @ point + weight * rivals.intercepts).max(initial=0.0)
        if slope @ point + weight * intercept <= known + _BLOCKING_GAIN:
            return False
        cut = Cuts(np.zeros(1, int), np.array([intercept]), slope[None, :], np.ones(1, bool))
        self._add(cut, np.zeros(1), pin=True)
        self.causes.append(cause)
        return True

    def select(self, points: Floats, memory: int) -> None:
        """Remember these trial points, with the latest others up to `memory`, and choose again."""
        rows = np.vstack([points, self.points])
        self.points = rows[distinct(rows)[0][:memory]]
        self.is_selected = self.is_pinned.copy()
        for group in range(self.thetas if not self.is_pinned.all() else 0):
            self.is_selected[self._leaders(group)] = True
        waiting = np.flatnonzero(~self.is_selected)
        if len(waiting) > memory * self.thetas:
            kept = np.ones(len(self.is_selected), bool)
            kept[waiting[: len(waiting) // 2]] = False
            self.pool, self.variances = self.pool.take(kept), self.variances[kept]
            self.is_pinned, self.is_selected = self.is_pinned[kept], self.is_selected[kept]
        self.publish()

    def doubts(self, points: Floats) -> Floats:
        """Positive weights, large where the model is steep and no recent trial point is near."""
        cuts = self.model.cuts
        if not (len(self.points) and len(cuts.groups) and len(points)):
            return np.ones(len(points))
        scales = np.abs(cuts.slopes).mean(axis=0)
        new, old = ((own - self.points[0]) * scales for own in (points, self.points))
        squares = ((old**2).sum(axis=1) - 2 * new @ old.T).min(axis=1) + (new**2).sum(axis=1)
        leading = cuts.slopes[(points @ cuts.slopes.T + cuts.intercepts).argmax(axis=1)]
        errors = (
            squares.clip(min=0) * (np.abs(leading) / np.where(scales, scales, 1)).sum(axis=1) ** 2
        )
        doubts: Floats = errors / (errors.mean() or 1.0) + _LEAST_DOUBT
        return doubts

    def publish(self) -> None:
        cuts, old = self.pool.take(self.is_selected), self.model
        if not all(map(np.array_equal, cuts, old.cuts)):
            self.model = Model(old.version + 1, self.thetas, cuts, self.variances[self.is_selected])

    def _leaders(self, group: int) -> Ints:
        members = np.flatnonzero((self.pool.groups == group) & ~self.pool.feasibility)
        if not len(members):
            return members
        heights = self.points @ self.pool.slopes[members].T
        heights += self.pool.intercepts[members]
        leaders: Ints = members[heights.argmax(axis=1)]
        return leaders

    def _add(self, cuts: Cuts, variances: Floats, *, pin: bool) -> None:
        largest = np.abs(cuts.slopes).max(axis=1, initial=0.0, keepdims=True).clip(max=1.0)
        slopes = np.where(np.abs(cuts.slopes) < _NOISE * largest, 0.0, cuts.slopes)
        self.pool = Cuts.join([self.pool, cuts._replace(slopes=slopes)])
        self.variances = np.concatenate([self.variances, variances])
        self.is_pinned = np.concatenate([self.is_pinned, np.full(len(variances), pin)])
        self.is_selected = np.concatenate([self.is_selected, np.ones(len(variances), bool)])
