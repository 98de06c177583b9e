"""The proximal and level steps: the master's cuts, with a squared distance from the centre."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pardecomp.master.compiled_qp import MINIMIZE, MOST_COLUMNS, solve_compiled_qp
from pardecomp.master.interior import solve_qp
from pardecomp.master.qp import BundleQp, QpSolution
from pardecomp.master.restricted import Master
from pardecomp.master.sparse_qp import solve_sparse_qp
from pardecomp.model.arrays import Bools, Floats, Ints, positions
from pardecomp.model.matrix import Matrix

_LARGEST_DENSE = 700  # first-stage rows; and columns, unless every cut has most of them
_REGULARIZATION = 1e-11
_ACCURACY = 1e-2  # as a share of the expected gain
_BINDING_SHARE = 0.02  # of its group's multipliers, for a cut to count as binding
_ATTEMPTS = 8  # another, if parked cuts take back more than a share of the step's gain
_MISSED_SHARE = 0.5
_TOLERANCE = 1e-9  # on the first stage's rows
_ROUNDING = 1e-14
_OTHER_CURVATURE = 1e-6  # for columns that the recourse does not see


class Request(NamedTuple):
    """A step from `center`. `distance` and `gain` guess its length and the fall in cost.

    With a stiffness, it minimises the model plus `stiffness / 2` times the squared distance. With a
    level, it goes to the nearest point where the model is no higher.
    """

    center: Floats
    distance: float
    gain: float
    stiffness: float = 0.0
    level: float | None = None
    scales: Floats | float = 1.0  # by column: the moves whose length is 1


def project(master: Master, request: Request) -> Floats | None:
    """The point asked for. None if the QP fails or ends infeasible."""
    pool, step = master.pool, _Step(master, request)

    x = weights = None
    for _ in range(_ATTEMPTS):
        qp, numbers, has_rivals = step.qp()
        for solve in step.solvers():
            solution = solve(qp, _ACCURACY, step.tolerance)
            if solution and (found := step.point(qp, solution)) is not None:
                break
        else:
            break
        shares = np.ones(len(numbers))
        shares[has_rivals] = solution.cut_weights
        if weights is None:  # only once, or the cuts just recalled would push others out
            pool.age(numbers, shares > _BINDING_SHARE)
        x, weights = found, (numbers[shares > 0], shares[shares > 0])
        heights = np.full(pool.size, -np.inf)
        heights[numbers] = pool.heights(pool.cuts, x)[numbers]
        thetas = pool.highest(heights)
        if not pool.recall_violated(x, thetas):
            break
        gain = (step.model - thetas).sum() + master.first.cost @ (request.center - x)
        if (pool.model(x) - thetas).sum() < _MISSED_SHARE * max(gain, _ACCURACY * request.gain):
            break
    if weights and request.level is None:
        master.bound_by(*weights)
    return x


class _Step:
    """The QP in the step's own units: the centre is its origin, and the guesses are of size 1."""

    def __init__(self, master: Master, request: Request) -> None:
        self.master, self.request = master, request
        first, pool = master.first, master.pool
        self.moving = np.flatnonzero(first.lower < first.upper)
        self.units = request.distance * np.broadcast_to(request.scales, first.columns)[self.moving]
        self.heights = pool.heights(pool.cuts, request.center)
        self.model = pool.highest(self.heights)
        pool.recall(self.heights == self.model[pool.cuts.groups])
        has_dense_cuts = len(pool.supports) == 1 and 2 * len(master.state) > first.columns
        self.is_dense = first.rows + first.columns * (not has_dense_cuts) <= _LARGEST_DENSE

        matrix, is_blocking = first.matrix, pool.cuts.feasibility
        activity = matrix @ request.center
        below, above = first.row_lower - activity, first.row_upper - activity
        equal = first.row_lower == first.row_upper
        blocking = pool.slope_matrix(pool.cuts.take(is_blocking), first.columns)
        shape = 2 * first.rows + blocking.shape[0], first.columns
        rows = Matrix.assemble(
            shape, [(0, 0, matrix), (first.rows, 0, matrix), (2 * first.rows, 0, blocking)]
        )
        signs = np.where(np.arange(shape[0]) < first.rows, 1.0, -1.0)
        floors = np.append(np.where(equal, -np.inf, [below, -above]), self.heights[is_blocking])
        self.rows, self.floors = self._normalized(rows, signs, np.minimum(floors, 0.0))
        self.equations, self.targets = self._normalized(
            matrix, np.ones(first.rows), np.where(equal, below, np.inf)
        )
        longest = float(np.abs(rows.values).max(initial=1.0))
        self.tolerance = max(1e-12, _TOLERANCE / (self.units.max(initial=0.0) * longest or 1.0))

    def solvers(self) -> list[Callable[[BundleQp, float, float], QpSolution | None]]:
        """In the order in which they are tried."""
        if not self.is_dense:
            return [solve_sparse_qp]
        is_small = len(self.moving) <= MOST_COLUMNS and self.request.level is None
        is_compiled = is_small and self.master.may_compile and MINIMIZE.is_ready()
        return [solve_compiled_qp, solve_qp] if is_compiled else [solve_qp]

    def qp(self) -> tuple[BundleQp, Ints, Bools]:
        """The QP over the working cuts, their numbers, and which are its own, in its order.

        A group's only cut is a plain cost. With many groups, that is true of most.
        """
        first, pool, request = self.master.first, self.master.pool, self.request
        numbers = np.flatnonzero(pool.is_working() & ~pool.cuts.feasibility)
        numbers = numbers[np.argsort(pool.cuts.groups[numbers], kind="stable")]
        groups = pool.cuts.groups[numbers]
        has_rivals = np.bincount(groups)[groups] > 1
        has_rivals[[0, -1]] = True  # so that the QP has the form of the pool
        cuts, lone = pool.cuts.take(numbers[has_rivals]), pool.cuts.take(numbers[~has_rivals])
        cost = first.cost + pool.slope_sum(lone, np.ones(len(lone.groups)), first.columns)
        drops = self.heights[numbers] - self.model[groups]
        is_state = positions(self.master.state, first.columns)[self.moving] >= 0
        per_step = self.units / request.gain
        curvature, level = request.stiffness * request.distance**2 / request.gain, None
        if request.level is not None:
            at_center = self.master.first_cost(request.center) + float(self.model.sum())
            at_center += float(drops[~has_rivals].sum())
            curvature, level = 1.0, (request.level - at_center) / request.gain
        supports = positions(self.moving, first.columns)[pool.supports]
        if len(supports) > 1:  # the slopes on fixed columns become zeros, on any other
            slopes, supports = cuts.slopes, supports[cuts.groups]
        else:
            is_moving = supports[0] >= 0
            slopes = cuts.slopes if is_moving.all() else cuts.slopes.compress(is_moving, axis=1)
            supports = supports[:, is_moving]
        qp = BundleQp(
            cost=cost[self.moving] * per_step,
            curvature=curvature * np.where(is_state, 1.0, _OTHER_CURVATURE),
            groups=np.cumsum(np.diff(cuts.groups, prepend=groups[0]) > 0),
            slopes=slopes * np.append(per_step, 0.0)[supports],
            supports=supports,
            heights=drops[has_rivals] / request.gain,
            rows=self.rows,
            floors=self.floors,
            equations=self.equations,
            targets=self.targets,
            lower=(first.lower - request.center)[self.moving] / self.units,
            upper=(first.upper - request.center)[self.moving] / self.units,
            level=level,
        )
        return qp, numbers, has_rivals

    def point(self, qp: BundleQp, solution: QpSolution) -> Floats | None:
        """An interior solution only nears the bounds that bind. Put it on them if possible."""
        sides, step = solution.bound_sides, solution.step.copy()
        step[sides < 0], step[sides > 0] = qp.lower[sides < 0], qp.upper[sides > 0]
        binding = qp.rows.select(np.flatnonzero(solution.binding_rows), np.arange(len(step)))
        shape = len(qp.targets) + binding.shape[0], len(step)
        rows = Matrix.assemble(shape, [(0, 0, qp.equations), (len(qp.targets), 0, binding)])
        misses = np.concatenate([qp.targets, qp.floors[solution.binding_rows]]) - rows @ step
        step += _shortest_move(rows.where(sides[rows.columns] == 0), misses, self.is_dense)
        for candidate in (step, solution.step):
            first, x = self.master.first, self.request.center.copy()
            x[self.moving] += self.units * candidate
            lengths = self.request.distance * self.request.scales
            near = 4 * np.spacing(np.maximum(np.abs(self.request.center), lengths))
            x = np.where(x - first.lower <= near, first.lower, x)
            x = np.where(first.upper - x <= near, first.upper, x)
            if self.is_feasible(x):
                return x
        return None

    def is_feasible(self, x: Floats) -> bool:
        """To the feasibility cuts and, as nearly as the centre is, the first stage's rows."""
        first, pool = self.master.first, self.master.pool
        activity, before = first.matrix @ x, first.matrix @ self.request.center
        allowed = 10 * _TOLERANCE + _ROUNDING * np.abs(activity)
        blocking = pool.cuts.take(pool.cuts.feasibility)
        return bool(
            (activity >= np.minimum(first.row_lower - allowed, before)).all()
            and (activity <= np.maximum(first.row_upper + allowed, before)).all()
            and (
                pool.heights(blocking, x)
                <= 10 * _TOLERANCE + _ROUNDING * np.abs(blocking.intercepts)
            ).all()
        )

    def _normalized(self, rows: Matrix, signs: Floats, sides: Floats) -> tuple[Matrix, Floats]:
        """Rows of unit length over the moving columns, without those that bind nothing."""
        rows = rows.select(np.arange(len(sides)), self.moving)
        values = rows.values * signs[rows.rows] * self.units[rows.columns]
        lengths = np.sqrt(np.bincount(rows.rows, values**2, len(sides)))
        kept = np.flatnonzero((lengths > 0) & np.isfinite(sides))
        rows = replace(rows, values=values / np.where(lengths > 0, lengths, 1.0)[rows.rows])
        return rows.select(kept, np.arange(len(self.moving))), sides[kept] / lengths[kept]


def _shortest_move(rows: Matrix, misses: Floats, is_dense: bool) -> Floats:
    """The one that changes these rows' activities by the misses."""
    if is_dense or not len(misses):
        dense = rows.dense()
        weights = np.linalg.solve(dense @ dense.T + _REGULARIZATION * np.eye(len(dense)), misses)
    else:
        from scipy.sparse import csr_array, eye_array
        from scipy.sparse.linalg import spsolve

        sparse = csr_array((rows.values, (rows.rows, rows.columns)), rows.shape)
        weights = spsolve(sparse @ sparse.T + _REGULARIZATION * eye_array(len(misses)), misses)
    return rows.transposed @ np.asarray(weights, float)
