"""An integer first stage: the relaxation first, and then its cuts in an integer master."""

import math
from dataclasses import replace

import numpy as np

from pardecomp.errors import CutShortError
from pardecomp.lp.integers import QUICK, solve_mip
from pardecomp.lp.solver import Solver, Verdict
from pardecomp.master.cuts import Cuts
from pardecomp.master.restricted import Box, Master, Plan
from pardecomp.master.stabilizers import Center, Stabilizer
from pardecomp.methods.lshaped.integer_recourse import IntegerLShaped
from pardecomp.methods.lshaped.oracle import ScenarioOracle
from pardecomp.methods.lshaped.search import SearchTree
from pardecomp.methods.lshaped.tactics import Tactics
from pardecomp.methods.run import Run
from pardecomp.model.arrays import Floats, Ints
from pardecomp.model.program import LinearProgram
from pardecomp.results.records import Status

_RELAXATION_GAP, _TOLERANCE = 1e-4, 1e-8
_RUNNERS_UP, _STEPS_PER_BRANCHING, _MOST_NEIGHBORS = 10, 20, 200
_FEW_INTEGERS = 100
_CLOSING_SHARE = 0.98  # of the tolerance: a bound this near to the best cost ends the search
_STEEPEST = 1e7  # times the objective: the slope on an integer up to which a bound is believed
_MIP_SHARE, _ROUGHEST = 0.7, 1e-2  # the master's gap: as a share of the wanted one, and at most


def solve_with_integers(
    master: "IntegerMaster",
    oracle: ScenarioOracle,
    stabilizer: Stabilizer,
    start: Floats | None,
    run: Run,
    tactics: Tactics,
) -> Status:
    def relay(inner: Run) -> None:
        run.prove(inner.lower)
        run.trial = inner.trial

    relaxed = run.within(relay, gap=max(run.target, _RELAXATION_GAP))
    loop = IntegerLShaped(master, oracle, stabilizer, relaxed)
    status = loop.solve(start)
    if status not in (Status.OPTIMAL, Status.STALLED, Status.UNBOUNDED):
        return status
    run.listener.note("The relaxation is solved; the master is now integer")
    master.become_integer()
    oracle.known = {}
    loop.has_integer_recourse, loop.is_master_quick = tactics.has_integer_recourse, master.has_tree
    loop.go_on_with(_BetweenBranchings(), run)
    try:
        return loop.solve(None)
    except CutShortError:
        return run.reason_to_stop() or Status.TIME_LIMIT


