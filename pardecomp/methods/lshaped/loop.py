"""The iterations of the L-shaped method."""

import contextlib
import copy
import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pardecomp.errors import CutShortError, LpError
from pardecomp.lp.solver import Verdict
from pardecomp.master.restricted import Master
from pardecomp.master.stabilizers import Center, Stabilizer
from pardecomp.methods.lshaped.oracle import Findings
from pardecomp.methods.run import Run
from pardecomp.model.arrays import Floats
from pardecomp.results.records import Status

_FAR = 100  # times the size of the first centre
_LPS_PER_MASTER_PIVOT = 1000  # between two bounds that are computed only to show progress


@dataclass(frozen=True)
class Step:
    """A trial point, or a ray of the master."""

    x: Floats
    is_ray: bool = False
    is_stabilized: bool = False

    def repeats(self, other: "Step") -> bool:
        return self.is_ray == other.is_ray and np.array_equal(self.x, other.x)


class Oracle(Protocol):
    """The subproblems, wherever they are."""

    @property
    def batches(self) -> int: ...

    def examine(self, x: Floats) -> Findings:
        """Evaluate a point on the next batch."""

    def follow(self, ray: Floats) -> Findings:
        """Evaluate a direction on all batches. The costs found are slopes along it."""


def keep_cuts(master: Master, run: Run) -> None:
    """Join the checkpoints, and take the last one's cuts if its groups and columns are these."""
    pool = master.pool
    layout = np.append(pool.supports, [pool.groups, master.first.columns])
    saved = run.keep("master", lambda: {**pool.pack(), "layout": layout})
    each = np.append(np.tile(pool.supports, pool.groups // len(pool.supports)), layout[-2:])
    if saved and not any(np.array_equal(saved["layout"], own) for own in (layout, each)):
        run.listener.note("The checkpoint's cuts are grouped in another way, and are not used")
    else:
        pool.restore(saved)


class LShaped:
    def __init__(
        self,
        master: Master,
        oracle: Oracle,
        stabilizer: Stabilizer,
        run: Run,
        *,
        bounds_always: bool = False,
    ) -> None:
        self.master, self.oracle, self.stabilizer, self.run = master, oracle, stabilizer, run
        self.overlaps = run.options.overlap
        self._lps_per_pivot = 0 if bounds_always else _LPS_PER_MASTER_PIVOT
        self._has_learned = True  # the last step gave a new cut or a better point
        self._has_feasible_point = False
        self._is_open = False  # the problem is unbounded, provided that it is feasible
        self._bound_due = 0.0  # the count of LPs at which the lower bound is next refreshed
        self._first_size = 0.0
        self._prepared: Step | None = None

    def solve(self, start: Floats | None) -> Status:
        """Iterate from a point that meets the first stage's rows, or from the master's solution."""
        step = self._plain_step() if start is None else Step(start)
        try:
            while isinstance(step, Step):
                if step.is_ray:
                    self._follow(step.x)
                else:
                    self._evaluate(step)
                step = self._next_step(step)
                self._take_bound()
                self.run.end_iteration(cuts=int(self.master.pool.is_working().sum()))
                if step is not Status.INFEASIBLE and step is not Status.UNBOUNDED:
                    step = self.run.reason_to_stop() or step
        except CutShortError:
            step = self.run.reason_to_stop() or Status.TIME_LIMIT
        if step in (Status.TIME_LIMIT, Status.ITERATION_LIMIT, Status.INTERRUPTED):
            self.master.minimize()
            self._take_bound()
            return self.run.reason_to_stop() or step
        return step

    def go_on_with(self, stabilizer: Stabilizer, run: Run) -> None:
        """For a master that has become stricter: no point found so far counts as feasible."""
        self.stabilizer, self.run, self._prepared = stabilizer, run, None
        self._has_learned, self._has_feasible_point, self._bound_due = True, False, math.inf

    def _take_bound(self) -> None:
        self.run.prove(self.master.bound)
        self.run.duals = self.master.duals

    def _next_step(self, last: Step) -> Step | Status:
        """What to evaluate next, or the reason why there is nothing."""
        run, prepared, self._prepared = self.run, self._prepared, None
        if self._is_open and self._has_feasible_point:
            return Status.UNBOUNDED
        if run.decision is not None and self._has_learned:
            prepared = prepared or self._stabilized_step()
            self._refresh_bound()  # after the step, which may have given a cheap one
            if prepared:
                return prepared
        is_lost = run.decision is None and self._has_learned and not (last.is_ray or self._is_open)
        if is_lost and (x := self.stabilizer.recover(self.master, last.x)) is not None:
            self._refresh_bound()
            return Step(x)
        step = self._plain_step()
        if isinstance(step, Step) and step.repeats(last) and not self._has_learned:
            return Status.STALLED
        if step is Status.INFEASIBLE and run.decision is not None:
            return Status.STALLED  # the cuts exclude, by a hair, a point that was accepted
        return step

    def _stabilized_step(self) -> Step | None:
        center = self._center()
        x = self.stabilizer.propose(self.master, center) if self._may_stabilize(center.x) else None
        return None if x is None else Step(x, is_stabilized=True)

    def _center(self) -> Center:
        """The best point so far. Until there is one, its cost is infinite."""
        run = self.run
        return Center(
            np.zeros(0) if run.decision is None else run.decision, run.upper, run.tolerance
        )

    def _may_stabilize(self, center: Floats) -> bool:
        """A stabiliser would chase an unbounded problem for ever. Far out, rays must come first."""
        size = max(1.0, float(np.abs(center).max(initial=0.0)))
        self._first_size = self._first_size or size
        if size > _FAR * self._first_size and self.master.bound == -math.inf:
            self.master.minimize()
            return self.master.bound > -math.inf
        return True

    def _plain_step(self) -> Step | Status:
        plan = self.master.minimize()
        if plan.verdict == Verdict.INFEASIBLE:
            return Status.INFEASIBLE
        if plan.verdict == Verdict.UNBOUNDED:
            if (ray := self.master.ray()) is not None:
                return Step(ray, is_ray=True)
            reach = np.full(len(self.master.state), _FAR**2 * max(1.0, self._first_size))
            plan = self.master.minimize((-reach, reach))  # it gives a point, but no bound
        return Step(plan.x) if plan.verdict == Verdict.OPTIMAL else Status.STALLED

    def _evaluate(self, step: Step) -> None:
        """Take batch after batch, until the point is rejected or its cost is known.

        The model stands in for the batches not yet evaluated, so the running cost is a lower bound
        on the true one (Patterson 3.3.6).
        """
        master, run, x = self.master, self.run, step.x
        costs, cost, run.trial = master.pool.model(x), -math.inf, x
        added, best, guess = 0, self._center().cost, None
        for left in reversed(range(self.oracle.batches)):
            if self.overlaps and not left and step.is_stabilized and math.isfinite(cost):
                findings, guess = self._examine_and_plan(x, cost)
            else:
                findings = self.oracle.examine(x)
            added += master.pool.add_violated(findings.cuts, x, costs)
            costs[findings.groups] = findings.costs
            cost = math.inf if findings.is_infeasible else master.first_cost(x) + float(costs.sum())
            if findings.is_unbounded:
                self._open()
            if findings.is_infeasible or (left and added and cost >= best):
                break
        else:
            added += self._conclude(step, cost, added)
        self._has_learned = added > 0 or run.upper < best
        if guess and run.upper < best:
            self.stabilizer, self._prepared = guess
        elif step.is_stabilized:
            self.stabilizer.observe(cost)

    def _conclude(self, step: Step, cost: float, new_cuts: int) -> int:
        """Every batch has found the point feasible. Returns how much more was learned."""
        self._has_feasible_point = True
        if not self._is_open:
            self.run.offer(cost, step.x)
            self.master.magnitude = self.run.scale
        return 0

    def _examine_and_plan(
        self, x: Floats, cost: float
    ) -> tuple[Findings, tuple[Stabilizer, Step] | None]:
        """During the last batch, plan the next step as if this point will be the new centre."""
        stabilizer = copy.deepcopy(self.stabilizer)
        stabilizer.observe(cost)
        plans, center = [], Center(x, cost, self.run.tolerance)

        def plan() -> None:
            with contextlib.suppress(CutShortError, LpError):  # the plain step will meet them too
                plans.append(stabilizer.propose(self.master, center))

        with self.run.team.meanwhile(plan):
            findings = self.oracle.examine(x)
        proposal = plans[0] if plans else None
        if proposal is None or cost - self.master.value(proposal) <= self.run.tolerance:
            return findings, None
        return findings, (stabilizer, Step(proposal, is_stabilized=True))

    def _follow(self, ray: Floats) -> None:
        """Cut off a ray of the master, or find that the true cost falls along it too.

        A true slope near zero could be rounding. So it counts as falling only if it is about as
        steep as the model's, which the master has found to be negative.
        """
        master, findings = self.master, self.oracle.follow(ray)
        own, model = float(master.first.cost @ ray), master.pool.model(ray, along_ray=True)
        self._has_learned = master.pool.add_violated(findings.cuts, ray, model, along_ray=True) > 0
        falls = own + findings.costs.sum() < (own + model.sum()) / 2 < 0
        if findings.is_unbounded or (falls and not findings.is_infeasible):
            self._open()

    def _open(self) -> None:
        if not self._is_open:
            self._is_open = self._has_learned = True
            self.master.forget_objective()

    def _refresh_bound(self) -> None:
        """A regional stabiliser needs no bound until the end, but the user likes to see one."""
        solved, solver = self.run.tally.solved, self.master.solver
        if solved >= self._bound_due and not (self._lps_per_pivot and self.master.has_cheap_bounds):
            before = solver.pivots
            self.master.minimize()
            self._bound_due = solved + self._lps_per_pivot * (solver.pivots - before)
