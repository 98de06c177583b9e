"""A decision and an interval on the true optimum, from replicated samples (Mak, Morton and Wood).

A sample's optimum is, on average, no higher than the true one. So independent replications give a
statistical lower bound. Any decision's cost on fresh samples gives a statistical upper bound.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pardecomp.errors import CutShortError
from pardecomp.methods.costs import first_cost, recourse_costs
from pardecomp.methods.extensive.whole import solve_extensive
from pardecomp.methods.lshaped import LSHAPED
from pardecomp.methods.lshaped.start import solve_lshaped
from pardecomp.methods.method import Ending, Integers
from pardecomp.methods.run import EXACT_GAP, Run
from pardecomp.model.arrays import Arrays, Floats
from pardecomp.model.problem import Problem
from pardecomp.model.stage import Stage
from pardecomp.model.uncertainty.sampling import Sample
from pardecomp.model.uncertainty.statistics import Statistic, enclosure, enlarged
from pardecomp.recourse import sizing
from pardecomp.results.records import Status

_FIRST_SIZE = 100  # when the sample is to grow
_MOST_BY_DEFAULT, _DEFAULT_WORK = 5000, 2.5e9
_BATCHES_PER_REPLICATION = 2.5  # evaluating a decision is much cheaper than finding one
_SOLVER_SHARE, _INTEGER_SHARE = (
    0.01,
    0.25,
)  # of the wanted gap, that each replication may leave open


class Bounds(NamedTuple):
    """The last round's estimates."""

    size: int = 0
    lower: Statistic = Statistic(-math.inf, 0.0, 1)
    upper: Statistic = Statistic(math.inf, 0.0, 1)


def solve_by_replication(problem: Problem, run: Run) -> Ending:
    return Ending(Replication(problem, run, grows=True).solve())


def default_size(problem: Problem) -> int:
    work = sizing.lp_work(Stage.of(problem, 1, problem.uncertainty.entries))
    return int(min(_MOST_BY_DEFAULT, max(_FIRST_SIZE, _DEFAULT_WORK / work)))


class Replication:
    """An iteration is one replication, and a round is all the replications of one sample size."""

    def __init__(self, problem: Problem, run: Run, *, grows: bool) -> None:
        self._problem, self._run, self._grows = problem, run, grows
        self._drawn = 0  # samples so far
        self._lowers: list[float] = []  # of the round in hand
        self._decisions: list[Floats] = []
        self._start: Floats | None = None
        self.bounds = Bounds()

    def solve(self) -> Status:
        run = self._run
        run.become_statistical()
        size = run.options.samples or (_FIRST_SIZE if self._grows else default_size(self._problem))
        if saved := run.keep("replications", lambda: self._pack(size)):
            size, self._drawn = saved["counts"].tolist()
            self._lowers, self._decisions = saved["lowers"].tolist(), list(saved["decisions"])
        try:
            while (status := self._round(size)) is None:
                if run.upper == math.inf:
                    run.listener.note("The decision is infeasible in some fresh scenarios")
                if run.is_closed or (not self._grows and math.isfinite(run.upper - run.lower)):
                    return Status.CONVERGED
                size = enlarged(size, run.upper - run.lower, run.tolerance)
                self._lowers, self._decisions = [], []
                if not self._grows or size > sizing.MAX_LPS // 10:
                    return Status.STALLED
        except CutShortError:
            status = run.limit() or Status.TIME_LIMIT
        if run.decision is None and self._decisions and status != Status.INFEASIBLE:
            run.estimate(-math.inf, math.inf, math.inf, self._compromise())  # it is untested
        return status

    def samples(self, size: int, number: int) -> list[Sample | None]:
        """Independent of each other, and of all drawn before."""
        options = self._run.options
        sampler = "latin-hypercube" if options.sampler == "auto" else options.sampler
        self._drawn += number
        return [Sample(size, options.seed, sampler, self._drawn - own) for own in range(number)]

    def evaluate(self, x: Floats, size: int) -> Statistic:
        batches = self.samples(
            size, round(_BATCHES_PER_REPLICATION * self._run.options.replications)
        )
        means = [costs.mean for costs in recourse_costs(self._problem, x, batches, self._run)]
        return Statistic.of(first_cost(self._problem, x) + np.array(means))

    def _pack(self, size: int) -> Arrays:
        found = {"lowers": np.array(self._lowers), "decisions": np.array(self._decisions)}
        return {**found, "counts": np.array([size, self._drawn])}

    def _round(self, size: int) -> Status | None:
        """Returns the reason, if it could not be finished."""
        run, replications = self._run, self._run.options.replications
        run.listener.note(
            f"Solving {replications} samples of {size:,}, then testing their mean decision"
        )
        lowers, decisions = self._lowers, self._decisions
        while len(lowers) < replications:
            if status := run.limit():
                return status
            status, solved = self._solve_sample(*self.samples(size, 1))
            if status == Status.UNBOUNDED:
                run.listener.note("A sample is unbounded; the whole problem may or may not be")
                return Status.STALLED
            if solved.decision is None or status not in (Status.OPTIMAL, Status.STALLED):
                return status
            run.trial = solved.decision
            lowers.append(solved.lower)
            decisions.append(solved.decision[: len(self._problem.columns_of(0))])
            if len(lowers) < replications:
                run.end_iteration(cuts=0)
        x = self._compromise()
        self.bounds = Bounds(size, Statistic.of(np.array(lowers)), self.evaluate(x, size))
        lower, upper = self.bounds.lower, self.bounds.upper
        run.estimate(*enclosure(lower, upper), upper.mean, x)
        run.end_iteration(cuts=0)
        return None

    def _compromise(self) -> Floats:
        mean = _mean(self._decisions)
        if self._problem.core.integer.any():
            return min(self._decisions, key=lambda decision: np.abs(decision - mean).sum())
        return mean

    def _solve_sample(self, sample: Sample | None) -> tuple[Status, Run]:
        run, problem = self._run, self._problem
        share = _INTEGER_SHARE if problem.core.integer.any() else _SOLVER_SHARE
        gap = max(EXACT_GAP, share * run.target) if self._grows else EXACT_GAP
        aside = run.aside(gap=gap, max_iterations=None)
        sampled = replace(problem, uncertainty=problem.independent.sampled(sample))
        self._start = _mean(self._decisions) if self._decisions else self._start
        if Integers.of(sampled) > LSHAPED.integers:
            return solve_extensive(sampled, aside).status, aside
        return solve_lshaped(sampled, aside, self._start), aside


def _mean(decisions: list[Floats]) -> Floats:
    """By convexity it is at least as good as they are on average."""
    mean: Floats = decisions[0] + np.mean(np.subtract(decisions, decisions[0]), axis=0)
    return mean
