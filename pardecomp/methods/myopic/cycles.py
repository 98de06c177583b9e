"""The myopic dual-primal cycling algorithm (Patterson 4.5 and appendix B).

A primal pass solves each node with no thought for the future, which gives a feasible policy. A dual
pass prices each node's columns by its children's duals, which gives a lower bound. Those prices are
one cut, so this is nested decomposition in which a node keeps only its latest cut. It is quick and
small, and its gap need not close. A node that is unbounded at its prices gets cuts along its rays.
"""

from functools import partial

import numpy as np

from pardecomp.errors import CutShortError
from pardecomp.methods.method import OpenError, VerdictError
from pardecomp.methods.nested.layer import Layer
from pardecomp.methods.nested.loop import NO_STATE, ROOT, unbounded_if_feasible
from pardecomp.methods.nested.memory import INFEASIBLE, Solutions
from pardecomp.methods.nested.messages import Below, Mode, Question, Reply
from pardecomp.methods.nested.nodes import Nodes
from pardecomp.methods.nested.start import plant, tiers_for
from pardecomp.methods.nested.tiers import Tier
from pardecomp.methods.run import Run
from pardecomp.model.arrays import Floats, Ints
from pardecomp.model.problem import Problem
from pardecomp.model.rewrites.lags import without_lags
from pardecomp.results.records import Status


class ObstacleError(VerdictError):
    """A node that the myopic method cannot get past."""


class MyopicLayer(Layer):
    """The heuristic (4.5.3) lets the tail half of a cycle see what the lead half found.

    When primals lead, the dual pass then solves a node at its last state rather than at zero. When
    duals lead, the primal pass keeps the prices.
    """

    def __init__(
        self, nodes: Nodes, next_tier: Tier | None, below: Below | None, variant: str
    ) -> None:
        super().__init__(nodes, next_tier, below, "fast")
        self._keeps_prices = variant == "duals-heuristic"
        self._keeps_states = variant == "primals-heuristic"

    def ask(self, question: Question) -> Reply:
        places, states = question.nodes - self.memory.first, question.states
        if question.mode == Mode.RAY:
            return super().ask(question)
        if question.mode == Mode.DUALS:
            if self.tier.thetas:
                self.price(places, np.zeros((len(places), len(self.tier.outputs))), Mode.DUALS)
            return self._reply(self._solve(places, states), np.full(len(places), np.inf))
        solutions = self.primal_step(places, states, keep_prices=self._keeps_prices)
        costs = solutions["own_cost"].copy()
        if self.tier.thetas:
            costs += self.price(places, solutions["outputs"], Mode.DESCEND)
            solutions = self._dual_step(places, states)
        return self._reply(solutions, costs)

    def primal_step(self, places: Ints, states: Floats, *, keep_prices: bool) -> Solutions:
        if self.tier.thetas and not keep_prices:
            self.memory.cuts.clear(self.memory.cuts.owners(places))
        solutions = self._solve(places, states)
        for stuck in places[solutions["verdict"] == INFEASIBLE][:1]:
            raise ObstacleError(
                f"node {self.memory.first + stuck} of {self.tier.name} is infeasible after its "
                "parent's decision, so the recourse is not relatively complete"
            )
        return solutions

    def price(self, places: Ints, outputs: Floats, mode: Mode) -> Floats:
        """Give each node the one cut of its children's duals. Returns the children's costs."""
        children, reply = self.ask_children(mode, places, outputs, 0.0)
        future, cuts = self.future(children, reply, len(places)), self.memory.cuts
        given = future.is_cut[:, 0]
        cuts.clear(places)
        cuts.replace(places[given], future.intercepts[given, 0], future.slopes[given, 0])
        return future.costs

    def _dual_step(self, places: Ints, states: Floats) -> Solutions:
        """Duals from any state are dual feasible. Where zero is infeasible, the real one serves."""
        solutions = self._solve(places, states * self._keeps_states)
        if (redo := solutions["verdict"] == INFEASIBLE).any():
            solutions[redo] = self._solve(places[redo], states[redo])
        return solutions


def solve_myopic(problem: Problem, run: Run) -> Status:
    problem, variant = without_lags(problem), run.options.variant
    tiers = tiers_for(problem, run, thetas=1, share=False)
    root = plant(tiers, partial(MyopicLayer, variant=variant), run)
    assert isinstance(root, MyopicLayer)
    try:
        if root.refresh(ROOT, NO_STATE, 0.0)["verdict"][0] == INFEASIBLE:
            return Status.INFEASIBLE
        if variant.startswith("duals"):
            root.ask(Question(Mode.DUALS, ROOT, NO_STATE, 0.0))
        return _cycle(root, problem.core.constant, run)
    except CutShortError:
        return run.reason_to_stop() or Status.TIME_LIMIT
    except OpenError:
        return unbounded_if_feasible(problem, run)
    except ObstacleError as obstacle:
        run.listener.note(f"The myopic method cannot go on: {obstacle}; use --method nested")
        return Status.STALLED


def _cycle(root: MyopicLayer, constant: float, run: Run) -> Status:
    """The root's dual subproblem also gives the decision that the next primal pass starts from."""
    program = root.tier.stage.program
    solution = root.primal_step(ROOT, NO_STATE, keep_prices=True)
    while True:
        assert root.nodes.records
        before = run.lower, run.upper
        decision = root.nodes.records.values[0].clip(program.lower, program.upper)
        future = root.price(ROOT, solution["outputs"], Mode.DESCEND)
        run.offer(constant + float(solution["own_cost"][0] + future[0]), decision)
        solution = root.primal_step(ROOT, NO_STATE, keep_prices=True)
        if solution["is_complete"][0]:
            run.prove(constant + float(solution["intercept"][0]))
        run.end_iteration(cuts=1)
        if status := run.reason_to_stop():
            return status
        if run.lower <= before[0] + run.tolerance and run.upper >= before[1] - run.tolerance:
            run.listener.note("The myopic bounds improve no more; --method nested closes the gap")
            return Status.STALLED
