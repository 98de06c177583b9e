"""A HiGHS model that speaks numpy, checks every return value, and retries what fails."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from enum import Enum
from pathlib import Path
from typing import Any

import highspy
import numpy as np

from pardecomp.errors import CutShortError, InputError, LpError, SolverError
from pardecomp.lp.basis import AT_LOWER, AT_UPPER, BASIC
from pardecomp.lp.stopping import should_stop
from pardecomp.model.arrays import Bools, Bytes, Floats, Ints
from pardecomp.model.matrix import Matrix
from pardecomp.model.program import LinearProgram

SMALLEST_COEFFICIENT = 1e-12
"""HiGHS drops coefficients up to this size."""

Setting = bool | int | float | str

_Model = highspy.HighsModelStatus
_Status = highspy.HighsBasisStatus
_COLUMN_STATUS = np.array(
    [_Status.kLower, _Status.kLower, _Status.kUpper, _Status.kZero, _Status.kBasic]
)
_ROW_STATUS = _COLUMN_STATUS[[0, 2, 1, 3, 4]]  # a row is at its upper end when its slack is least


_WORTH_WATCHING = 5000  # non-zeros
_GRACE_SECONDS = 0.5  # so that a short solve, as for a last bound, always ends
_PIVOTS_PER_VARIABLE = 20
_DOUBTFUL = (_Model.kUnboundedOrInfeasible, _Model.kUnknown)
_PRIMAL: dict[str, Setting] = {"presolve": "off", "simplex_strategy": 4}
_RETRIES: tuple[dict[str, Setting], ...] = (
    {"presolve": "off"},
    _PRIMAL,
    {"presolve": "on"},
    {"presolve": "off", "solver": "ipm", "ipm_iteration_limit": 300},
    {"presolve": "off", "primal_feasibility_tolerance": 1e-7, "dual_feasibility_tolerance": 1e-7},
)
_LENIENT: tuple[dict[str, Setting], ...] = (
    {"presolve": "on"},
    {**_PRIMAL, "dual_feasibility_tolerance": 1e-7},
    {"solver": "ipm", "ipm_iteration_limit": 300, "dual_feasibility_tolerance": 1e-7},
)


class Verdict(Enum):
    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"  # and feasible
    STOPPED = "stopped"


_VERDICTS = {
    _Model.kOptimal: Verdict.OPTIMAL,
    _Model.kInfeasible: Verdict.INFEASIBLE,
    _Model.kUnbounded: Verdict.UNBOUNDED,
    _Model.kTimeLimit: Verdict.STOPPED,
    _Model.kInterrupt: Verdict.STOPPED,
    _Model.kSolutionLimit: Verdict.STOPPED,
}


@dataclass(frozen=True)
class Solution:
    objective: float
    values: Floats
    activities: Floats  # of the rows
    duals: Floats  # the objective's rate of change with each right-hand side


class _Watch:
    """Answers HiGHS's questions whether to go on."""

    def __init__(self, highs: Any) -> None:
        self.begin(None)
        for name in ("cbSimplexInterrupt", "cbIpmInterrupt", "cbMipInterrupt"):
            getattr(highs, name).subscribe(self._poll)
        highs.cbMipInterrupt.subscribe(self._compare)

    def begin(self, condition: Callable[[], bool] | None, enough: float = math.inf) -> None:
        self._condition, self._due = condition, time.perf_counter() + _GRACE_SECONDS
        self._enough, self.has_cut_short = enough, False

    def _compare(self, event: Any) -> None:
        if self._enough <= event.data_out.mip_dual_bound < math.inf:
            event.interrupt()

    def _poll(self, event: Any) -> None:
        if not self._condition and time.perf_counter() > self._due:
            self.has_cut_short |= should_stop()
        event.interrupt(self._condition() if self._condition else self.has_cut_short)


