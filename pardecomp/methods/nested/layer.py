"""The nodes of one stage, as subproblems of the stage above and masters of the stage below."""

from typing import NamedTuple

import numpy as np

from pardecomp.errors import LpError
from pardecomp.lp.certificates import descent_direction
from pardecomp.methods.method import OpenError
from pardecomp.methods.nested.cuts import BLOCKING, Candidates
from pardecomp.methods.nested.ledger import Ledger, Shares
from pardecomp.methods.nested.memory import (
    INFEASIBLE,
    SOLVED,
    UNBOUNDED,
    UNSOLVED,
    Solutions,
    put,
    take,
)
from pardecomp.methods.nested.messages import (
    FEASIBILITY,
    NO_CUT,
    OPTIMALITY,
    Below,
    Mode,
    Question,
    Reply,
)
from pardecomp.methods.nested.nodes import Nodes
from pardecomp.methods.nested.tiers import Children, Tier
from pardecomp.model.arrays import Bools, Floats, Ints, distinct
from pardecomp.recourse.batch import Records

_SAME_STATE = 1e-12  # relative
_SAME_DIGITS = 11


class Future(NamedTuple):
    """The children's replies, weighted and added up by parent and theta."""

    costs: Floats
    intercepts: Floats
    slopes: Floats
    is_cut: Bools


class Visit(NamedTuple):
    """What one pass found for each node."""

    costs: Floats  # of its subtree, under the decisions that it had before the pass
    is_blocked: Bools  # a child was infeasible
    is_cut_off: Bools  # the children's cuts raise its model at those decisions


