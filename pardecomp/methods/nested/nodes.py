"""Solves many nodes of a tier at once, each with its cuts.

A node's own cuts are handed to the evaluator as if they were random data. So inner nodes run
through the compiled path just as leaves do, and no node has a solver object.
"""

from dataclasses import replace

import numpy as np

from pardecomp.errors import naming
from pardecomp.lp.basis import BASIC
from pardecomp.master.cuts import row_scales
from pardecomp.methods.nested.cuts import CutRows
from pardecomp.methods.nested.ledger import Ledger
from pardecomp.methods.nested.memory import INFEASIBLE, SOLVED, UNBOUNDED, Memory, Solutions
from pardecomp.methods.nested.tiers import Tier, typical
from pardecomp.model.arrays import Floats, Ints
from pardecomp.model.entries import NONE, Entries, Kind
from pardecomp.model.matrix import Matrix
from pardecomp.model.program import LinearProgram
from pardecomp.model.stage import Stage
from pardecomp.recourse.batch import Batch, Evaluation, Records, Tally
from pardecomp.recourse.evaluator import Evaluator


class Nodes:
    """Nodes are named by their places in the memory."""

    def __init__(self, tier: Tier, memory: Memory, tally: Tally) -> None:
        self.tier, self.memory, self._tally = tier, memory, tally
        self.records: Records | None = None  # of the last solve, without thetas and cut rows

    def solve(
        self, places: Ints, states: Floats, *, ray: bool = False, record: bool = False
    ) -> Solutions:
        """The nodes' solutions. Only their bases are remembered."""
        tier, memory = self.tier, self.memory
        stage, values = self._stage(places)
        evaluator = tier.evaluator
        if stage is not tier.stage:
            evaluator = Evaluator(stage, typical(values), tier.path)
        solutions = memory.solutions[places]
        batch = self._batch(places, solutions, values)
        states = np.ascontiguousarray(states)
        with naming(lambda place: f"node {memory.first + places[place]} of {tier.name}"):
            if ray:
                evaluation = evaluator.follow(batch, states)
            else:
                record = record or tier.thetas > 0 or tier.keeps_duals
                evaluation = evaluator.evaluate(batch, states, record=record)
                self._remember_bases(places, solutions, batch)
        self._tally.add(evaluation.tally)
        solutions["state"] = states
        self._read(evaluation, places, solutions)
        if memory.ledger:
            solutions["solve"] = self._note(memory.ledger, evaluation, places)
        if tier.thetas and not ray:  # a state a hair outside its bounds can be infeasible below
            lower, upper = (
                stage.vectors(k, values)[:, tier.outputs] for k in (Kind.LOWER, Kind.UPPER)
            )
            solutions["outputs"] = solutions["outputs"].clip(lower, upper)
        return solutions

    def program(self, place: int) -> LinearProgram:
        """One node's LP with its cuts, at a state of zero."""
        stage, values = self._stage(np.array([place]))
        return stage.program.with_values(stage.entries, values[0])

    def _stage(self, places: Ints) -> tuple[Stage, Floats]:
        tier = self.tier
        outcomes = tier.outcomes(self.memory.first + places)
        stage, values = tier.stage, tier.values[outcomes]
        if tier.thetas:
            stage, values = _with_cuts(stage, values, tier.outputs, self.memory.cuts, places)
        if not (is_possible := tier.chances[outcomes] > 0).all():
            # A node without probability must be feasible, but its cost does not count.
            costs = stage.vectors(Kind.COST, values) * is_possible[:, None]
            entries = Entries.of((Kind.COST, NONE, j) for j in range(stage.program.columns))
            stage = replace(stage, entries=Entries.join([stage.entries, entries]))
            values = np.hstack([values, costs])
        return stage, values

    def _batch(self, places: Ints, solutions: Solutions, values: Floats) -> Batch:
        memory, count = self.memory, len(places)
        if missing := memory.cuts.slots - memory.cut_statuses.shape[1]:
            added = np.full((len(memory.cut_statuses), missing), BASIC, np.int8)
            memory.cut_statuses = np.hstack([memory.cut_statuses, added])
            memory.last_basis = np.concatenate([memory.last_basis, added[0]])
        batch = Batch(
            np.ones(count), values, np.arange(count + 1), memory.last_basis, habits=memory.habits
        )
        batch.bases = np.hstack([solutions["basis"], memory.cut_statuses[places]])
        batch.has_basis = solutions["has_basis"].copy()
        return batch

    def _remember_bases(self, places: Ints, solutions: Solutions, batch: Batch) -> None:
        memory, width = self.memory, solutions["basis"].shape[1]
        for field, value in (("basis", batch.bases[:, :width]), ("has_basis", batch.has_basis)):
            solutions[field] = memory.solutions[field][places] = value
        memory.cut_statuses[places], memory.last_basis = batch.bases[:, width:], batch.last_basis

    def _note(self, ledger: Ledger, evaluation: Evaluation, places: Ints) -> Ints:
        assert evaluation.records
        duals, cuts = evaluation.records.duals.copy(), self.memory.cuts
        for cut in evaluation.feasibility_cuts:
            duals[cut.group] = 0.0 if cut.ray is None else cut.ray
        own, multipliers = np.hsplit(duals, [self.tier.stage.program.rows])
        owners = cuts.owners(places).repeat(len(places) if cuts.is_shared else 1)
        multipliers = multipliers * row_scales(cuts.slopes[owners])
        return ledger.note_solves(places, own, cuts.numbers[owners], multipliers)

    def _read(self, evaluation: Evaluation, places: Ints, solutions: Solutions) -> None:
        tier, program = self.tier, self.tier.stage.program
        solutions["verdict"], solutions["is_complete"] = SOLVED, True
        solutions["own_cost"] = evaluation.objectives
        solutions["intercept"], solutions["slopes"] = evaluation.intercepts, evaluation.slopes
        solutions["verdict"][evaluation.unbounded] = UNBOUNDED
        for cut in evaluation.feasibility_cuts:
            solutions["verdict"][cut.group] = INFEASIBLE
            solutions["intercept"][cut.group], solutions["slopes"][cut.group] = cut[1:3]
        if not (records := evaluation.records):
            return
        values, thetas = np.hsplit(records.values, [program.columns])
        self.records = Records(records.objectives, values, records.duals[:, : program.rows])
        if tier.thetas:
            nodes = self.memory.first + places
            solutions["outputs"], solutions["thetas"] = values[:, tier.outputs], thetas
            solutions["own_cost"] -= thetas.sum(axis=1) * (tier.chances[tier.outcomes(nodes)] > 0)
            solutions["is_complete"] = self.memory.cuts.has_cut(places).sum(
                axis=1
            ) == tier.groups_used(nodes)


