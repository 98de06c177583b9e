"""Scenarios at changing prices: in the kernel, each from its own last basis."""

import numpy as np

from pardecomp.lp.basis import slack_basis
from pardecomp.lp.solver import Verdict
from pardecomp.methods.pricing.columns import Column
from pardecomp.model.arrays import Floats
from pardecomp.model.program import LinearProgram
from pardecomp.model.stage import Stage
from pardecomp.recourse.batch import Batch, Tally
from pardecomp.recourse.evaluator import Evaluator
from pardecomp.recourse.integers import solve_nodes


class Pricer:
    """Every cost is treated as random data, after the scenario's own."""

    def __init__(self, whole: Stage, typical: Floats) -> None:
        program = whole.program.with_values(whole.entries, typical)
        stage = whole.with_random_costs()
        self._evaluator = Evaluator(stage, np.append(typical, program.cost), "auto")

    def batch(self, values: Floats) -> Batch:
        program = self._evaluator.stage.program
        basis = slack_basis(program.rows, program.columns)
        return Batch(np.ones(1), np.append(values, program.cost)[None, :], np.arange(2), basis)

    def price(
        self, batch: Batch, program: LinearProgram, cost: Floats, tally: Tally
    ) -> Column | None:
        """`program` is the batch's scenario. None if it has no optimum at these costs."""
        batch.values[0, len(batch.values[0]) - len(cost) :] = cost
        if program.integer.any():
            (least,), (bound,), (values,), work = solve_nodes(self._evaluator, batch, np.zeros(0))
            tally.add(work)
            own = float(program.cost @ values)
            return Column(Verdict.OPTIMAL, values, own, bound) if np.isfinite(least) else None
        found = self._evaluator.evaluate(batch, np.zeros(0), record=True)
        tally.add(found.tally)
        if not (found.records and found.settled.all()):
            return None
        values = found.records.values[0].clip(program.lower, program.upper)
        return Column(Verdict.OPTIMAL, values, float(program.cost @ values), float(cost @ values))
