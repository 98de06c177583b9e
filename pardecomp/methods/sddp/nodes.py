"""Solves nodes of one stage and Markov state, with its cuts, through the compiled path."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from pardecomp.errors import LpError, naming
from pardecomp.lp.basis import slack_basis
from pardecomp.master.cuts import row_scales
from pardecomp.methods.sddp.future import Future, Model
from pardecomp.methods.sddp.horizon import Period
from pardecomp.methods.sddp.hull import Hull
from pardecomp.methods.sddp.lagrangian import FreeState
from pardecomp.model.arrays import Bytes, Floats
from pardecomp.model.entries import Kind
from pardecomp.model.matrix import Matrix
from pardecomp.model.stage import Stage
from pardecomp.recourse.batch import Batch, Records, Tally
from pardecomp.recourse.evaluator import Evaluator
from pardecomp.recourse.integers import solve_nodes

SOLVED, INFEASIBLE, UNBOUNDED = range(3)
_PART_OF_PROOF = 1e-9


def _nothing() -> Floats:
    return np.zeros(0)


class Conflict(NamedTuple):
    """Why a node is infeasible: its own rows, and the feasibility cut that weighs most, if any."""

    rows: list[int]
    cut: int | None


@dataclass
class Solved:
    """A node to a row. The cut is in the node's state; for an infeasible one, a feasibility cut."""

    verdicts: Bytes
    objectives: Floats  # with the model's future cost
    intercepts: Floats
    slopes: Floats
    conflicts: dict[int, Conflict] = field(default_factory=dict)
    variances: Floats = field(default_factory=_nothing)  # if the cuts are estimates
    own_costs: Floats = field(default_factory=_nothing)  # from here on, if the nodes were recorded
    outputs: Floats = field(default_factory=_nothing)
    values: Floats = field(default_factory=_nothing)
    duals: Floats = field(default_factory=_nothing)
    cut_duals: Floats = field(default_factory=_nothing)

    @classmethod
    def join(cls, parts: list["Solved"]) -> "Solved":
        if len(parts) == 1:
            return parts[0]
        starts = np.cumsum([0, *(len(part.verdicts) for part in parts)]).tolist()
        conflicts = {
            start + node: conflict
            for start, part in zip(starts, parts, strict=False)
            for node, conflict in part.conflicts.items()
        }
        names = vars(parts[0]).keys() - {"conflicts"}
        arrays = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        return cls(conflicts=conflicts, **arrays)

    def brief(self) -> "Solved":
        """Without the tables that the master has no use for."""
        return replace(self, values=np.zeros(0), duals=np.zeros(0), cut_duals=np.zeros(0))


