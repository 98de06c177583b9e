"""Scenarios at changing prices: in the kernel, each from its own last basis."""

import numpy as np

from pardecomp.lp.basis import slack_basis
from pardecomp.lp.solver import Verdict
from pardecomp.methods.pricing.columns import Column, price
from pardecomp.model.arrays import Floats, Ints
from pardecomp.model.entries import Kind
from pardecomp.model.stage import Stage
from pardecomp.recourse.batch import Batch, Tally
from pardecomp.recourse.evaluator import Evaluator
from pardecomp.recourse.integers import solve_nodes


class Pricer:
    """Every cost is treated as random data, after the scenario's own.

    The prices are on the `shared` columns, and a column that comes back holds those alone.
    """

    def __init__(self, whole: Stage, typical: Floats, shared: Ints) -> None:
        self._whole, self._shared = whole, shared
        program = whole.program.with_values(whole.entries, typical)
        stage = whole.with_random_costs()
        self._evaluator = Evaluator(stage, np.append(typical, program.cost), "auto")

    def batch(self, values: Floats) -> Batch:
        """For the scenarios with these values."""
        program, count = self._whole.program, len(values)
        table = np.hstack([values, np.zeros((count, program.columns))])
        basis = slack_basis(program.rows, program.columns)
        return Batch(np.ones(count), table, np.arange(count + 1), basis)

    def price(
        self, batch: Batch, weights: Floats, prices: Floats, deadline: float, tally: Tally
    ) -> list[Column]:
        """Each scenario's own cost times its weight, plus its prices."""
        whole = self._whole
        values, costs = np.hsplit(batch.values, [len(whole.entries)])
        own = whole.vectors(Kind.COST, values)
        costs[:] = weights[:, None] * own
        costs[:, self._shared] += prices
        points, bounds = self._solve(batch, values, costs, tally)
        columns = []
        for at, cost in enumerate((own * points).sum(axis=1).tolist()):
            column = Column(Verdict.OPTIMAL, points[at], cost, float(bounds[at]))
            if np.isnan(bounds[at]):
                program = whole.program.with_values(whole.entries, values[at])
                column = price(program, costs[at], deadline, tally)
            shared = column.values[self._shared] if len(column.values) else column.values
            columns.append(column._replace(values=shared))
        return columns

    def _solve(
        self, batch: Batch, values: Floats, costs: Floats, tally: Tally
    ) -> tuple[Floats, Floats]:
        """The solutions and their bounds, which are NaN where there is no optimum."""
        if self._whole.program.integer.any():
            least, bounds, points, work = solve_nodes(self._evaluator, batch, np.zeros(0))
            tally.add(work)
            return points, np.where(np.isfinite(least), bounds, np.nan)
        found = self._evaluator.evaluate(batch, np.zeros(0), record=True, exhaustive=True)
        tally.add(found.tally)
        assert found.records
        limits = (self._whole.vectors(kind, values) for kind in (Kind.LOWER, Kind.UPPER))
        points = found.records.values.clip(*limits)
        return points, np.where(found.settled, (costs * points).sum(axis=1), np.nan)
