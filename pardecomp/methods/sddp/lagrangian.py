"""Cuts for a stage with integers, from the MIP whose state is free but priced (Zou, Ahmed, Sun)."""

from dataclasses import replace

import numpy as np

from pardecomp.lp.basis import slack_basis
from pardecomp.methods.sddp.digits import Domain
from pardecomp.model.arrays import Floats
from pardecomp.model.entries import NONE, Entries, Kind
from pardecomp.model.folding import Folds
from pardecomp.model.matrix import Matrix
from pardecomp.model.stage import Stage
from pardecomp.recourse.batch import Batch, Tally
from pardecomp.recourse.evaluator import Evaluator
from pardecomp.recourse.integers import solve_nodes

_TIGHT = 1e-9  # relative
_MOST_STEPS = 6


class FreeState:
    """A stage in which the state is decided too, within its domain."""

    def __init__(self, stage: Stage, domain: Domain, typical: Floats, path: str) -> None:
        self._domain, self._first, program = domain, stage.program.columns, stage.program
        own = self._first + np.arange(len(domain.lower))
        wider = program.with_columns(np.zeros(len(own)), domain.lower, domain.upper)
        blocks = [(0, 0, program.matrix), (0, self._first, stage.link)]
        wider = replace(
            wider,
            matrix=Matrix.assemble(wider.matrix.shape, blocks),
            integer=np.append(program.integer, domain.integer),
        )
        wider, is_link = domain.with_digits(wider, own), stage.entries.are(Kind.LINK)
        moved = Entries(
            np.where(is_link, Kind.COEFFICIENT, stage.entries.kinds),
            stage.entries.rows,
            stage.entries.columns + self._first * is_link,
        )
        prices = Entries.of((Kind.COST, NONE, j) for j in range(self._first, wider.columns))
        entries, nothing = Entries.join([moved, prices]), np.zeros(0, int)
        link = Matrix((wider.rows, 0), nothing, nothing, np.zeros(0))
        free = Stage(
            wider, link, entries, nothing, stage.rows, stage.columns, Folds.of(wider, entries)
        )
        self._evaluator = Evaluator(free, np.append(typical, np.zeros(len(prices))), path)

    def least(self, values: Floats, slopes: Floats, tally: Tally) -> tuple[Floats, Floats]:
        """For each node, the highest intercept that its slopes allow, and where it touches."""
        program, count = self._evaluator.stage.program, len(values)
        basis = slack_basis(program.rows, program.columns)
        batch = Batch(np.ones(count), np.hstack([values, -slopes]), np.arange(count + 1), basis)
        solved = solve_nodes(self._evaluator, batch, np.zeros(0))
        tally.add(solved.tally)
        return solved.bounds, solved.values[:, self._first :]

    def cuts(
        self, values: Floats, states: Floats, costs: Floats, slopes: Floats, tally: Tally
    ) -> tuple[Floats, Floats]:
        """From the LPs' slopes, to cuts that reach the MIPs' costs if the state is binary.

        The first step gives the strengthened cut. Each further one tilts it towards the state, by
        as much as would make it tight if it still touched where it does.
        """
        towards = self._domain.towards(states)
        intercepts, slopes, pending = np.zeros(len(costs)), slopes.copy(), np.arange(len(costs))
        for left in reversed(range(_MOST_STEPS)):
            intercepts[pending], touches = self.least(values[pending], slopes[pending], tally)
            at, wanted = states[pending], costs[pending]
            misses = wanted - intercepts[pending] - (slopes[pending] * at).sum(axis=1)
            distances = ((at - touches) * towards[pending]).sum(axis=1).round()
            goes_on = (misses > _TIGHT * (1 + np.abs(wanted))) & (misses < np.inf) & (distances > 0)
            if not (left and goes_on.any()):
                break
            pending = pending[goes_on]
            steps = misses[goes_on] / (distances[goes_on] if left > 1 else 1.0)
            slopes[pending] += steps[:, None] * towards[pending]
        return intercepts, slopes