class Layer:
    """`protocol` is a value of the option of that name (Patterson 4.4.2)."""

    def __init__(
        self, nodes: Nodes, next_tier: Tier | None, below: Below | None, protocol: str
    ) -> None:
        self.nodes, self.tier, self.memory = nodes, nodes.tier, nodes.memory
        self._next_tier, self._below, self._protocol = next_tier, below, protocol
        self.has_learned = False

    def ask(self, question: Question) -> Reply:
        places, self.has_learned = question.nodes - self.memory.first, False
        if question.mode == Mode.RAY:
            return self._follow(places, question.states)
        if question.mode == Mode.RECORD:
            return self._record(places, question.states)
        if question.mode == Mode.PRICES:
            return self._prices(question.shares)
        solutions = self.refresh(places, question.states, question.tolerance)
        costs = np.full(len(places), np.inf)
        if self._below is None:
            costs = np.where(solutions["verdict"] == SOLVED, solutions["own_cost"], np.inf)
        elif question.mode == Mode.DESCEND:
            solutions = self._descend(places, solutions, costs, question.tolerance)
        return self._reply(solutions, costs)

    def refresh(self, places: Ints, states: Floats, tolerance: float) -> Solutions:
        """The nodes' solutions. Only a new state, or a cut that it violates, makes a node solve."""
        solutions, cuts = take(self.memory.solutions, places), self.memory.cuts
        has_moved = np.abs(states - solutions["state"]) > _SAME_STATE * (1 + np.abs(states))
        is_stale = (solutions["verdict"] == UNSOLVED) | has_moved.any(axis=1)
        if cuts.slots:
            excesses = cuts.excesses(places, solutions["outputs"], solutions["thetas"], tolerance)
            is_outdated = (excesses > 0).any(axis=1) | ~solutions["is_complete"]
            is_stale |= is_outdated & (solutions["verdict"] == SOLVED)
        if is_stale.any():
            fresh = self._solve(places[is_stale], states[is_stale])
            put(self.memory.solutions, places[is_stale], fresh)
            if is_stale.all():
                return fresh
            put(solutions, is_stale, fresh)
        return solutions

    def visit(self, places: Ints, solutions: Solutions, tolerance: float) -> Visit:
        """One pass down from feasible nodes, and back with cuts."""
        outputs = solutions["outputs"]
        if self._protocol != "backward-first":
            visit = self.consult(places, outputs, Mode.DESCEND, tolerance)
        else:
            visit = self.consult(places, outputs, Mode.PEEK, tolerance)
            if (deeper := ~visit.is_cut_off & ~visit.is_blocked).any():
                further = self.consult(places[deeper], outputs[deeper], Mode.DESCEND, tolerance)
                for whole, part in zip(visit, further, strict=True):
                    whole[deeper] = part
        return visit._replace(costs=solutions["own_cost"] + visit.costs)

    def consult(self, places: Ints, outputs: Floats, mode: Mode, tolerance: float) -> Visit:
        """Ask the children about these outputs, and take their cuts. The costs are theirs alone."""
        chosen = stands_for = np.arange(len(places))
        if self.tier.shares_cuts:
            chosen, stands_for = distinct(outputs.round(_SAME_DIGITS))
        places, outputs, cuts = places[chosen], outputs[chosen], self.memory.cuts
        children, reply = self.ask_children(mode, places, outputs, tolerance)
        future, along_ray = self.future(children, reply, len(places)), mode == Mode.RAY

        is_blocked, is_cut_off = np.zeros((2, len(places)), bool)
        of_cells, of_children = self._note_cuts(children, reply, len(places))
        for group in range(self.tier.thetas):
            given = np.flatnonzero(future.is_cut[:, group])
            lines = (
                future.intercepts[given, group],
                future.slopes[given, group],
                of_cells[given, group],
            )
            candidates = Candidates(places[given], outputs[given], *lines)
            is_cut_off[given] |= cuts.offer(group, candidates, tolerance, along_ray=along_ray)
        if len(deepest := _deepest_blocking(children, reply, outputs, along_ray)):
            given = children.parents[deepest]
            lines = reply.intercepts[deepest], reply.slopes[deepest], of_children[deepest]
            candidates = Candidates(places[given], outputs[given], *lines)
            is_blocked[given] = cuts.offer(BLOCKING, candidates, tolerance, along_ray=along_ray)
        self.has_learned |= reply.has_learned or bool((is_blocked | is_cut_off).any())
        return Visit(future.costs[stands_for], is_blocked[stands_for], is_cut_off[stands_for])

    def ask_children(
        self, mode: Mode, places: Ints, outputs: Floats, tolerance: float
    ) -> tuple[Children, Reply]:
        assert self._below
        children = self.tier.children(self.memory.first + places)
        question = Question(mode, children.nodes, outputs[children.parents], tolerance)
        return children, self._below.ask(question)

    def chances_of(self, children: Children) -> Floats:
        assert self._next_tier
        return self._next_tier.chances[self._next_tier.outcomes(children.nodes)]

    def prices_below(self, ledger: Ledger, of_cut: Floats, places: Ints) -> list[Records]:
        """The duals of all later nodes, given the weights of the cuts in a ledger."""
        if self._below is None:
            return []
        shares = ledger.trace(of_cut, self.tier.children(self.memory.first + places).nodes)
        return self._below.ask(Question.for_prices(shares)).records

    def future(self, children: Children, reply: Reply, parents: int) -> Future:
        chances, shape = self.chances_of(children), (parents, self.tier.thetas)
        cells = children.parents * shape[1] + children.groups
        firsts = np.flatnonzero(np.diff(cells, prepend=-1))

        def by_cell(terms: Floats) -> Floats:
            sums = np.zeros((parents * shape[1], *terms.shape[1:]))
            sums[cells[firsts]] = np.add.reduceat(terms, firsts)
            return sums.reshape(*shape, *terms.shape[1:])

        is_known = np.isfinite(reply.costs)
        costs = np.where(is_known, chances * np.where(is_known, reply.costs, 0.0), np.inf)
        lacking = by_cell(1.0 * (reply.kinds != OPTIMALITY))
        return Future(
            costs=by_cell(costs).sum(axis=1),
            intercepts=by_cell(chances * reply.intercepts),
            slopes=by_cell(chances[:, None] * reply.slopes),
            is_cut=(lacking == 0) & (by_cell(np.ones(len(cells))) > 0),
        )

    def _descend(
        self, places: Ints, solutions: Solutions, costs: Floats, tolerance: float
    ) -> Solutions:
        """Pass down and back, again while a node is blocked; forward first, until it is optimal."""
        states, pending = solutions["state"].copy(), np.flatnonzero(solutions["verdict"] == SOLVED)
        self.memory.cuts.age(places, solutions["outputs"], solutions["thetas"])
        while len(pending):
            visit = self.visit(places[pending], take(solutions, pending), tolerance)
            costs[pending] = np.minimum(costs[pending], visit.costs)
            solutions = self.refresh(places, states, tolerance)
            again = visit.is_blocked | (visit.is_cut_off & (self._protocol == "forward-first"))
            pending = pending[again & (solutions["verdict"][pending] == SOLVED)]
        return solutions

    def _solve(self, places: Ints, states: Floats, *, ray: bool = False) -> Solutions:
        solutions = self.nodes.solve(places, states, ray=ray)
        while (is_open := solutions["verdict"] == UNBOUNDED).any():
            # Shared cuts may serve the other open nodes too.
            for place in places[is_open][: 1 if self.tier.shares_cuts else None].tolist():
                self._cut_off_ray(place)
            solutions[is_open] = self.nodes.solve(places[is_open], states[is_open], ray=ray)
        return solutions

    def _cut_off_ray(self, place: int) -> None:
        """Follow an unbounded node's steepest ray down its subtree (Patterson 4.2.3).

        If that yields no new cut, the node's model is exact along the ray, and so the cost falls.
        """
        if self._below is None:
            raise OpenError
        direction = descent_direction(self.nodes.program(place))
        if direction is None:
            raise LpError(f"a node of {self.tier.name} is unbounded, but has no ray")
        own = direction[: self.tier.stage.program.columns]
        outputs = own[None, self.tier.outputs] / np.abs(own).max()
        visit = self.consult(np.array([place]), outputs, Mode.RAY, 0.0)
        if not (visit.is_cut_off | visit.is_blocked).any():
            if np.isinf(visit.costs).any():
                raise LpError(f"no cut stops a ray of a node of {self.tier.name}")
            raise OpenError

    def _follow(self, places: Ints, directions: Floats) -> Reply:
        """As forward first, on the recession LPs. The nodes keep the cuts but not the solutions."""
        solutions = self._solve(places, directions, ray=True)
        costs = np.where(solutions["verdict"] == SOLVED, solutions["own_cost"], np.inf)
        while self._below and (alive := solutions["verdict"] == SOLVED).any():
            visit = self.consult(places[alive], solutions["outputs"][alive], Mode.RAY, 0.0)
            costs[:] = np.inf
            costs[alive] = solutions["own_cost"][alive] + visit.costs
            if not (visit.is_cut_off | visit.is_blocked).any():
                break
            solutions = self._solve(places, directions, ray=True)
        return self._reply(solutions, np.where(solutions["verdict"] == SOLVED, costs, np.inf))

    def _record(self, places: Ints, states: Floats) -> Reply:
        solutions = self.nodes.solve(places, states, record=True)
        reply = self._reply(
            solutions, np.where(solutions["verdict"] == SOLVED, solutions["own_cost"], np.inf)
        )
        assert self.nodes.records
        reply.records = [self.nodes.records]
        self.memory.solutions[places] = solutions  # so that the next descent tries this very policy
        self.memory.solutions["verdict"][places[solutions["verdict"] == UNBOUNDED]] = UNSOLVED
        if self._below:
            children, later = self.ask_children(Mode.RECORD, places, solutions["outputs"], 0.0)
            reply.costs += self.future(children, later, len(places)).costs
            reply.records += later.records
        return reply

    def _note_cuts(self, children: Children, reply: Reply, parents: int) -> tuple[Ints, Ints]:
        """Numbers for the optimality cuts by parent and theta, and for each child's own cut."""
        shape, count = (parents, self.tier.thetas), len(children.nodes)
        if (ledger := self.memory.ledger) is None:
            return np.full(shape, -1), np.full(count, -1)
        shares = Shares(children.nodes, reply.solves, self.chances_of(children))
        cells = ledger.note_cuts(
            parents * shape[1], children.parents * shape[1] + children.groups, shares
        )
        own = ledger.note_cuts(count, np.arange(count), shares._replace(weights=np.ones(count)))
        return cells.reshape(shape), own

    def _prices(self, shares: Shares) -> Reply:
        ledger, count = self.memory.ledger, len(self.memory.solutions)
        assert ledger
        duals = np.zeros((count, self.tier.stage.program.rows))
        later = self.prices_below(ledger, ledger.mix(shares, duals), np.arange(count))
        reply = self._reply(self.memory.solutions, np.zeros(count))
        reply.records = [Records(reply.costs, np.zeros((count, 0)), duals), *later]
        return reply

    def _reply(self, solutions: Solutions, costs: Floats) -> Reply:
        kinds = np.where(
            (solutions["verdict"] == SOLVED) & solutions["is_complete"], OPTIMALITY, NO_CUT
        )
        kinds[solutions["verdict"] == INFEASIBLE] = FEASIBILITY
        cut = solutions["intercept"], solutions["slopes"]
        return Reply(costs, kinds.astype(np.int8), *cut, solutions["solve"], self.has_learned)


def _deepest_blocking(children: Children, reply: Reply, outputs: Floats, along_ray: bool) -> Ints:
    """For each parent that has infeasible children, the one whose cut is violated most."""
    blocking = np.flatnonzero(reply.kinds == FEASIBILITY)
    parents = children.parents[blocking]
    depths = np.einsum("nd,nd->n", reply.slopes[blocking], outputs[parents])
    order = np.lexsort((-depths - reply.intercepts[blocking] * (not along_ray), parents))
    deepest: Ints = blocking[order[np.diff(parents[order], prepend=-1) > 0]]
    return deepest