def _with_cuts(
    stage: Stage, values: Floats, outputs: Ints, cuts: CutRows, places: Ints
) -> tuple[Stage, Floats]:
    """The stage with thetas and cut rows. A theta is fixed at zero until it has a cut."""
    program, owners, thetas = stage.program, cuts.owners(places), np.arange(cuts.thetas)
    reach = np.where(cuts.has_cut(places), np.inf, 0.0)
    tables = np.concatenate([-cuts.slopes[owners], cuts.groups[owners, :, None] == thetas], axis=2)
    scales = row_scales(cuts.slopes[owners])
    tables *= scales[..., None]
    slots, terms = np.nonzero(tables.any(axis=0))
    columns = np.concatenate([outputs, program.columns + thetas])[terms]
    coefficients, intercepts = tables[:, slots, terms], cuts.intercepts[owners] * scales

    varies = (coefficients != coefficients[0]).any(axis=0)
    wider = program.with_columns(np.ones(cuts.thetas), -reach[0], reach[0])
    fixed = Matrix((cuts.slots, wider.columns), slots, columns, coefficients[0]).where(~varies)
    link = replace(stage.link, shape=(program.rows + cuts.slots, stage.link.shape[1]))
    stage = replace(stage, program=wider.with_rows(fixed, intercepts[0]), link=link)
    if len(owners) == 1:
        return stage, values
    rows = program.rows + slots[varies]
    entries = [
        stage.entries,
        Entries(np.full(len(rows), Kind.COEFFICIENT), rows, columns[varies]),
        Entries.of((Kind.RHS, program.rows + slot, NONE) for slot in range(cuts.slots)),
        Entries.of(
            (kind, NONE, program.columns + t)
            for kind in (Kind.LOWER, Kind.UPPER)
            for t in thetas.tolist()
        ),
    ]
    values = np.hstack([values, coefficients[:, varies], intercepts, -reach, reach])
    return replace(stage, entries=Entries.join(entries)), values
