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
from pardecomp.methods.lshaped.loop import LShaped, Oracle
from pardecomp.methods.run import Run
from pardecomp.model.arrays import Floats, Ints
from pardecomp.model.program import LinearProgram
from pardecomp.results.records import Status

_RELAXATION_GAP, _TOLERANCE = 1e-4, 1e-8
_RUNNERS_UP, _STEPS_PER_BRANCHING, _MOST_NEIGHBORS = 10, 20, 200
_STEEPEST = 1e7  # times the objective: the slope on an integer up to which a bound is believed
_MIP_SHARE = 0.2  # of the wanted gap


def solve_with_integers(
    master: "IntegerMaster", oracle: Oracle, stabilizer: Stabilizer, start: Floats | None, run: Run
) -> Status:
    def relay(inner: Run) -> None:
        run.prove(inner.lower)
        run.trial = inner.trial

    relaxed = run.within(relay, gap=max(run.target, _RELAXATION_GAP))
    loop = LShaped(master, oracle, stabilizer, relaxed)
    status = loop.solve(start)
    if status not in (Status.OPTIMAL, Status.STALLED, Status.UNBOUNDED):
        return status
    run.listener.note("The relaxation is solved; the master is now integer")
    master.is_integer = True
    loop.go_on_with(_BetweenBranchings(), run)
    try:
        return loop.solve(None)
    except CutShortError:
        return run.reason_to_stop() or Status.TIME_LIMIT


class IntegerMaster(Master):
    """The relaxation's master, until `is_integer` is set."""

    def __init__(self, first: LinearProgram, groups: int, supports: Ints, run: Run) -> None:
        super().__init__(first.relaxed, groups, supports)
        self.is_integer, self._run = False, run
        self._integers = np.flatnonzero(first.integer)
        self.runners_up: list[Floats] = []
        self._plan, self._planned_cuts = Plan(Verdict.STOPPED, np.zeros(0), -math.inf), -1

    def minimize(self, box: Box | None = None) -> Plan:
        if not self.is_integer:
            return super().minimize(box)
        if self._planned_cuts != self.pool.size or self._plan.verdict != Verdict.OPTIMAL:
            relaxed = super().minimize()
            self._plan = self._branch() if relaxed.verdict == Verdict.OPTIMAL else relaxed
            self._planned_cuts, self.duals = self.pool.size, None
        return self._plan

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
        lower = np.where(is_integer, np.ceil(first.lower[columns]), first.lower[columns])
        upper = np.where(is_integer, np.floor(first.upper[columns]), first.upper[columns])
        tops = np.select([slopes > 0, slopes < 0], [upper, lower])
        bottoms = np.select([slopes > 0, slopes < 0], [lower, upper])
        floors = self.pool.highest(cuts.intercepts + (slopes * bottoms).sum(axis=1))
        highest = cuts.intercepts + (slopes * tops).sum(axis=1)
        steepest = np.maximum(highest - np.where(cuts.feasibility, 0.0, floors[cuts.groups]), 0.0)
        tamed = np.where(is_integer, slopes.clip(-steepest[:, None], steepest[:, None]), slopes)
        moves = ((slopes - tamed) * np.where(tamed != slopes, tops, 0.0)).sum(axis=1)
        return cuts._replace(intercepts=cuts.intercepts + moves, slopes=tamed)

    def _branch(self) -> Plan:
        run, gap = self._run, _MIP_SHARE * self._run.target
        found = solve_mip(
            self._program(),
            (gap, gap * self._weight * run.scale_at(0.0)),
            run.seconds_left,
            run.is_interrupted,
            mip_improving_solution_save=True,
            mip_feasibility_tolerance=1e-8,
            **QUICK,
        )
        steps = self._tightened().slopes[:, np.isin(self.pool.supports, self._integers).any(axis=0)]
        is_sure = np.abs(steps).max(initial=0.0) < _STEEPEST * run.scale_at(
            found.bound / self._weight
        )
        if is_sure and math.isfinite(found.bound) and self._has_objective and self._has_cut.all():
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
