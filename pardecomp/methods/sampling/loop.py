"""The algorithm of Infanger 2.5, with its probabilistic bounds and its improvement phase."""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np

from pardecomp.errors import CutShortError, InputError
from pardecomp.lp.solver import Verdict
from pardecomp.master.restricted import Master
from pardecomp.methods.lshaped.start import mean_value_decision, split
from pardecomp.methods.run import Run
from pardecomp.methods.sampling.estimator import Estimates, Estimator, OpenScenarioError
from pardecomp.model.arrays import Arrays, Floats
from pardecomp.model.problem import Problem
from pardecomp.model.program import LinearProgram
from pardecomp.model.uncertainty.statistics import CONFIDENCE, Statistic, enclosure, enlarged
from pardecomp.results.records import Status

_FIRST_SIZE, _LARGEST_SIZE = 100, 10_000_000
_TOLERANCE_SHARE = 0.02  # of the wanted gap: Infanger's TOL
_FARTHEST = 1e12  # an unbounded master is searched in boxes up to this many times the first
_STEP = 0.5  # of the way from the best point to the master's, once there is a best point


@dataclass(frozen=True)
class _Point:
    x: Floats
    cost: Statistic


class _StopError(Exception):
    def __init__(self, status: Status) -> None:
        self.status = status


def solve_by_sampling(problem: Problem, run: Run) -> Status:
    if run.options.samples == 1:
        raise InputError("the method sampling needs --samples of at least 2, to estimate variances")
    run.become_statistical()
    first, blocks = split(problem)
    size, start = run.options.samples or _FIRST_SIZE, mean_value_decision(problem)
    typical = np.zeros(first.columns).clip(first.lower, first.upper) if start is None else start
    benders = _Benders(first, Estimator(blocks, typical, size, run), len(blocks), size, run)
    grows = run.options.gap is not None or run.options.samples is None
    try:
        size = benders.restore(run.keep("sampling", benders.pack))
        benders.iterate(start)
        while grows and not run.is_closed:  # steps 6 to 9
            size = enlarged(size, run.upper - run.lower, run.tolerance)
            if size > _LARGEST_SIZE:
                return Status.STALLED
            run.listener.note(f"The interval is too wide; the sample grows to {size:,}")
            benders.recompute_binding_cuts(size)
            benders.iterate(None)
    except _StopError as stop:
        return stop.status
    except CutShortError:
        return run.limit() or Status.TIME_LIMIT
    except OpenScenarioError:
        run.listener.note("A scenario is unbounded, so the problem is unbounded or infeasible")
        return Status.STALLED
    return Status.CONVERGED


