"""The state of the simplex method, and what can be computed afresh from its basis."""

from typing import NamedTuple

import numpy as np

from pardecomp.lp.basis import AT_LOWER, AT_UPPER, BASIC, FIXED, FREE
from pardecomp.lp.steepness import EARNINGS, STEEP
from pardecomp.recourse.kernel.etas import (
    Etas,
    entries_used,
    new_etas,
    solve_dense,
    solve_transposed_dense,
)
from pardecomp.recourse.kernel.factorize import Elimination, factorize, new_elimination
from pardecomp.recourse.kernel.movable import Movable, new_movable
from pardecomp.recourse.kernel.sparse import Constraints, Vector, new_vector, subtract_line
from pardecomp.recourse.native.interface import Counts, Flags, Indices, Reals, kernel

_ROUNDING = 1e-13  # the share of a row's terms that its residual may be, beyond the tolerance

LENIENCE = 10.0
"""A bound that no pivot can restore may be missed by this many tolerances, as HiGHS would allow."""

# Places in `Tableau.counters`. The work is a count of entries that stands in for time.
PIVOTS, WORK, UPDATES, FACTOR_SIZE = range(4)


class Limits(NamedTuple):
    rhs: Reals
    lower: Reals
    upper: Reals


class Lp(NamedTuple):
    """The LP in hand, scaled by powers of two. Each variable has tolerances to match its scale."""

    matrix: Constraints
    cost: Reals
    limits: Limits
    primal_tolerance: Reals
    dual_tolerance: Reals


class Tableau(NamedTuple):
    """Between pivots, `etas` invert the basis that `status` and `basic` describe."""

    status: Flags
    basic: Indices  # the variable at each position
    etas: Etas
    movable: Movable
    is_large: int  # then the weights are those of steepest-edge pricing, and else of Devex
    has_boxes: int  # some variable may have two finite bounds that differ
    value: Reals  # of every variable
    reduced: Reals  # cost of every variable
    duals: Reals  # as of the last `compute_duals`
    largest_dual: Reals  # one number; rounding errors in the reduced costs grow with it
    merit: Reals  # of each position for leaving: squared violation over weight
    merit_bits: Counts  # the same bytes
    weight: Reals  # of each basic variable, for pricing
    counters: Counts
    # Scratch space.
    inverse_row: Vector
    pivot_row: Vector
    pivot_column: Vector
    candidates: Indices
    dense_row: Reals
    ratios: Reals
    score: Reals
    score_bits: Counts
    dense: Reals
    magnitude: Reals
    box: Limits
    elimination: Elimination


def new_tableau(matrix: Constraints, folds: int, *, is_large: bool, has_boxes: bool) -> Tableau:
    rows, columns, nonzeros = matrix.rows, matrix.columns, len(matrix.by_row.value) - matrix.rows
    size = rows + columns
    capacity = 4 * nonzeros + min(rows, 5000) * (min(rows, 400) + 32) + 40 * rows + 8
    return Tableau(
        status=np.zeros(size, np.int8),
        basic=np.zeros(rows, np.int32),
        etas=new_etas(rows, capacity),
        movable=new_movable(matrix, is_large=is_large),
        is_large=int(is_large),
        has_boxes=int(has_boxes),
        value=np.zeros(size),
        reduced=np.zeros(size),
        duals=np.zeros(rows + folds),
        largest_dual=np.zeros(1),
        merit=(merit := np.zeros(rows)),
        merit_bits=merit.view(np.int64),
        weight=np.ones(size),
        counters=np.zeros(4, np.int64),
        inverse_row=new_vector(rows),
        pivot_row=new_vector(size),
        pivot_column=new_vector(rows),
        candidates=np.zeros(size + 1, np.int32),
        dense_row=np.zeros(size),
        ratios=np.zeros(size + 1),
        score=(score := np.zeros(size)),
        score_bits=score.view(np.int64),
        dense=np.zeros(rows),
        magnitude=np.zeros(rows),
        box=Limits(np.zeros(rows), np.zeros(size), np.zeros(size)),
        elimination=new_elimination(rows, columns, capacity),
    )


@kernel
def refactorize(lp: Lp, tableau: Tableau) -> bool:
    fits = factorize(lp.matrix, tableau.status, tableau.basic, tableau.etas, tableau.elimination)
    tableau.counters[WORK] += (
        2 * entries_used(tableau.etas) + lp.matrix.rows + lp.matrix.columns // 2
    )
    tableau.counters[UPDATES] = 0
    tableau.counters[FACTOR_SIZE] = entries_used(tableau.etas)
    return fits


@kernel
def compute_duals(lp: Lp, tableau: Tableau) -> None:
    """The duals from the factors, and every reduced cost from the original data."""
    rows = lp.matrix.rows
    for i in range(rows):
        tableau.duals[i] = lp.cost[tableau.basic[i]]
    solve_transposed_dense(tableau.etas, tableau.duals)
    for j in range(lp.matrix.columns + rows):
        tableau.reduced[j] = lp.cost[j]
    largest = 0.0
    for i in range(rows):
        if tableau.duals[i] != 0.0:
            subtract_line(tableau.reduced, lp.matrix.by_row, i, tableau.duals[i])
            largest = max(largest, abs(tableau.duals[i]))
    tableau.largest_dual[0] = largest


