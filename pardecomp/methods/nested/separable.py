"""Block-separable problems, with the early periods' aggregate parts in the master (Patterson 4.4).

The master and its loop are those of the L-shaped method. Its subproblems are the detailed parts of
the early nodes, and the subtrees after them, which nested decomposition solves to optimality.
"""

import numpy as np

from pardecomp.lp.solver import Solver, Verdict
from pardecomp.master.cuts import Cuts
from pardecomp.master.restricted import Master
from pardecomp.master.stabilizers import STABILIZERS
from pardecomp.methods.lshaped.loop import LShaped, keep_cuts
from pardecomp.methods.lshaped.oracle import Findings
from pardecomp.methods.method import OpenError
from pardecomp.methods.nested.loop import unbounded_if_feasible
from pardecomp.methods.nested.messages import FEASIBILITY, NO_CUT, Mode, Question
from pardecomp.methods.nested.start import protocol_layer, shards_for, spill_folder, tiers_for
from pardecomp.methods.nested.subtrees import Forest, Subtrees
from pardecomp.methods.nested.tiers import Tier, typical
from pardecomp.methods.run import Run
from pardecomp.model.arrays import Floats, Ints
from pardecomp.model.problem import Problem
from pardecomp.model.program import LinearProgram
from pardecomp.model.rewrites.lags import without_lags
from pardecomp.model.separable import Detail, separate
from pardecomp.results.records import Status


def solve_separable(problem: Problem, periods: int, run: Run, *, as_dual: bool) -> Status:
    problem = without_lags(problem)
    tiers = tiers_for(problem, run)
    parts = separate(problem, periods)
    pairs = zip(tiers[1:periods], parts.details, strict=True)
    groves = [*([_leaves(tier, detail)] for tier, detail in pairs), tiers[periods:]]
    inputs = [*(part.inputs for part in parts.details), parts.tail_inputs]
    weights = [level.probabilities for level in problem.tree().levels[1 : periods + 1]]
    make = protocol_layer("forward-first")
    forest = Forest.of(groves, shards_for(tiers, run), make, spill_folder(tiers, run))
    oracle = _Oracle(Subtrees(forest, run), inputs, weights, run, problem.stages)
    master = Master(parts.master, len(oracle.supports), oracle.supports, as_dual=as_dual)
    keep_cuts(master, run)
    run.listener.note(
        f"Tactics: a master of {parts.master.rows:,} rows and {parts.master.columns:,} columns, "
        f"{master.pool.groups:,} subproblem(s) in {forest.shards} shard(s)"
    )
    stabilize = "trust-region" if run.options.stabilize == "auto" else run.options.stabilize
    try:
        return LShaped(master, oracle, STABILIZERS[stabilize](), run).solve(
            _feasible_point(parts.master)
        )
    except OpenError:
        return unbounded_if_feasible(problem, run)


def _feasible_point(program: LinearProgram) -> Floats | None:
    """The master alone is often unbounded, and a centre to start from saves following its rays."""
    solver = Solver(program, primal_feasibility_tolerance=1e-9)
    if solver.solve() == Verdict.UNBOUNDED:
        solver.set_costs(np.arange(program.columns), np.zeros(program.columns))
    if solver.solve() != Verdict.OPTIMAL:
        return None
    return solver.solution().values.clip(program.lower, program.upper)


def _leaves(tier: Tier, detail: Detail) -> Tier:
    data = detail.stage, tier.size, detail.probabilities, detail.values, typical(detail.values)
    return Tier(
        tier.name, *data, tier.path, np.zeros(0, int), branches=0, thetas=0, shares_cuts=False
    )


class _Oracle:
    """Each root of each grove is one group of the master's cuts."""

    batches = 1

    def __init__(
        self, subtrees: Subtrees, inputs: list[Ints], weights: list[Floats], run: Run, stages: int
    ) -> None:
        self._subtrees, self._inputs, self._run, self._stages = subtrees, inputs, run, stages
        self._weights = np.concatenate(weights)
        self._width = max(table.shape[1] for table in inputs)
        self.supports = np.vstack([self._padded(table) for table in inputs])

    def examine(self, x: Floats) -> Findings:
        return self._ask(Mode.DESCEND, x, self._run.tolerance / (8 * self._stages))

    def follow(self, ray: Floats) -> Findings:
        return self._ask(Mode.RAY, ray, 0.0)

    def _ask(self, mode: Mode, x: Floats, tolerance: float) -> Findings:
        questions = [Question(mode, np.arange(len(own)), x[own], tolerance) for own in self._inputs]
        replies = self._subtrees.ask_groves(questions)
        kinds = np.concatenate([reply.kinds for reply in replies])
        costs = np.concatenate([reply.costs for reply in replies])
        is_blocking, is_known = kinds == FEASIBILITY, np.isfinite(costs)
        weights = np.where(is_blocking, 1.0, self._weights)
        cuts = Cuts(
            np.arange(len(kinds)),
            weights * np.concatenate([reply.intercepts for reply in replies]),
            weights[:, None] * np.vstack([self._padded(reply.slopes) for reply in replies]),
            is_blocking,
        )
        weighted = self._weights[is_known] * costs[is_known]
        groups = np.flatnonzero(is_known)
        return Findings(cuts.take(kinds != NO_CUT), groups, weighted, not is_known.all(), False)

    def _padded(self, table: np.ndarray) -> np.ndarray:
        return np.pad(table, ((0, 0), (0, self._width - table.shape[1])))