class _Benders:
    def __init__(
        self, first: LinearProgram, estimator: Estimator, blocks: int, size: int, run: Run
    ) -> None:
        self._estimator, self._size, self._run = estimator, size, run
        self._master = Master(first, blocks, estimator.state[None, :])
        self._origins: list[tuple[Floats, Statistic]] = []  # each cut's point and error
        self._points: list[_Point] = []
        self._reach = 1.0

    def pack(self) -> Arrays:
        points = np.array([x for x, _ in self._origins])
        errors = np.array([error for _, error in self._origins])
        counts = np.array([self._size, self._estimator.drawn])
        return {**self._master.pool.pack(), "points": points, "errors": errors, "counts": counts}

    def restore(self, saved: Arrays) -> int:
        """Returns the sample size."""
        if saved:
            self._master.pool.restore(saved)
            errors = (Statistic(*own) for own in saved["errors"].tolist())
            self._origins = list(zip(saved["points"], errors, strict=True))
            self._size, self._estimator.drawn = saved["counts"].tolist()
        return self._size

    def iterate(self, x: Floats | None) -> None:
        """Steps 1 to 5: add cuts until the bounds cannot be told apart."""
        run = self._run
        while True:
            if x is not None:
                self._add_cuts(x)
            x, lower = self._solve_master()
            best = min(self._points, key=lambda point: point.cost.mean, default=None)
            if best:
                tolerance = _TOLERANCE_SHARE * run.target * run.scale_at(best.cost.mean)
                if best.cost.mean - lower.mean <= tolerance and self._passes(
                    best, lower, tolerance
                ):
                    run.end_iteration(cuts=self._master.pool.size)
                    return
                if not math.isfinite(run.lower):
                    run.estimate(-math.inf, math.inf, best.cost.mean, best.x)
                if len(run.history) % 2 and math.isfinite(lower.mean):
                    x = best.x + _STEP * (x - best.x)
            run.end_iteration(cuts=self._master.pool.size)
            if status := run.limit():
                raise _StopError(status)

    def recompute_binding_cuts(self, size: int) -> None:
        """Step 8. The other optimality cuts go too, for they are as noisy as the old sample."""
        old, origins = self._master, self._origins
        binding = {origins[number][0].tobytes(): origins[number][0] for number in old.cut_weights}
        self._master = Master(old.first, old.pool.groups, old.pool.supports)
        self._master.pool.add(old.pool.cuts.take(old.pool.cuts.feasibility))
        self._origins = [origins[number] for number in np.flatnonzero(old.pool.cuts.feasibility)]
        self._size, self._points = size, []
        for x in binding.values():
            self._add_cuts(x)

    def _add_cuts(self, x: Floats) -> None:
        self._run.trial = x
        self._take(x, self._estimator.estimate(x, self._size))

    def _take(self, x: Floats, estimates: Estimates) -> None:
        self._master.pool.add(estimates.cuts)
        errors = estimates.costs or [Statistic.exact(0.0)] * len(estimates.cuts.groups)
        self._origins += [(x, error._replace(mean=0.0)) for error in errors]
        if estimates.costs:
            self._points.append(_Point(x, self._total(x, estimates.costs)))
            self._master.magnitude = abs(self._points[-1].cost.mean)
            return
        pool = self._master.pool
        self._points = [p for p in self._points if pool.heights(estimates.cuts, p.x).max() <= 0]

    def _solve_master(self) -> tuple[Floats, Statistic]:
        """Its solution and the lower bound, whose variance follows from the cuts' duals (2.75)."""
        master, plan = self._master, self._master.minimize()
        if plan.verdict == Verdict.INFEASIBLE:
            raise _StopError(Status.INFEASIBLE)
        if plan.verdict == Verdict.UNBOUNDED:
            return self._search_further(), Statistic.exact(-math.inf)
        lower = Statistic.exact(plan.value)
        for number, weight in master.cut_weights.items():
            lower = lower.plus(self._origins[number][1], weight)
        return plan.x, lower

    def _search_further(self) -> Floats:
        """An unbounded master's solution in a box that grows each time. It gives no bound."""
        best = min(self._points, key=lambda point: point.cost.mean, default=None)
        center = (best.x if best else np.zeros(self._master.first.columns))[self._master.state]
        while self._reach < _FARTHEST:
            radius = self._reach * max(1.0, float(np.abs(center).max(initial=0.0))) / 8
            self._reach *= 2
            plan = self._master.minimize((center - radius, center + radius))
            if plan.verdict == Verdict.OPTIMAL and np.abs(plan.x).max() < _FARTHEST:
                return plan.x
        self._run.listener.note("The cost keeps falling far out; the problem may be unbounded")
        raise _StopError(Status.STALLED)

    def _passes(self, best: _Point, lower: Statistic, tolerance: float) -> bool:
        """The t-test (2.4.4), on an upper bound that is sampled afresh to make it independent."""
        self._points = [point for point in self._points if point is not best]
        estimates = self._estimator.estimate(best.x, self._size)
        if not estimates.costs:
            self._take(best.x, estimates)
            return False
        upper = self._total(best.x, estimates.costs)
        self._points.append(_Point(best.x, upper))
        difference = upper.plus(lower, -1.0)
        if difference.mean - difference.margin(1 - CONFIDENCE) > tolerance:
            return False
        self._run.estimate(*enclosure(lower, upper), upper.mean, best.x)
        return True

    def _total(self, x: Floats, costs: list[Statistic]) -> Statistic:
        return reduce(Statistic.plus, costs, Statistic.exact(self._master.first_cost(x)))
