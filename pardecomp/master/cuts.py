"""The pool of every cut found so far, whether or not it is in the master's LP just now."""

from typing import NamedTuple

import numpy as np

from pardecomp.lp.solver import SMALLEST_COEFFICIENT
from pardecomp.model.arrays import Arrays, Bools, Floats, Ints
from pardecomp.model.matrix import Matrix

_PATIENCE = 3  # solves that a cut may stay slack before it is parked
_VIOLATION = 1e-11  # relative
_LARGEST_COEFFICIENT = 1e6
_NOISE = 1e-13  # a slope this small beside its cut's largest is a rounding error


class Cuts(NamedTuple):
    """Affine functions `intercept + slope @ x[support of the group]`.

    An optimality cut lies below its group's expected cost. A feasibility cut is at most zero
    wherever the recourse is feasible.
    """

    groups: Ints
    intercepts: Floats
    slopes: Floats
    feasibility: Bools

    @classmethod
    def join(cls, lists: list["Cuts"]) -> "Cuts":
        return cls(*(np.concatenate(field) for field in zip(*lists, strict=True)))

    def take(self, chosen: Ints | Bools | slice) -> "Cuts":
        return Cuts(*(field[chosen] for field in self))  # type: ignore[arg-type]


class CutPool:
    """`supports` lists the columns on which each group's cuts have slopes, a group to a row.

    Short rows are padded, with any column, under slopes of zero. One row serves all groups alike.
    """

    def __init__(self, groups: int, supports: Ints) -> None:
        self.groups, self.supports = groups, supports
        self.size = 0
        self._store = self._room_for(0)
        self._idle = np.zeros(0, np.int64)  # for how many solves each cut has been slack

    @property
    def cuts(self) -> Cuts:
        return self._store.take(slice(self.size))

    def add(self, cuts: Cuts) -> None:
        start, self.size = self.size, self.size + len(cuts.groups)
        if self.size > len(self._store.groups):
            self._store = Cuts.join([self._store, self._room_for(self.size)])
        for stored, new in zip(self._store, cuts, strict=True):
            stored[start : self.size] = new
        self._idle = np.concatenate([self._idle, np.zeros(len(cuts.groups), np.int64)])

    def pack(self) -> Arrays:
        return {**self.cuts._asdict(), "idle": self._idle}

    def restore(self, saved: Arrays) -> None:
        """Into an empty pool."""
        if saved:
            self.add(Cuts(*(saved[name] for name in Cuts._fields)))
            self._idle = saved["idle"].copy()

    def add_violated(self, cuts: Cuts, x: Floats, model: Floats, *, along_ray: bool = False) -> int:
        """Add the cuts that tell the model at `x` something new, and return how many did."""
        known = self.heights(self.cuts.take(self.cuts.feasibility), x, along_ray=along_ray)
        rivals = np.where(cuts.feasibility, known.max(initial=0.0), model[cuts.groups])
        new = self.exceeds(self.heights(cuts, x, along_ray=along_ray), rivals)
        self.add(cuts.take(new))
        return int(new.sum())

    def model(self, x: Floats, *, along_ray: bool = False) -> Floats:
        """What the whole pool says of each group's cost at a point: a lower bound on it."""
        return self.highest(self.heights(self.cuts, x, along_ray=along_ray))

    def is_working(self) -> Bools:
        """Which cuts are not parked."""
        return self._idle <= _PATIENCE

    def recall_all(self) -> bool:
        parked = ~self.is_working()
        self._idle[parked] = 0
        return bool(parked.any())

    def age(self, numbers: Ints, are_binding: Bools) -> None:
        """Note which of a solve's cuts were binding."""
        self._idle[numbers] = np.where(are_binding, 0, self._idle[numbers] + 1)

    def recall(self, chosen: Bools) -> None:
        self._idle[chosen] = np.minimum(self._idle[chosen], _PATIENCE)

    def recall_violated(self, x: Floats, thetas: Floats) -> bool:
        """Recall each group's most violated parked cut, and every violated one for feasibility."""
        parked = self._idle > _PATIENCE
        if not parked.any():
            return False
        cuts = self.cuts
        heights = self.heights(cuts, x)
        is_top = heights == self.highest(heights)[cuts.groups]
        optimality = is_top & self.exceeds(heights, thetas[cuts.groups])
        violated = parked & np.where(cuts.feasibility, heights > 0, optimality)
        self._idle[violated] = 0
        return bool(violated.any())

    def exceeds(self, heights: Floats, model: Floats) -> Bools:
        """Which heights pass the model by more than a rounding error."""
        return heights > model + _VIOLATION * (np.abs(heights) + 1 / self.groups)

    def heights(self, cuts: Cuts, x: Floats, *, along_ray: bool = False) -> Floats:
        """The value of each cut at a point, or its slope along a ray."""
        rises: Floats
        if len(self.supports) == 1:
            rises = cuts.slopes @ x[self.supports[0]]
        else:
            rises = np.einsum("ij,ij->i", cuts.slopes, x[self.supports][cuts.groups])
        heights: Floats = rises if along_ray else cuts.intercepts + rises
        return heights

    def highest(self, heights: Floats) -> Floats:
        """From the heights of the whole pool: each group's model value, -inf if it has no cut."""
        cuts, model = self.cuts, np.full(self.groups, -np.inf)
        np.maximum.at(model, cuts.groups, np.where(cuts.feasibility, -np.inf, heights))
        return model

    def slope_sum(self, cuts: Cuts, weights: Floats, columns: int) -> Floats:
        if len(self.supports) > 1:
            return self.slope_matrix(cuts, columns).transposed @ weights
        return np.bincount(self.supports[0], weights @ cuts.slopes, columns).astype(float)

    def slope_matrix(self, cuts: Cuts, columns: int) -> Matrix:
        rows, places = np.nonzero(cuts.slopes)
        owners = cuts.groups[rows] if len(self.supports) > 1 else 0
        shape = len(cuts.groups), columns
        return Matrix(shape, rows, self.supports[owners, places], cuts.slopes[rows, places])

    def _room_for(self, count: int) -> Cuts:
        slopes = np.zeros((count, self.supports.shape[1]))
        return Cuts(np.zeros(count, np.int64), np.zeros(count), slopes, np.zeros(count, bool))


