"""The restricted master problem: the first stage, and the cuts that matter just now.

Its LP holds the pool's working cuts, and recalls a parked one when a solution violates it. Parking
only relaxes the LP, so its optimum is a lower bound throughout.
"""

import contextlib
import math
from dataclasses import dataclass, replace

import numpy as np

from pardecomp.errors import LpError, naming
from pardecomp.lp.certificates import descent_direction
from pardecomp.lp.dual import DualSolver
from pardecomp.lp.solver import Solver, Verdict
from pardecomp.master.cuts import CutPool, Cuts, representable
from pardecomp.model.arrays import Floats, Ints
from pardecomp.model.matrix import Matrix
from pardecomp.model.program import LinearProgram

_TOLERANCE = 1e-9  # well under the subproblems', so that they accept what the master proposes
_OBJECTIVE_SIZE = 1e3  # in the LP's units: far above the tolerance, and far below its rounding
_RESCALE_PAST = 64

Box = tuple[Floats, Floats]


@dataclass(frozen=True)
class Plan:
    """A solution of the master. `value` is -inf while some group has no cut."""

    verdict: Verdict
    x: Floats
    value: float


class Master:
    """Minimises `first.cost @ x` plus one estimate, theta, of each group's weighted cost.

    The LP counts cost in a unit of its own, times the number of groups. So a theta costs 1 and a
    typical cut keeps the size of one scenario's, however small the probabilities are. `as_dual`
    has the LP solved in Dantzig and Wolfe's form, where each cut is a column.
    """

    def __init__(
        self, first: LinearProgram, groups: int, supports: Ints, *, as_dual: bool = False
    ) -> None:
        self.first = first
        self.pool = CutPool(groups, supports)
        self.state = np.flatnonzero(np.bincount(supports.ravel(), minlength=first.columns))
        self.boxed = self.state  # the columns that a box limits
        self.bound = -math.inf
        self.duals: Floats | None = None  # of the first stage's rows, at the last bound
        self.multipliers: dict[int, float] = {}  # the duals there of the binding cuts, by number
        self.magnitude = 1.0  # of the objective, as far as it is known
        self.may_compile = False  # the solver for its QPs
        self._weight = math.nan
        self._has_objective = True
        self._has_cut = np.zeros(groups, bool)
        self._loaded = np.zeros(0, np.int64)  # the cuts in the LP, in its order
        self._scales = np.zeros(0)  # by number: what a loaded cut's row was multiplied by
        self._is_boxed = False
        self._digest: Master | None = None
        self.solver = (DualSolver if as_dual else Solver)(
            first,
            primal_feasibility_tolerance=_TOLERANCE,
            dual_feasibility_tolerance=10 * _TOLERANCE,
        )

    @property
    def cut_weights(self) -> dict[int, float]:
        """The multipliers of the optimality cuts. Each group's add up to 1."""
        return {n: own for n, own in self.multipliers.items() if not self.pool.cuts.feasibility[n]}

    @property
    def has_cheap_bounds(self) -> bool:
        """Whether `bound_by` has given one."""
        return self._digest is not None and self._digest.bound > -math.inf

    def first_cost(self, x: Floats) -> float:
        return float(self.first.cost @ x) + self.first.constant

    def value(self, x: Floats) -> float:
        """What the whole pool says of the cost at a point: a lower bound on it."""
        return self.first_cost(x) + float(self.pool.model(x).sum())

    def subgradient(self, x: Floats) -> Floats:
        """Of the model at a point."""
        pool = self.pool
        heights = pool.heights(pool.cuts, x)
        top = np.flatnonzero(
            ~pool.cuts.feasibility & (heights == pool.highest(heights)[pool.cuts.groups])
        )
        one_each = top[np.unique(pool.cuts.groups[top], return_index=True)[1]]
        cuts, weights = pool.cuts.take(one_each), np.ones(len(one_each))
        return self.first.cost + pool.slope_sum(cuts, weights, self.first.columns)

    def minimize(self, box: Box | None = None) -> Plan:
        """The model's minimum, within a box if one is given."""
        self._choose_unit()
        self._set_box(box)
        self._unload_parked_cuts()
        while True:
            self._load_working_cuts()
            with naming(lambda _: "the master"):
                verdict = self.solver.solve()
            if verdict == Verdict.UNBOUNDED and self.pool.recall_all():
                continue
            if verdict != Verdict.OPTIMAL:
                return Plan(verdict, np.zeros(0), -math.inf)
            solution = self.solver.solution()
            x, thetas = np.split(solution.values, [self.first.columns])
            if not self.pool.recall_violated(x, thetas / self._weight):
                break
        self.pool.age(self._loaded, solution.duals[self.first.rows :] != 0)
        is_complete = self._has_objective and self._has_cut.all()
        value = solution.objective / self._weight if is_complete else -math.inf
        if box is None:
            self.bound = max(self.bound, value)
            self.duals = solution.duals[: self.first.rows] / self._weight
            self._weigh_cuts(solution.duals[self.first.rows :])
        return Plan(verdict, x.clip(self.first.lower, self.first.upper), value)

    def confirm(self, cost: float) -> None:
        """No step finds much less than this cost. Prove as much as can be."""
        self.minimize()

    def bound_by(self, numbers: Ints, weights: Floats) -> None:
        """A cheap bound, from weights on cuts that add up to 1 in each group.

        Such a sum is a cut on the whole cost. An LP of these sums alone has one row for each call.
        """
        if self._digest is None:
            self._digest = Master(self.first.relaxed, 1, self.state[None, :])
        digest, cuts = self._digest, self.pool.cuts.take(numbers)
        if not np.bincount(cuts.groups, minlength=self.pool.groups).all():
            return
        slope = self.pool.slope_sum(cuts, weights, self.first.columns)[None, self.state]
        intercept = np.array([weights @ cuts.intercepts])
        digest.pool.add(Cuts(np.zeros(1, np.int64), intercept, slope, np.zeros(1, bool)))
        digest.magnitude = self.magnitude
        with contextlib.suppress(LpError):
            digest.minimize()
        if digest.bound > self.bound and self._has_objective:
            self.bound, self.duals = digest.bound, digest.duals

    def region(self) -> LinearProgram:
        """The first stage with its feasibility cuts."""
        cuts = self.pool.cuts.take(self.pool.cuts.feasibility)
        rows = self.pool.slope_matrix(cuts._replace(slopes=-cuts.slopes), self.first.columns)
        return self.first.with_rows(rows, cuts.intercepts)

    def ray(self) -> Floats | None:
        """A direction in which an unbounded master falls; None if that is a rounding error."""
        direction = descent_direction(
            self._without_cuts().with_rows(*self._rows(self.pool.cuts.take(self._loaded))[:2])
        )
        if direction is None or not direction[: self.first.columns].any():
            return None
        x = direction[: self.first.columns]
        return x / float(np.abs(x).max())

    def forget_objective(self) -> None:
        """From now on, any feasible point is a solution."""
        self._has_objective = False
        self._reload()

    def _weigh_cuts(self, duals: Floats) -> None:
        numbers = self._loaded[duals > 0]
        weights = duals[duals > 0] * self._scales[numbers]
        weights /= np.where(self.pool.cuts.feasibility[numbers], self._weight, 1.0)
        self.multipliers = dict(zip(numbers.tolist(), weights.tolist(), strict=True))

    def _choose_unit(self) -> None:
        """A unit that keeps the objective's size in hand, yet lets no slope fall far below 1."""
        cuts = self.pool.cuts
        newest = cuts.take(np.flatnonzero(~cuts.feasibility)[-self.pool.groups :])
        slopes = np.concatenate([np.abs(self.first.cost), np.abs(newest.slopes).sum(axis=0)])
        unit = min(max(1.0, self.magnitude / _OBJECTIVE_SIZE), slopes.max(initial=0.0) or 1.0)
        weight = 2.0 ** round(math.log2(self.pool.groups / max(unit, _TOLERANCE)))
        if not self._weight / _RESCALE_PAST < weight < self._weight * _RESCALE_PAST:
            self._weight = weight
            self._reload()

    def _reload(self) -> None:
        self._loaded, self._is_boxed = self._loaded[:0], False
        if not math.isnan(self._weight):
            self.solver.load(self._without_cuts())

    def _without_cuts(self) -> LinearProgram:
        """A theta stays fixed at zero until its group has a cut."""
        first, free = self.first, np.where(self._has_cut, np.inf, 0.0)
        weight = self._weight * self._has_objective
        scaled = replace(first, cost=first.cost * weight, constant=first.constant * weight)
        return scaled.with_columns(np.full(len(free), float(self._has_objective)), -free, free)

    def _rows(self, cuts: Cuts) -> tuple[Matrix, Floats, Floats]:
        """Cuts as rows `theta - slope @ x >= intercept`. A feasibility cut has no theta."""
        pool, columns, count = self.pool, self.first.columns, len(cuts.groups)
        weights = np.where(cuts.feasibility, 1.0, self._weight)
        slopes = pool.slope_matrix(cuts._replace(slopes=-weights[:, None] * cuts.slopes), columns)
        owned = np.flatnonzero(~cuts.feasibility)
        thetas = Matrix((count, pool.groups), owned, cuts.groups[owned], np.ones(len(owned)))
        shape = count, columns + pool.groups
        rows = Matrix.assemble(shape, [(0, 0, slopes), (0, columns, thetas)])
        free = np.full(pool.groups, np.inf)
        lower, upper = np.append(self.first.lower, -free), np.append(self.first.upper, free)
        return representable(rows, weights * cuts.intercepts, lower, upper)

    def _load_working_cuts(self) -> None:
        missing = self.pool.is_working()
        missing[self._loaded] = False
        numbers = np.flatnonzero(missing)
        if not len(numbers):
            return
        self._scales = np.append(self._scales, np.ones(self.pool.size - len(self._scales)))
        rows, rhs, self._scales[numbers] = self._rows(self.pool.cuts.take(numbers))
        self.solver.add_rows(rows, rhs)
        self._loaded = np.concatenate([self._loaded, numbers])
        if not self._has_cut.all():
            cuts = self.pool.cuts
            self._has_cut[cuts.groups[missing & ~cuts.feasibility]] = True
            thetas = self.first.columns + np.flatnonzero(self._has_cut)
            free = np.full(len(thetas), np.inf)
            self.solver.set_bounds(thetas, -free, free)

    def _unload_parked_cuts(self) -> None:
        """One stays for as long as the basis needs it."""
        parked = ~self.pool.is_working()[self._loaded]
        if parked.any():
            parked &= self.solver.basic_rows()[self.first.rows :]
            self.solver.delete_rows(self.first.rows + np.flatnonzero(parked))
            self._loaded = self._loaded[~parked]

    def _set_box(self, box: Box | None) -> None:
        if box is None and not self._is_boxed:
            return
        lower, upper = self.first.lower[self.boxed], self.first.upper[self.boxed]
        if box is not None:
            lower, upper = np.maximum(lower, box[0]), np.minimum(upper, box[1])
        self.solver.set_bounds(self.boxed, lower, upper)
        self._is_boxed = box is not None