class NodeLp:
    """Every solve starts from the slack basis, so its result depends on its arguments alone."""

    def __init__(self, period: Period, model: Model | Hull, path: str) -> None:
        self.period, self.version = period, model.version
        if isinstance(model, Hull):
            self.stage = model.added_to(period.stage, period.outputs)
            self.model = Future(0, len(period.outputs)).model
        else:
            self.stage, self.model = _with_cuts(period, model), model
        self._evaluator = Evaluator(self.stage, period.typical, path)

    def solve(
        self,
        states: Floats,
        values: Floats,
        tally: Tally,
        *,
        record: bool = False,
        ray: bool = False,
        for_cuts: bool = False,
        is_possible: Floats | None = None,
    ) -> Solved:
        """A node that is not possible must be feasible, but its cost counts for nothing."""
        count, program, states = len(values), self.stage.program, np.ascontiguousarray(states)
        weights = np.ones(count) if is_possible is None else is_possible
        basis = slack_basis(program.rows, program.columns)
        batch = Batch(weights, values, np.arange(count + 1), basis)
        solve = self._evaluator.follow if ray else partial(self._evaluator.evaluate, record=record)
        with naming(lambda place: f"{self.period.name} at the state {states[place].tolist()}"):
            found = solve(batch, states)
        tally.add(found.tally)

        verdicts = np.zeros(count, np.int8)
        verdicts[found.unbounded] = UNBOUNDED
        solved = Solved(verdicts, found.objectives, found.intercepts, found.slopes)
        for cut in found.feasibility_cuts:
            verdicts[cut.group], solved.conflicts[cut.group] = INFEASIBLE, self._conflict(cut.ray)
            solved.intercepts[cut.group], solved.slopes[cut.group] = cut.intercept, cut.slope
        if program.integer.any() and not ray:
            self._keep_whole(solved, batch, states, found.records, tally)
            if for_cuts and states.shape[1]:
                self._strengthen(solved, batch, states, tally)
        if records := found.records:
            own = self.period.stage
            solved.values, thetas = np.hsplit(records.values, [own.program.columns])
            solved.own_costs = records.objectives - thetas.sum(axis=1)
            solved.duals, of_cuts = np.hsplit(records.duals, [own.program.rows])
            solved.cut_duals = of_cuts * row_scales(self.model.cuts.slopes)
            if not ray:  # a state a hair outside its bounds can make the next stage infeasible
                limits = (own.vectors(kind, values) for kind in (Kind.LOWER, Kind.UPPER))
                solved.values = solved.values.clip(*limits)
            solved.outputs = solved.values[:, self.period.outputs]
        return solved

    def _keep_whole(
        self, solved: Solved, batch: Batch, states: Floats, records: Records | None, tally: Tally
    ) -> None:
        """The MIPs' solutions replace the LPs'. The prices and the cuts stay the LPs' own."""
        found, domain = solve_nodes(self._evaluator, batch, states), self.period.domain
        tally.add(found.tally)
        is_blocked = (found.costs == np.inf) & (solved.verdicts != INFEASIBLE)
        if is_blocked.any():
            is_told = domain.is_binary[: len(domain.lower)] | (domain.lower == domain.upper)
            is_told[domain.digits[0]] = True
            if not is_told.all():
                raise LpError(
                    f"stage {self.period.name!r} has no whole solution at some state, and only "
                    "states of bounded integers can be excluded for that; add a penalised slack"
                )
            solved.verdicts[is_blocked] = INFEASIBLE
            solved.slopes[is_blocked] = towards = domain.towards(states[is_blocked])
            solved.intercepts[is_blocked] = 1 - (towards * states[is_blocked]).sum(axis=1)
            solved.conflicts |= dict.fromkeys(
                np.flatnonzero(is_blocked).tolist(), Conflict([], None)
            )
        known = solved.verdicts == SOLVED
        solved.objectives[known] = batch.probabilities[known] * found.costs[known]
        if records:
            records.objectives[known], records.values[known] = (
                found.costs[known],
                found.values[known],
            )

    def _strengthen(self, solved: Solved, batch: Batch, states: Floats, tally: Tally) -> None:
        nodes = np.flatnonzero((solved.verdicts == SOLVED) & (batch.probabilities > 0))
        if len(nodes):
            given = (
                batch.values[nodes],
                states[nodes],
                solved.objectives[nodes],
                solved.slopes[nodes],
            )
            intercepts, slopes = self._free.cuts(*given, tally)
            is_cut = np.isfinite(intercepts)
            solved.intercepts[nodes[is_cut]] = intercepts[is_cut]
            solved.slopes[nodes[is_cut]] = slopes[is_cut]

    @cached_property
    def _free(self) -> FreeState:
        return FreeState(self.stage, self.period.domain, self.period.typical, self._evaluator.path)

    def _conflict(self, ray: Floats | None) -> Conflict:
        if ray is None:
            return Conflict([], None)
        own = np.abs(ray[: len(self.period.row_names)])
        of_cuts = np.abs(ray[self.period.stage.program.rows :])
        blocking = of_cuts[np.flatnonzero(self.model.cuts.feasibility)]
        cut = int(blocking.argmax()) if blocking.max(initial=0.0) > _PART_OF_PROOF else None
        return Conflict(np.flatnonzero(own > _PART_OF_PROOF).tolist(), cut)


def _with_cuts(period: Period, model: Model) -> Stage:
    """A theta is fixed at zero until it has a cut, so no bound on the future is ever guessed."""
    stage, cuts, reach = period.stage, model.cuts, np.where(model.has_cut, np.inf, 0.0)
    wider = stage.program.with_columns(np.ones(model.thetas), -reach, reach)
    owned = (cuts.groups[:, None] == np.arange(model.thetas)) & ~cuts.feasibility[:, None]
    scales = row_scales(cuts.slopes)
    terms = Matrix.from_dense(np.hstack([-cuts.slopes, owned]) * scales[:, None])
    columns = np.concatenate([period.outputs, stage.program.columns + np.arange(model.thetas)])
    rows = Matrix((len(owned), wider.columns), terms.rows, columns[terms.columns], terms.values)
    program = wider.with_rows(rows, cuts.intercepts * scales)
    link = replace(stage.link, shape=(program.rows, stage.link.shape[1]))
    return replace(stage, program=program, link=link)