def row_scales(slopes: Floats) -> Floats:
    """The powers of two that make these cuts, whose slopes run along the last axis, fit an LP."""
    steepness = np.abs(slopes).max(axis=-1, initial=0.0) / _LARGEST_COEFFICIENT
    scales: Floats = np.exp2(-np.frexp(steepness)[1].clip(min=0))
    return scales


def representable(
    rows: Matrix, rhs: Floats, lower: Floats, upper: Floats
) -> tuple[Matrix, Floats, Floats]:
    """`rows @ x >= rhs` restated so that HiGHS drops no coefficient, and each row's factor.

    Each row is scaled into range. A term that is too small all the same is replaced by its largest
    value within the bounds, which keeps the row valid. Only where a rounding error meets an
    infinite bound is it dropped outright.
    """
    sizes = np.abs(rows.values)
    if not len(sizes) or (
        sizes.min() > 1e3 * SMALLEST_COEFFICIENT and sizes.max() < _LARGEST_COEFFICIENT
    ):
        return rows, rhs, np.ones(len(rhs))
    largest, smallest = np.zeros(len(rhs)), np.ones(len(rhs))
    np.maximum.at(largest, rows.rows, sizes)
    is_noise = sizes < _NOISE * np.minimum(largest, 1.0)[rows.rows]
    np.minimum.at(smallest, rows.rows[~is_noise], sizes[~is_noise])
    wanted = np.maximum(1.0, 4 * SMALLEST_COEFFICIENT / smallest)
    scale = np.minimum(wanted, _LARGEST_COEFFICIENT / np.maximum(largest, 1.0))
    scale = 2.0 ** np.floor(np.log2(scale))
    scaled = Matrix(rows.shape, rows.rows, rows.columns, rows.values * scale[rows.rows])

    tiny = np.abs(scaled.values) <= SMALLEST_COEFFICIENT
    dropped = scaled.where(tiny)
    bounds = np.where(dropped.values > 0, upper[dropped.columns], lower[dropped.columns])
    most = dropped.values * np.where(np.isfinite(bounds), bounds, 0.0)
    return scaled.where(~tiny), rhs * scale - np.bincount(dropped.rows, most, len(rhs)), scale