class Solver:
    """Minimises one program, which may be changed between solves. It is not thread-safe."""

    def __init__(self, program: LinearProgram, **settings: Setting) -> None:
        self.retries = 0
        self.pivots = 0
        self._condition: Callable[[], bool] | None = None
        self._watch: _Watch | None = None
        self.enough = math.inf  # a bound at which the next branch and bound ends as `STOPPED`
        self._highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        self.set(output_flag=False, threads=1, small_matrix_value=SMALLEST_COEFFICIENT)
        self.set(infinite_cost=math.inf, large_matrix_value=math.inf)
        self.set(**{"presolve": "off", **settings})
        self.load(program)

    def set(self, **settings: Setting) -> None:
        for name, value in settings.items():
            _check(self._highs.setOptionValue(name, value), f"set {name}")

    def load(self, program: LinearProgram) -> None:
        """Replace the model, and forget the basis."""
        matrix = program.matrix.transposed
        starts, order = matrix.row_order()
        self._integer = bool(program.integer.any())
        status = self._highs.passModel(
            *(program.columns, program.rows, len(order)),
            *(int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize)),
            *(program.constant, program.cost, program.lower, program.upper),
            *(program.row_lower, program.row_upper),
            *(starts, matrix.columns[order], matrix.values[order], program.integer),
        )
        _check(status, "take the model")

    def add_rows(self, rows: Matrix, lower: Floats) -> None:
        """Add `rows @ x >= lower`."""
        starts, order = rows.row_order()
        upper = np.full(len(lower), np.inf)
        sparse = starts[:-1], rows.columns[order], rows.values[order]
        _check(self._highs.addRows(len(lower), lower, upper, len(order), *sparse), "add rows")

    def delete_rows(self, rows: Ints) -> None:
        _check(self._highs.deleteRows(len(rows), rows), "delete rows")

    def add_columns(self, columns: Matrix, cost: Floats) -> None:
        """Add non-negative columns, given a column to a row of the matrix."""
        starts, order = columns.row_order()
        limits = np.zeros(len(cost)), np.full(len(cost), np.inf)
        sparse = starts[:-1], columns.columns[order], columns.values[order]
        _check(self._highs.addCols(len(cost), cost, *limits, len(order), *sparse), "add columns")

    def delete_columns(self, columns: Ints) -> None:
        _check(self._highs.deleteCols(len(columns), columns), "delete columns")

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        _check(self._highs.changeRowsBounds(len(rows), rows, lower, upper), "change rows")

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        _check(self._highs.changeColsBounds(len(columns), columns, lower, upper), "change bounds")

    def set_costs(self, columns: Ints, costs: Floats) -> None:
        _check(self._highs.changeColsCost(len(columns), columns, costs), "change costs")

    def set_basis(self, basis: Bytes) -> None:
        columns = self._highs.getNumCol()
        statuses = highspy.HighsBasis()
        statuses.col_status = _COLUMN_STATUS[basis[:columns]].tolist()
        statuses.row_status = _ROW_STATUS[basis[columns:]].tolist()
        statuses.alien = False
        _check(self._highs.setBasis(statuses), "take a basis")

    def basis(self, program: LinearProgram, solution: Solution) -> Bytes:
        """The basis behind the last solution, which was one of this program."""
        values = np.concatenate([solution.values, program.rhs - solution.activities])
        lower = np.concatenate([program.lower, program.slack_lower])
        upper = np.concatenate([program.upper, program.slack_upper])
        sides = np.where(upper - values < values - lower, AT_UPPER, AT_LOWER).astype(np.int8)
        basis = sides.copy()
        if self._highs.getNumNz():
            status, basic = self._highs.getBasicVariables()
            _check(status, "give its basis")
            basis[np.where(basic < 0, program.columns - 1 - basic, basic)] = BASIC
        else:
            basis[program.columns :] = BASIC
        if np.count_nonzero(basis == BASIC) == program.rows:
            return basis
        slow = self._highs.getBasis()  # rarely, HiGHS's quick list repeats a variable
        statuses = np.array([int(own) for own in (*slow.col_status, *slow.row_status)])
        basis = sides
        basis[np.flatnonzero(statuses == int(highspy.HighsBasisStatus.kBasic))] = BASIC
        if np.count_nonzero(basis == BASIC) != program.rows:
            raise SolverError("HiGHS gave a basis of the wrong size")
        return basis

    def basic_rows(self) -> Bools:
        """The rows whose slack is basic. Deleting them leaves the last basis intact."""
        basic, variables = np.zeros(self._highs.getNumRow(), bool), self.basic_variables()
        basic[-1 - variables[variables < 0]] = True
        return basic

    def basic_variables(self) -> Ints:
        """Columns by number, and the slack of row `i` as `-1 - i`. None, if there is no basis."""
        if not (self._highs.getNumNz() and self._highs.getBasis().valid):
            return np.zeros(0, int)
        status, variables = self._highs.getBasicVariables()
        _check(status, "give its basis")
        return np.asarray(variables)

    def solve(self, *, cold: bool = False) -> Verdict:
        """Solve from the last basis, and then by every other means before giving up."""
        if cold:
            self._highs.clearSolver()
        verdict = self._run()
        for settings in _RETRIES:
            if verdict:
                break
            self.retries += 1
            self._highs.clearSolver()
            with self.temporarily(settings):
                verdict = self._run()
        if verdict == Verdict.STOPPED and self._watch and self._watch.has_cut_short:
            raise CutShortError
        if verdict is None:
            status = self._highs.modelStatusToString(self._highs.getModelStatus())
            raise LpError(
                f"HiGHS could not solve an LP by any of its methods (status: {status}). "
                "The usual cause is coefficients of very different sizes; see `pardecomp info`"
            )
        return verdict

    def solve_leniently(self) -> Verdict:
        """For an LP that is called unbounded and has no ray: its slope is a rounding error."""
        for settings in _LENIENT:
            with self.temporarily(settings):
                if self.solve(cold=True) == Verdict.OPTIMAL:
                    return Verdict.OPTIMAL
        raise LpError("the LP has neither an optimum nor a ray")

    def solution(self) -> Solution:
        found = self._highs.getSolution()
        if not self._highs.getNumCol():
            nothing = np.zeros(self._highs.getNumRow())
            return Solution(self._highs.getObjectiveOffset()[1], np.zeros(0), nothing, nothing)
        arrays = (np.array(vector) for vector in (found.col_value, found.row_value, found.row_dual))
        return Solution(self._highs.getObjectiveValue(), *arrays)

    def has_feasible_solution(self) -> bool:
        feasible = int(highspy.SolutionStatus.kSolutionStatusFeasible)
        return bool(self._highs.getInfo().primal_solution_status == feasible)

    def integer_bound(self) -> float:
        """The lower bound that branch and bound has proved."""
        return float(self._highs.getInfo().mip_dual_bound)

    def earlier_solutions(self) -> list[Floats]:
        """Those that branch and bound improved on, if `mip_improving_solution_save` is set."""
        return [np.array(found.col_value) for found in self._highs.getSavedMipSolutions()[:-1]]

    def dual_ray(self) -> Floats | None:
        """Row multipliers that HiGHS offers as proof of infeasibility. Verify them."""
        _, found, ray = self._highs.getDualRay()
        return np.asarray(ray) if found else None

    def limit_time(self, seconds: float) -> None:
        """HiGHS counts all of an object's runs together, so the limit is an offset."""
        if seconds < math.inf:
            self.set(time_limit=self._highs.getRunTime() + max(seconds, 0.0))

    def stop_when(self, condition: Callable[[], bool]) -> None:
        """Ask this function at every iteration whether to end as `STOPPED`.

        Without one, a long solve raises `CutShortError` once its thread should stop.
        """
        self._condition = condition

    def write(self, path: Path, rows: list[str], columns: list[str], *, maximize: bool) -> None:
        for index, name in enumerate(rows):
            self._highs.passRowName(index, name)
        for index, name in enumerate(columns):
            self._highs.passColName(index, name)
        if maximize:
            self._highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
        if self._highs.writeModel(str(path)) == highspy.HighsStatus.kError:
            raise InputError(f"{path}: cannot be written")

    def _run(self) -> Verdict | None:
        highs = self._highs
        if self._condition or self._integer or highs.getNumNz() > _WORTH_WATCHING:
            self._watch = self._watch or _Watch(highs)
            self._watch.begin(self._condition, self.enough)
            self.enough = math.inf
        if not self._integer:  # a cap turns cycling into a retry
            size = highs.getNumRow() + highs.getNumCol()
            self.set(simplex_iteration_limit=min(_PIVOTS_PER_VARIABLE * size + 1000, 2**31 - 1))
        highs.run()
        if highs.getModelStatus() == _Model.kNotset:
            # An earlier HiGHS object fixed this thread's pool at another size. Adopt that size.
            self.set(threads=0)
            highs.run()
        is_known, pivots = highs.getInfoValue("simplex_iteration_count")
        self.pivots += max(pivots, 0) if is_known == highspy.HighsStatus.kOk else 0
        status = highs.getModelStatus()
        if status == _Model.kModelEmpty:
            return self._verdict_without_columns()
        is_presolved = highs.getOptionValue("presolve")[1] == "on"
        if status in _DOUBTFUL or (status == _Model.kInfeasible and is_presolved):
            return self._verdict_in_two_phases(status)
        return _VERDICTS.get(status)

    def _verdict_without_columns(self) -> Verdict:
        model = self._highs.getLp()
        worst = max([0.0, *model.row_lower_, *(-bound for bound in model.row_upper_)])
        tolerance = self._highs.getOptionValue("primal_feasibility_tolerance")[1]
        return Verdict.OPTIMAL if worst <= tolerance else Verdict.INFEASIBLE

    def _verdict_in_two_phases(self, status: highspy.HighsModelStatus) -> Verdict | None:
        """HiGHS loses its way on some unbounded models, and presolve calls others infeasible.

        Without costs the only question is feasibility. From a feasible basis, the primal simplex
        method can then only end at an optimum or on a ray.
        """
        highs = self._highs
        costs = np.array(highs.getLp().col_cost_)
        columns = np.arange(len(costs))
        self.set_costs(columns, np.zeros(len(costs)))
        highs.clearSolver()
        highs.run()
        verdict = _VERDICTS.get(highs.getModelStatus())
        self.set_costs(columns, costs)
        if verdict != Verdict.OPTIMAL:
            return verdict
        if self._integer:
            is_doubtful = status in (_Model.kUnknown, _Model.kInfeasible)
            return None if is_doubtful else Verdict.UNBOUNDED
        with self.temporarily(_PRIMAL):
            highs.run()
        verdict = _VERDICTS.get(highs.getModelStatus())
        return None if verdict == Verdict.INFEASIBLE else verdict

    @contextmanager
    def temporarily(self, settings: dict[str, Setting]) -> Iterator[None]:
        before = {name: self._highs.getOptionValue(name)[1] for name in settings}
        self.set(**settings)
        try:
            yield
        finally:
            self.set(**before)


def _check(status: highspy.HighsStatus, action: str) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError(f"HiGHS refused to {action}")