class IntegerMaster(Master):
    """The relaxation's master, until it becomes integer."""

    def __init__(self, first: LinearProgram, groups: int, supports: Ints, run: Run) -> None:
        super().__init__(first.with_whole_bounds().relaxed, groups, supports)
        self._is_integer, self._run = False, run
        self._tree: SearchTree | None = None
        self._integers = np.flatnonzero(first.integer)
        self.runners_up: list[Floats] = []
        self._plan, self._planned_for = Plan(Verdict.STOPPED, np.zeros(0), -math.inf), (-1, 0.0)

    def become_integer(self) -> None:
        self._is_integer, self.boxed = len(self._integers) > 0, self._integers
        whole = self.first.lower[self._integers], self.first.upper[self._integers]
        self._tree = SearchTree(self._integers, whole, super().minimize)

    def has_tree(self) -> bool:
        return self._tree is not None

    def minimize(self, box: Box | None = None) -> Plan:
        if not self._is_integer:
            return super().minimize(box)
        if box is not None:  # the master is unbounded, and any point will do
            return self._branch(None)
        known = self.pool.size, self._run.upper
        if self._planned_for != known or self._plan.verdict != Verdict.OPTIMAL:
            if not (plan := self._search()):
                relaxed = super().minimize()
                plan = self._ask_highs() if relaxed.verdict == Verdict.OPTIMAL else relaxed
            self._plan, self._planned_for, self.duals = plan, known, None
        return self._plan

    def _search(self) -> Plan | None:
        """In the tree, until that gives up or rounding matters."""
        run, tree = self._run, self._tree
        cutoff = run.upper - run.tolerance
        if tree and self._has_objective and (plan := tree.lowest(cutoff)):
            if plan.verdict == Verdict.INFEASIBLE:
                return plan
            x = self._rounded(plan.x)
            is_exact = self.admits(x) and self.value(x) <= plan.value + run.tolerance / 2
            if self._is_sure(tree.bound) and (is_exact or tree.bound >= cutoff):
                self.bound = max(self.bound, min(tree.bound, run.upper))
                return Plan(plan.verdict, x, self.value(x))
        self._tree = None
        return None

    def _is_sure(self, bound: float, cuts: Cuts | None = None) -> bool:
        slopes = (cuts or self.pool.cuts).slopes
        steps = slopes[:, np.isin(self.pool.supports, self._integers).any(axis=0)]
        return bool(np.abs(steps).max(initial=0.0) < _STEEPEST * self._run.scale_at(bound))

    def minimize_continuous(self) -> Plan:
        """With the integers as the last integer solution has them. It gives no bound."""
        if self._plan.verdict != Verdict.OPTIMAL or len(self._integers) == self.first.columns:
            return Plan(Verdict.INFEASIBLE, np.zeros(0), math.inf)
        program, fixed = self._program(), self._plan.x[self._integers]
        solver = Solver(program.relaxed, primal_feasibility_tolerance=1e-9)
        solver.set_bounds(self._integers, fixed, fixed)
        if (verdict := solver.solve()) != Verdict.OPTIMAL:
            return self._plan_of(verdict, None)
        return self._plan_of(verdict, solver.solution().values)

    def neighbors(self, center: Floats) -> list[Floats]:
        """The points one step from the centre, or from the last integer solution."""
        origins = [center, self._plan.x] if len(self._plan.x) else [center]
        steps = (
            1.0 * (self._integers[:, None] == np.arange(len(center)))
            if len(self._integers) <= _MOST_NEIGHBORS
            else ()
        )
        return [origin + sign * step for origin in origins for step in steps for sign in (1, -1)]

    def admits(self, x: Floats) -> bool:
        """Whether it meets the first stage and the feasibility cuts."""
        first, cuts = self.first, self.pool.cuts
        if (x < first.lower).any() or (x > first.upper).any():
            return False
        rows, blocking = first.matrix @ x, self.pool.heights(cuts.take(cuts.feasibility), x)
        misses = np.concatenate([first.row_lower - rows, rows - first.row_upper, blocking])
        return bool(misses.max(initial=0.0) <= _TOLERANCE)

    def _program(self) -> LinearProgram:
        """With all cuts: one that is slack at a fractional point may bind at an integer one."""
        program = self._without_cuts().with_rows(*self._rows(self._tightened())[:2])
        return replace(program, integer=np.isin(np.arange(program.columns), self._integers))

    def _tightened(self) -> Cuts:
        """The pool's cuts. One step of an integer need take none below the least that it can cost.

        A big M gives slopes on which branch and bound cannot be trusted, and this tames them.
        """
        cuts, first, supports = self.pool.cuts, self.first, self.pool.supports
        columns = supports[cuts.groups if len(supports) > 1 else np.zeros_like(cuts.groups)]
        is_integer, slopes = np.isin(columns, self._integers), cuts.slopes
        lower, upper = first.lower[columns], first.upper[columns]
        tops = np.select([slopes > 0, slopes < 0], [upper, lower])
        bottoms = np.select([slopes > 0, slopes < 0], [lower, upper])
        floors = self.pool.highest(cuts.intercepts + (slopes * bottoms).sum(axis=1))
        highest = cuts.intercepts + (slopes * tops).sum(axis=1)
        steepest = np.maximum(highest - np.where(cuts.feasibility, 0.0, floors[cuts.groups]), 0.0)
        tamed = np.where(is_integer, slopes.clip(-steepest[:, None], steepest[:, None]), slopes)
        moves = ((slopes - tamed) * np.where(tamed != slopes, tops, 0.0)).sum(axis=1)
        return cuts._replace(intercepts=cuts.intercepts + moves, slopes=tamed)

    def _ask_highs(self) -> Plan:
        """While the run's own gap is wide, a rough solution serves, if it promises a gain."""
        run = self._run
        finest = _MIP_SHARE * run.target
        gap = max(finest, min(_ROUGHEST, run.gap / 2))
        while (plan := self._branch(gap)).verdict == Verdict.OPTIMAL and gap > finest:
            if plan.value < run.upper - run.tolerance / 4 or run.is_closed:
                break
            gap = max(finest, min(gap, run.gap) / 2)
        return plan

    def _branch(self, gap: float | None) -> Plan:
        """Without a gap, it seeks any point."""
        run, program = self._run, self._program()
        has_objective, gap = self._has_objective and gap is not None, gap or 0.0
        program = replace(program, cost=program.cost * has_objective)
        is_bound = has_objective and self._has_cut.all()
        closing = run.upper - _CLOSING_SHARE * run.tolerance if is_bound else math.inf
        cuts = self._tightened()
        may_close = math.isfinite(closing) and self._is_sure(closing, cuts)
        found = solve_mip(
            program,
            (gap, gap * self._weight * run.scale_at(0.0)),
            run.seconds_left,
            run.is_interrupted,
            closing * self._weight if may_close else math.inf,
            mip_improving_solution_save=True,
            mip_feasibility_tolerance=1e-8,
            **(QUICK if len(self._integers) <= _FEW_INTEGERS else {}),
        )
        is_sure = self._is_sure(found.bound / self._weight, cuts)
        if is_sure and math.isfinite(found.bound) and is_bound:
            self.bound = max(self.bound, found.bound / self._weight)
            run.prove(self.bound)
        if found.verdict == Verdict.STOPPED:
            raise CutShortError
        self.runners_up = [self._rounded(x) for x in found.runners_up[-_RUNNERS_UP:]]
        return self._plan_of(found.verdict, found.values)

    def _plan_of(self, verdict: Verdict, values: Floats | None) -> Plan:
        if values is None or verdict != Verdict.OPTIMAL:
            return Plan(
                Verdict.STOPPED if verdict == Verdict.OPTIMAL else verdict, np.zeros(0), -math.inf
            )
        x = self._rounded(values)
        return Plan(verdict, x, self.value(x))

    def _rounded(self, values: Floats) -> Floats:
        x = values[: self.first.columns].clip(self.first.lower, self.first.upper)
        x[self._integers] = x[self._integers].round()
        return x


class _BetweenBranchings(Stabilizer):
    """Cheap integer points that the model rates above the best one, so that each needs its cut.

    They are the last integer solution with better continuous columns, the solutions that branch and
    bound passed on its way, and the best point's neighbours.
    """

    def __init__(self) -> None:
        self._steps = 0

    def propose(self, master: Master, center: Center) -> Floats | None:
        assert isinstance(master, IntegerMaster)
        wanted = center.cost - center.tolerance / 2
        if (
            plan := master.minimize_continuous()
        ).verdict == Verdict.OPTIMAL and plan.value < wanted:
            return plan.x
        if self._steps < _STEPS_PER_BRANCHING:
            points = master.runners_up + master.neighbors(center.x)
            values = [master.value(x) if master.admits(x) else math.inf for x in points]
            if min(values, default=math.inf) < wanted:
                self._steps += 1
                return points[int(np.argmin(values))]
        self._steps = 0
        return None
