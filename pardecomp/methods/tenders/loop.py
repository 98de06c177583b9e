"""The master takes the best mixture of the tenders so far, and its prices find the next."""

import math
from dataclasses import replace

import numpy as np

from pardecomp.errors import CutShortError, InputError
from pardecomp.lp.nearest import nearest_point
from pardecomp.lp.solver import Solver, Verdict
from pardecomp.methods.lshaped.start import solve_lshaped
from pardecomp.methods.method import Ending, OpenError
from pardecomp.methods.run import Run
from pardecomp.methods.tenders.pricing import AnyRecourse, Pricing, Tender
from pardecomp.methods.tenders.simple import SimpleRecourse
from pardecomp.model.arrays import Arrays, Floats
from pardecomp.model.entries import Kind
from pardecomp.model.matrix import Matrix
from pardecomp.model.problem import Problem
from pardecomp.model.program import LinearProgram
from pardecomp.model.rewrites.sense import without_costs
from pardecomp.results.records import Status

_GAIN = 1e-11  # relative, that a tender must promise


def solve_by_tenders(problem: Problem, run: Run) -> Ending:
    entries = problem.uncertainty.entries
    if (entries.are(Kind.COEFFICIENT) & (problem.column_stage[entries.columns] == 0)).any():
        raise InputError(
            "the method tenders needs a fixed technology matrix, and this problem has random "
            "coefficients on first-stage columns; use lshaped"
        )
    first = problem.first_program()
    if simple := SimpleRecourse.of(problem):
        run.listener.note("The recourse is simple, so each row's next tender is a quantile")
        start = nearest_point(first, np.zeros(first.columns))
        status = Status.INFEASIBLE
    else:
        aside = run.aside(max_iterations=None, start="auto")
        status, start = solve_lshaped(without_costs(problem), aside), aside.decision
    if start is None:
        return Ending(status)
    pricing: Pricing = simple or AnyRecourse(problem, run)
    try:
        master = _Master(first, pricing, run)
        master.add(simple.rays() if simple else [])
        for x in (start[: first.columns], *run.guesses):
            master.evaluate(np.append(x, np.zeros(first.columns - len(x))))
        return Ending(master.solve())
    except CutShortError:
        return Ending(run.reason_to_stop() or Status.TIME_LIMIT)
    except OpenError:
        return Ending(Status.UNBOUNDED)


class _Master:
    """Its rows are the first stage's, then the link's, and then a convexity row for each part."""

    def __init__(self, first: LinearProgram, pricing: Pricing, run: Run) -> None:
        self._first, self._pricing, self._run, link = first, pricing, run, pricing.link
        rows = replace(link, shape=(link.shape[0] + pricing.parts, first.columns))
        sides = np.append(np.zeros(link.shape[0]), np.ones(pricing.parts))
        self._links = slice(first.rows, first.rows + link.shape[0])
        program = first.with_rows(rows, sides, equal=True)
        self._solver = Solver(
            program, primal_feasibility_tolerance=1e-9, dual_feasibility_tolerance=1e-9
        )
        self._height, self._tenders = program.rows, list[Tender]()
        if saved := run.keep("tenders", self._pack):
            self.add(list(map(Tender, *(saved[name] for name in Tender._fields))))

    def add(self, tenders: list[Tender]) -> None:
        for own in tenders:
            self._solver.add_columns(
                Matrix.from_dense(self._column(own)[None, :]), np.array([own.cost])
            )
        self._tenders += tenders

    def evaluate(self, x: Floats) -> None:
        """A decision's own tenders are worth having too."""
        tenders = self._pricing.at(x)
        if (cost := sum(own.cost for own in tenders)) == -math.inf:
            raise OpenError
        if cost < math.inf:
            self._run.offer(self._first.constant + float(self._first.cost @ x) + cost, x)
            self.add(tenders)

    def solve(self) -> Status:
        """No mixture costs less than the truth, so an unbounded master proves as much."""
        run, first = self._run, self._first
        while (verdict := self._solver.solve()) == Verdict.OPTIMAL:
            solution, upper = self._solver.solution(), run.upper
            tenders, least = self._pricing.best(solution.duals[self._links])
            run.prove(solution.objective + least - solution.duals[self._links.stop :].sum())
            run.duals = solution.duals[: first.rows]
            gain = _GAIN * (1 + abs(solution.objective))
            new = [own for own in tenders if own.cost - self._column(own) @ solution.duals < -gain]
            self.evaluate(solution.values[: first.columns].clip(first.lower, first.upper))
            self.add(new)
            run.end_iteration(cuts=len(self._tenders))
            if status := run.reason_to_stop():
                return status
            if not new and run.upper == upper:
                break
        return Status.UNBOUNDED if verdict == Verdict.UNBOUNDED else Status.STALLED

    def _column(self, tender: Tender) -> Floats:
        column = np.zeros(self._height)
        column[self._links][tender.first :][: len(tender.values)] = -tender.values
        column[self._links.stop + tender.part] = not tender.is_ray
        return column

    def _pack(self) -> Arrays:
        return dict(
            zip(Tender._fields, map(np.array, zip(*self._tenders, strict=True)), strict=False)
        )
