"""Step 2: the tender whose recourse cost, plus its price, is least."""

from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from pardecomp.errors import CutShortError, LpError
from pardecomp.methods.costs import recourse_costs
from pardecomp.methods.lshaped.start import solve_lshaped
from pardecomp.methods.method import OpenError
from pardecomp.methods.run import Run
from pardecomp.model.arrays import Floats, distinct
from pardecomp.model.matrix import Matrix
from pardecomp.model.problem import Problem
from pardecomp.model.stage import Stage
from pardecomp.model.uncertainty.factors import Discrete
from pardecomp.model.uncertainty.independent import Independent
from pardecomp.results.records import Status

_EXACT = 1e-9


class Tender(NamedTuple):
    """For the rows of `link` from `first` on. A ray may be added in any amount."""

    part: int
    first: int
    values: Floats
    cost: float
    is_ray: bool = False


class Pricing(Protocol):
    """The recourse cost is a sum of `parts`, each a function of its own rows of `link @ x`."""

    @property
    def link(self) -> Matrix: ...

    @property
    def parts(self) -> int: ...

    def at(self, x: Floats) -> list[Tender]:
        """One for each part. Where the recourse is infeasible, the cost is infinite."""

    def best(self, prices: Floats) -> tuple[list[Tender], float]:
        """And a bound on what any tenders cost at these prices."""


class AnyRecourse:
    """The tender is the state itself. Pricing is then a problem of two stages too (3.16)."""

    parts = 1

    def __init__(self, problem: Problem, run: Run) -> None:
        self._problem, self._run = problem, run
        self._state = Stage.of(problem, 1, problem.uncertainty.entries).inputs
        self._places, count = np.searchsorted(problem.columns_of(0), self._state), len(self._state)
        self.link = Matrix(
            (count, len(problem.columns_of(0))), np.arange(count), self._places, np.ones(count)
        )

    def at(self, x: Floats) -> list[Tender]:
        cost = recourse_costs(self._problem, x, [self._problem.sample], self._run)[0].mean
        return [Tender(0, 0, x[self._places], cost)]

    def best(self, prices: Floats) -> tuple[list[Tender], float]:
        problem, core = self._problem, self._problem.core
        cost, is_first = np.where(problem.column_stage == 0, 0.0, core.cost), problem.row_stage == 0
        cost[self._state] = prices
        ends = np.where(is_first, [[-np.inf], [np.inf]], [core.slack_lower, core.slack_upper])
        core = replace(core, cost=cost, constant=0.0, slack_lower=ends[0], slack_upper=ends[1])
        if found := self._solve(replace(problem, core=core), prices):
            return [found[0]], found[1]
        cone, reach = core.recession(), np.where(problem.column_stage == 0, 1.0, np.inf)
        cone = replace(
            cone, lower=np.maximum(cone.lower, -reach), upper=np.minimum(cone.upper, reach)
        )
        if not (
            found := self._solve(replace(problem, core=cone, uncertainty=_far(problem)), prices)
        ):
            raise OpenError
        return [found[0]._replace(is_ray=True)], -np.inf

    def _solve(self, priced: Problem, prices: Floats) -> tuple[Tender, float] | None:
        """None if it is unbounded."""
        aside = self._run.aside(gap=_EXACT, max_iterations=None, start="auto")
        if (status := solve_lshaped(priced, aside)) == Status.UNBOUNDED:
            return None
        if status in (Status.TIME_LIMIT, Status.INTERRUPTED):
            raise CutShortError
        if aside.decision is None:
            raise LpError("no tender was found, though a feasible one is known")
        values = aside.decision[self._places]
        return Tender(0, 0, values, aside.upper - float(prices @ values)), aside.lower


def _far(problem: Problem) -> Independent:
    """The uncertainty as seen from infinitely far away. That is no linear edit."""
    outcomes = problem.independent.outcomes(1)
    (chances, values), entries = outcomes.take(0, outcomes.count), outcomes.entries
    values = Stage.of(problem, 1, entries).recession(values)[1]
    firsts, like = distinct(values)
    return Independent(
        2, (Discrete("", 1, 0, entries, values[firsts], np.bincount(like, chances).astype(float)),)
    )
