"""Nodes solved one at a time by HiGHS: the plain path, and the kernel's last resort."""

import contextlib
from dataclasses import replace

import numpy as np

from pardecomp.errors import LpError
from pardecomp.lp.basis import BASIC
from pardecomp.lp.certificates import descent_direction, least_value, phase_one, verified
from pardecomp.lp.dual import DualSolver
from pardecomp.lp.solver import Solution, Solver, Verdict
from pardecomp.lp.steepness import is_exact, mild_solution
from pardecomp.model.arrays import Bytes, Floats
from pardecomp.model.entries import Kind
from pardecomp.model.folding import Folded
from pardecomp.model.program import LinearProgram
from pardecomp.model.stage import Stage
from pardecomp.recourse.batch import Batch, Evaluation, FeasibilityCut

_TOLERANCES = {"primal_feasibility_tolerance": 1e-8, "dual_feasibility_tolerance": 1e-8}
_ROOMS = (0.0, 1e-9, 1e-8, 1e-7, 1e-6)  # by which rows are widened, until an LP on the edge solves


def _solve_as_dual(program: LinearProgram) -> Solution | None:
    dual = DualSolver(program, **_TOLERANCES)
    with contextlib.suppress(LpError):
        if dual.solve() == Verdict.OPTIMAL and is_exact(program, solution := dual.solution()):
            return solution
    return None