@kernel
def place_nonbasic(lp: Lp, limits: Limits, tableau: Tableau) -> None:
    """Rest each non-basic variable on the finite bound that its reduced cost favours."""
    for j in range(lp.matrix.columns + lp.matrix.rows):
        lower, upper, status = limits.lower[j], limits.upper[j], tableau.status[j]
        reduced, tolerance = tableau.reduced[j], lp.dual_tolerance[j]
        favours_upper = (reduced < -tolerance) | ((status == AT_UPPER) & (reduced <= tolerance))
        has_lower = lower > -np.inf
        on_upper = (upper < np.inf) & (favours_upper | (not has_lower))
        place = AT_UPPER if on_upper else (AT_LOWER if has_lower else FREE)
        place = FIXED if lower == upper else place
        rest = upper if on_upper else (lower if has_lower else 0.0)
        tableau.status[j] = BASIC if status == BASIC else place
        tableau.value[j] = 0.0 if status == BASIC else rest


@kernel
def is_dual_feasible(lp: Lp, tableau: Tableau) -> bool:
    """No move of a non-basic variable gains, and the basic ones price out at zero."""
    faults, noise = 0, _ROUNDING * tableau.largest_dual[0]
    for j in range(lp.matrix.columns + lp.matrix.rows):
        status, reduced = tableau.status[j], tableau.reduced[j]
        tolerance = lp.dual_tolerance[j] + noise
        faults += ((status & (AT_LOWER | BASIC)) != 0) & (not reduced >= -tolerance)
        faults += ((status & (AT_UPPER | BASIC)) != 0) & (not reduced <= tolerance)
    return faults == 0


@kernel
def compute_primal(lp: Lp, limits: Limits, tableau: Tableau) -> None:
    """The basic variables' values, given the others'."""
    rows = lp.matrix.rows
    for i in range(rows):
        tableau.dense[i] = limits.rhs[i]
        tableau.value[tableau.basic[i]] = 0.0
    for k in range(_list_nonzeros(lp, tableau)):
        j = tableau.candidates[k]
        subtract_line(tableau.dense, lp.matrix.by_column, j, tableau.value[j])
    solve_dense(tableau.etas, tableau.dense)
    for i in range(rows):
        tableau.value[tableau.basic[i]] = tableau.dense[i]
        rate_position(lp, limits, tableau, i)


@kernel
def rate_position(lp: Lp, limits: Limits, tableau: Tableau, position: int) -> None:
    j = tableau.basic[position]
    violation = max(limits.lower[j] - tableau.value[j], tableau.value[j] - limits.upper[j])
    merit = violation * violation / tableau.weight[j]
    tableau.merit[position] = merit if violation > lp.primal_tolerance[j] else 0.0


@kernel
def checked_objective(lp: Lp, tableau: Tableau) -> float:
    """The cost of the values in hand, or NaN if they miss a bound or row of the original data.

    It is NaN too if a tolerated miss might matter, as `lp.steepness` defines that.
    """
    rows, lines = lp.matrix.rows, lp.matrix.by_column
    for i in range(rows):
        tableau.dense[i] = lp.limits.rhs[i]
        tableau.magnitude[i] = 0.0
    objective, earned = 0.0, 0.0
    for listed in range(_list_nonzeros(lp, tableau)):
        j = tableau.candidates[listed]
        value = tableau.value[j]
        objective += lp.cost[j] * value
        earned += abs(lp.cost[j]) * max(lp.limits.lower[j] - value, value - lp.limits.upper[j], 0.0)
        for k in range(lines.start[j], lines.start[j + 1]):
            tableau.dense[lines.place[k]] -= value * lines.value[k]
            tableau.magnitude[lines.place[k]] += abs(value * lines.value[k])
    size = 1.0 + abs(objective)
    faults = int(earned > EARNINGS * size or tableau.largest_dual[0] > STEEP * size)
    for j in range(lp.matrix.columns + rows):
        value, tolerance = tableau.value[j], LENIENCE * lp.primal_tolerance[j]
        faults += (lp.limits.lower[j] - value > tolerance) | (
            value - lp.limits.upper[j] > tolerance
        )
    for i in range(rows):
        allowed = lp.primal_tolerance[lp.matrix.columns + i] + _ROUNDING * tableau.magnitude[i]
        faults += not abs(tableau.dense[i]) <= allowed
    return objective if faults == 0 else np.nan


@kernel
def _list_nonzeros(lp: Lp, tableau: Tableau) -> int:
    count = 0
    for j in range(lp.matrix.columns + lp.matrix.rows):
        tableau.candidates[count] = j
        count += tableau.value[j] != 0.0
    return count
