"""Evaluates batches of a stage's nodes: their expected cost at a state, and the cuts for it."""

import threading
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np

from pardecomp.errors import LpError
from pardecomp.lp.basis import slack_basis
from pardecomp.lp.certificates import least_value
from pardecomp.model.arrays import Bytes, Floats
from pardecomp.model.entries import VECTORS, Kind
from pardecomp.model.stage import Stage
from pardecomp.recourse.batch import Batch, Evaluation, Records
from pardecomp.recourse.compiled import Sweep, has_kernel
from pardecomp.recourse.engine import LoadedEngine
from pardecomp.recourse.plain import NodeSolver

_ROUNDING = 1e-14  # a cut is lowered by this share of its terms, so that a steep one stays valid


class Evaluator:
    """Safe to share between threads. A result depends on its arguments and on nothing earlier.

    `typical` holds a value for each random entry, and serves to scale the LP. `path` is a value of
    the `recourse` option, or "dual" for HiGHS on the LP's dual. Integers are relaxed here.
    """

    def __init__(self, stage: Stage, typical: Floats, path: str) -> None:
        self.stage = self.whole = stage
        if stage.program.integer.any():
            self.whole = replace(stage, program=stage.program.with_whole_bounds())
            self.stage = replace(stage, program=self.whole.program.relaxed)
        self.typical, self.path = typical, path
        self._local = threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        return Evaluator, (self.whole, self.typical, self.path)

    def evaluate(
        self, batch: Batch, states: Floats, *, record: bool = False, exhaustive: bool = False
    ) -> Evaluation:
        """`states` is one state for all groups, or a row for each.

        An infeasible node ends its group. If all groups share one state it ends the evaluation too,
        unless that is to be `exhaustive`.
        """
        actual, goes_on = (self.stage, batch.values), exhaustive or states.ndim > 1
        evaluation = self._solve(batch, states, actual, record=record, goes_on=goes_on)
        costs, rises = evaluation.objectives, evaluation.slopes * states
        rounding = _ROUNDING * (np.abs(costs) + np.abs(rises).sum(axis=1))
        evaluation.intercepts = costs - rises.sum(axis=1) - rounding
        return evaluation

    def follow(self, batch: Batch, directions: Floats) -> Evaluation:
        """As `evaluate`, infinitely far along a direction of the state (Patterson 3.1.3).

        The objectives are the costs' final slopes. The duals found there are feasible for the
        nodes' real LPs, so they give cuts that hold everywhere and have those slopes.
        """
        stage, values = self.stage.recession(batch.values)
        far = Evaluator(stage, self.stage.recession(self.typical)[1], self.path)
        habits = deepcopy(batch.habits)
        far_batch = replace(batch, values=values, continues=None, habits=habits, shelf_room=0)
        evaluation = far._solve(
            far_batch,
            directions,
            (self.stage, batch.values),
            record=True,
            goes_on=directions.ndim > 1,
        )
        assert evaluation.records
        outcomes = np.arange(batch.nodes) % len(batch.probabilities)
        bounds = _dual_objectives(self.stage, batch.values[outcomes], evaluation.records.duals)
        weighted = batch.probabilities[outcomes] * bounds
        evaluation.intercepts = np.add.reduceat(weighted, batch.group_starts[:-1])
        return evaluation

    def first_basis(self, state: Floats) -> Bytes:
        """A basis to start nodes from: the optimal one for typical data, if there is one."""
        program = self.stage.program
        basis = slack_basis(program.rows, program.columns)
        batch = Batch(np.ones(1), self.typical[None, :], np.arange(2), basis)
        self.evaluate(batch, state)
        return batch.start_for(0)

    def _solve(
        self,
        batch: Batch,
        states: Floats,
        actual: tuple[Stage, Floats],
        *,
        record: bool,
        goes_on: bool,
    ) -> Evaluation:
        stage, one_state = self.stage, states.ndim == 1
        evaluation = Evaluation.empty(batch.groups, len(stage.inputs))
        if record:
            widths = (), (stage.program.columns,), (stage.program.rows,)
            evaluation.records = Records(*(np.zeros((batch.nodes, *width)) for width in widths))
        solver = NodeSolver(stage, batch, actual, evaluation)
        solver.siblings_only, solver.as_dual = goes_on, self.path == "dual"
        sweep = None
        if has_kernel(self.path):
            engine = self.engine(one_state=one_state)
            sweep = Sweep(engine, stage, self.path, batch, states, evaluation)

        node = group = 0
        while node < batch.nodes:
            ray = None
            if sweep:
                node, group, ray = sweep.advance(node, group)
                if node == batch.nodes:
                    break
            try:
                is_feasible = solver.settle(
                    node, group, states if one_state else states[group], ray
                )
            except LpError as error:
                error.place = node
                raise
            if is_feasible:
                node += 1
            elif not goes_on:
                evaluation.settled[group:] = False
                break
            else:
                node = int(batch.group_starts[group + 1])
            group += int(node == batch.group_starts[group + 1])
        if sweep:
            sweep.finish()
        return evaluation

    def engine(self, *, one_state: bool) -> LoadedEngine:
        engines: dict[bool, LoadedEngine] = self._local.__dict__.setdefault("engines", {})
        if one_state not in engines:
            engines[one_state] = LoadedEngine(self.whole, self.typical, one_state=one_state)
        return engines[one_state]


def _dual_objectives(stage: Stage, values: Floats, duals: Floats) -> Floats:
    """Each node's dual objective at a state of zero: the intercept of its cut."""
    from scipy.sparse import coo_array

    data = {kind: stage.vectors(kind, values) for kind in VECTORS}
    matrix, entries = stage.program.matrix, stage.entries
    fixed = coo_array((matrix.values, (matrix.columns, matrix.rows)), matrix.shape[::-1])
    reduced = data[Kind.COST] - (fixed.tocsr() @ duals.T).T
    for e in np.flatnonzero(entries.kinds == Kind.COEFFICIENT):
        reduced[:, entries.columns[e]] -= values[:, e] * duals[:, entries.rows[e]]
    objectives: Floats = (duals * data[Kind.RHS]).sum(axis=1)
    objectives += least_value(reduced, data[Kind.LOWER], data[Kind.UPPER])
    objectives += least_value(-duals, data[Kind.SLACK_LOWER], data[Kind.SLACK_UPPER])
    return objectives