class NodeSolver:
    """Adds nodes to one evaluation. Its HiGHS model lives no longer, so no history leaks in.

    `actual` is the stage and the values from which cuts are made. They differ from those that are
    solved only when following a ray.
    """

    def __init__(
        self, stage: Stage, batch: Batch, actual: tuple[Stage, Floats], evaluation: Evaluation
    ) -> None:
        self._stage, self._batch, self._evaluation = stage, batch, evaluation
        self._actual_stage, self._actual_values = actual
        self._solver: Solver | None = None
        self._loaded = stage.program
        self._last: Folded | None = None
        self.siblings_only = False  # whether groups have different parents
        self.as_dual = False  # whether to try each LP in Dantzig and Wolfe's form first

    def settle(self, node: int, group: int, state: Floats, ray: Floats | None = None) -> bool:
        """Solve a node, unless `ray` proves it infeasible. Returns whether it is feasible."""
        outcome = self._batch.outcome(node)
        whole = self._stage.program_at(self._batch.values[outcome], state)
        folded = self._last = Folded.of(whole, self._stage.folds, self._last)
        if (whole.lower > whole.upper).any():
            self._evaluation.tally.trickled += 1
            return self._block(group, outcome, None)
        if proof := verified(whole, folded.crossing() if ray is None else folded.ray(ray)):
            self._evaluation.tally.trickled += 1
            return self._block(group, outcome, proof.ray)
        self._evaluation.tally.highs += 1
        if self.as_dual and (solution := _solve_as_dual(whole)):
            self._add(node, group, solution)
            return True
        solver, verdict = self._solve(folded.program, self._batch.start_for(node))
        if verdict != Verdict.INFEASIBLE:
            self._take(node, group, verdict, folded)
            return True
        ray = solver.dual_ray()
        if not (proof := verified(whole, None if ray is None else folded.ray(ray))):
            shortfall, multipliers = phase_one(whole)
            if not (proof := verified(whole, multipliers)):
                return self._settle_on_the_edge(node, group, whole, shortfall)
        return self._block(group, outcome, proof.ray)

    def _settle_on_the_edge(
        self, node: int, group: int, program: LinearProgram, shortfall: Floats
    ) -> bool:
        """Infeasible by less than the tolerance, as when a state lies a hair outside a cut."""
        sizes = program.matrix.row_sizes() + 1e-4 * np.abs(program.rhs)
        for room in _ROOMS:
            wider = replace(
                program,
                rhs=program.rhs - shortfall,
                slack_lower=program.slack_lower - room * sizes,
                slack_upper=program.slack_upper + room * sizes,
            )
            folded = Folded.of(wider, self._stage.folds)
            if (verdict := self._solve(folded.program, None)[1]) != Verdict.INFEASIBLE:
                self._take(node, group, verdict, folded, program)
                return True
        raise LpError("the LP has neither a solution nor a proof of infeasibility")

    def _take(
        self,
        node: int,
        group: int,
        verdict: Verdict,
        folded: Folded,
        true: LinearProgram | None = None,
    ) -> None:
        """If the `true` program has other right-hand sides, the duals still bound it."""
        assert self._solver
        if verdict == Verdict.UNBOUNDED and descent_direction(folded.program) is None:
            verdict = self._solver.solve_leniently()
        if verdict == Verdict.OPTIMAL:
            solution, solved = mild_solution(self._solver, folded.program), folded.whole
            basis = self._solver.basis(folded.program, solution)
            self._batch.remember(node, np.append(basis, np.full(len(folded.folds.rows), BASIC)))
            duals, objective = folded.duals(solution.duals), solution.objective
            if true is not None:
                moves = np.where(
                    duals > 0,
                    np.nan_to_num(true.row_lower) - np.nan_to_num(solved.row_lower),
                    np.nan_to_num(true.row_upper) - np.nan_to_num(solved.row_upper),
                )
                objective += float(duals @ moves)
            self._add(node, group, replace(solution, objective=objective, duals=duals))
        elif self._batch.probabilities[self._batch.outcome(node)] > 0:
            self._evaluation.settled[group] = False
            self._evaluation.unbounded.append(group)

    def _solve(self, program: LinearProgram, basis: Bytes | None) -> tuple[Solver, Verdict]:
        if self._solver is None:
            self._solver = Solver(program, **_TOLERANCES)
        else:
            self._update(self._solver, program)
        self._loaded = program
        solver, tally = self._solver, self._evaluation.tally
        if basis is not None and program.columns:
            solver.set_basis(basis[: program.columns + program.rows])
        solver.pivots = solver.retries = 0
        verdict = solver.solve(cold=basis is None)
        tally.pivots += solver.pivots
        tally.retries += solver.retries
        return solver, verdict

    def _update(self, solver: Solver, new: LinearProgram) -> None:
        old = self._loaded
        if new.matrix is not old.matrix:
            solver.load(new)
            return
        lower, upper = new.row_lower, new.row_upper
        rows = np.flatnonzero((lower != old.row_lower) | (upper != old.row_upper))
        solver.set_row_bounds(rows, lower[rows], upper[rows])
        if new.cost is not old.cost:
            solver.set_costs(np.arange(new.columns), new.cost)
        if new.lower is not old.lower or new.upper is not old.upper:
            solver.set_bounds(np.arange(new.columns), new.lower, new.upper)

    def _add(self, node: int, group: int, solution: Solution) -> None:
        batch, evaluation, outcome = self._batch, self._evaluation, self._batch.outcome(node)
        objective = solution.objective
        link = self._stage.link_at(batch.values[outcome])
        evaluation.objectives[group] += batch.probabilities[outcome] * objective
        evaluation.slopes[group] -= batch.probabilities[outcome] * (
            link.transposed @ solution.duals
        )
        if records := evaluation.records:
            records.objectives[node] = objective
            records.values[node], records.duals[node] = solution.values, solution.duals

    def _block(self, group: int, outcome: int, ray: Floats | None) -> bool:
        """Record the feasibility cut of a ray; with no ray, the cut that no state meets."""
        stage, values = self._actual_stage, self._actual_values[outcome]
        cut = FeasibilityCut(group, 1.0, np.zeros(len(stage.inputs)))
        if ray is not None:
            program = stage.program.with_values(stage.entries, values)
            intercept = float(
                ray @ program.rhs
                + least_value(-(program.matrix.transposed @ ray), program.lower, program.upper)
                + least_value(-ray, program.slack_lower, program.slack_upper)
            )
            intercept += self._worst_case(group, outcome, ray)
            cut = FeasibilityCut(group, intercept, -(stage.link_at(values).transposed @ ray), ray)
        self._evaluation.feasibility_cuts.append(cut)
        self._evaluation.settled[group] = False
        return False

    def _worst_case(self, group: int, outcome: int, ray: Floats) -> float:
        """How much deeper the same ray cuts for the worst outcome at hand (Wets 3.7)."""
        entries, values = self._actual_stage.entries, self._actual_values
        rhs = entries.kinds == Kind.RHS
        if not (rhs | (entries.kinds == Kind.COST)).all():
            return 0.0
        weights = np.where(rhs, ray[entries.rows], 0.0)
        rivals = values[self._batch.outcomes_of(group)] if self.siblings_only else values
        return max(0.0, float((rivals @ weights).max() - values[outcome] @ weights))
