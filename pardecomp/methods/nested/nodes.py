"""Solves many nodes of a tier at once, each with its cuts. No node has a solver object."""

import numpy as np

from pardecomp.errors import naming
from pardecomp.lp.basis import BASIC
from pardecomp.master.cuts import row_scales
from pardecomp.methods.nested.ledger import Ledger
from pardecomp.methods.nested.memory import INFEASIBLE, SOLVED, UNBOUNDED, Memory, Solutions, take
from pardecomp.methods.nested.tiers import Tier, typical
from pardecomp.methods.nested.widening import with_cuts
from pardecomp.model.arrays import Floats, Ints
from pardecomp.model.entries import Kind
from pardecomp.model.program import LinearProgram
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
        evaluator, values = self._evaluator(places)
        solutions = take(memory.solutions, places)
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
                tier.stage.vectors(k, values[:, : len(tier.stage.entries)])[:, tier.outputs]
                for k in (Kind.LOWER, Kind.UPPER)
            )
            solutions["outputs"] = solutions["outputs"].clip(lower, upper)
        return solutions

    def program(self, place: int) -> LinearProgram:
        """One node's LP with its cuts, at a state of zero."""
        evaluator, values = self._evaluator(np.array([place]))
        return evaluator.stage.program.with_values(evaluator.stage.entries, values[0])

    def _evaluator(self, places: Ints) -> tuple[Evaluator, Floats]:
        tier, memory = self.tier, self.memory
        outcomes = tier.outcomes(memory.first + places)
        evaluator = tier.evaluator
        values = tier.values[outcomes] if memory.values is None else memory.values[places]
        if tier.thetas:
            evaluator, values = with_cuts(tier, values, memory.cuts, places)
        if not (is_possible := tier.chances[outcomes] > 0).all():
            # A node without probability must be feasible, but its cost does not count.
            stage = evaluator.stage
            costs = stage.vectors(Kind.COST, values) * is_possible[:, None]
            values = np.hstack([values, costs])
            evaluator = Evaluator(stage.with_random_costs(), typical(values), tier.path)
        return evaluator, values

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
