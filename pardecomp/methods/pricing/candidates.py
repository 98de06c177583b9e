"""Turns what the scenarios want into first-stage decisions, and evaluates those."""

import math
from dataclasses import replace

import numpy as np

from pardecomp.lp.integers import optimum
from pardecomp.lp.nearest import nearest_point
from pardecomp.methods.method import OpenError
from pardecomp.methods.pricing.fan import Fan
from pardecomp.methods.run import Run
from pardecomp.model.arrays import Floats
from pardecomp.model.matrix import Matrix
from pardecomp.model.problem import Problem

_REPAIRS, _SWEEPS, _LOOSE = 10, 12, 1000.0
AGREEMENT = 1e-8
"""The relative spread within which the scenarios want the same decision."""
_LONGEST_REST = 2  # iterations without candidates, after some have failed


class NoDecisionError(Exception):
    """The first stage and its feasibility cuts exclude every point."""


class Candidates:
    def __init__(self, problem: Problem, fan: Fan, run: Run) -> None:
        self._fan, self._run = fan, run
        self._first = problem.first_program()
        self._tried: set[bytes] = set()
        self._misses = self._rest = 0
        self._cost, self._best = math.inf, np.zeros(0)  # the run's may lie outside this first stage
        self._scales = np.full(self._first.columns, _LOOSE)  # so the others follow the state
        self._scales[fan.state] = 1.0

    def consider(self, consensus: Floats, solutions: list[Floats]) -> None:
        """The average, and the untried solutions nearest to it. With integers it is often poor."""
        if self._rest > 0:
            self._rest -= 1
            return
        wanted, count = consensus[: self._first.columns], 1 + self._first.integer.any()
        best = self._run.upper
        self._try(wanted)
        if self._fan.has_integer_recourse:
            self._try(wanted, self._scales)
        firsts = (own[: len(wanted)] for own in solutions)
        fresh = {x.tobytes(): x for x in firsts if x.tobytes() not in self._tried}
        for x in sorted(fresh.values(), key=lambda x: float(np.square(x - wanted).sum()))[:count]:
            self._try(x)
        if (
            self._fan.has_integer_recourse and best < math.inf
        ):  # then a test costs as much as a step
            self._rest = self._misses = min(self._misses + 1, _LONGEST_REST) * (
                self._run.upper == best
            )

    def wake(self) -> None:
        """The next ones are tried, however often others have failed."""
        self._rest = 0

    def polish(self, points: Floats) -> None:
        """A compass search round the best decision here, with steps down from the points' spread.

        Integer recourse makes the cost jump, so that an average of good points is seldom good.
        """
        run, state = self._run, self._fan.state
        steps = np.ptp(points[:, : self._first.columns], axis=0) / 4
        if (steps[state] <= AGREEMENT * (1 + np.abs(points[0, state]))).all():
            self._try(points[0, : self._first.columns], is_exact=True)  # no later test will follow
        usual = steps[state].sum() / max(1, len(state))
        steps[state] = np.where(steps[state] > 0, steps[state], usual)
        for sweep in range(_SWEEPS if self._cost < math.inf else 0):
            before = self._cost
            for column in state:
                if run.reason_to_stop():
                    return
                step = max(steps[column], float(self._first.integer[column]))
                if not (self._improves(column, step) or self._improves(column, -step)):
                    steps[column] /= 2
            gain, lag = before - self._cost, self._cost - run.upper
            if sweep > 1 and gain < max(run.tolerance / 50, lag / 4):
                break

    def _improves(self, column: int, step: float) -> bool:
        before, wanted = self._cost, self._best.copy()
        wanted[column] += step
        self._try(wanted, self._scales)
        return self._cost < before

    def _try(self, wanted: Floats, scales: Floats | float = 1.0, *, is_exact: bool = False) -> None:
        """Unless `is_exact`, a point is tested once, and its MIPs only as well as the gap needs."""
        run = self._run
        for _ in range(_REPAIRS):
            if (nearest := nearest_point(self._first, wanted, scales)) is None:
                raise NoDecisionError
            x = nearest
            is_known = x.tobytes() in self._tried and not is_exact
            self._tried |= {x.tobytes(), wanted.tobytes()}
            if is_known or run.is_closed:
                return
            cost, cuts, _ = self._fan.test(x, is_integer=False)
            if not cuts:
                break
            rows = Matrix.from_dense(-np.array([cut.slope for cut in cuts]))
            self._first = self._first.with_rows(rows, np.array([cut.intercept for cut in cuts]))
        if self._fan.has_integer_recourse and self._own_cost(x) + cost < self._cost:
            cost, _, room = self._fan.test(x, is_integer=True, is_exact=is_exact)
            if room is not None and math.isfinite(cost):
                x = self._trimmed(x, room)
        if cost == -math.inf:
            run.decision = x
            raise OpenError
        run.offer(cost := self._own_cost(x) + cost, x)
        if cost < self._cost:
            self._cost, self._best = cost, x

    def _own_cost(self, x: Floats) -> float:
        return float(self._first.cost @ x) + self._first.constant

    def _trimmed(self, x: Floats, room: Floats) -> Floats:
        """The cheapest decision with these integers under which the scenarios can do the same."""
        if (program := self._fan.within(self._first, room)) is None:
            return x
        lower, upper = (np.where(program.integer, x, own) for own in (program.lower, program.upper))
        _, found = optimum(replace(program.relaxed, lower=lower, upper=upper))
        return found if found is not None and self._own_cost(found) < self._own_cost(x) else x
