"""Trickling down: from a known basis to a certified optimum, by dual simplex pivots."""

import math

import numpy as np

from pardecomp.recourse.kernel.etas import MAX_UPDATES, entries_used
from pardecomp.recourse.kernel.movable import gather_movable
from pardecomp.recourse.kernel.pivot import (
    INFEASIBLE,
    OPTIMAL,
    PAUSED,
    PIVOTED,
    UNDECIDED,
    pivot_once,
)
from pardecomp.recourse.kernel.tableau import (
    FACTOR_SIZE,
    PIVOTS,
    UPDATES,
    Limits,
    Lp,
    Tableau,
    checked_objective,
    compute_duals,
    compute_primal,
    is_dual_feasible,
    place_nonbasic,
    refactorize,
)
from pardecomp.recourse.native.interface import kernel

# How much of the tableau still holds for the LP in hand.
NOTHING, FACTORS, PRICES, DUALS = range(4)  # with DUALS, the non-basic variables are in place too

_SETBACKS = 4
_EFFORT = 3_000_000  # the variables and factors' entries, added up over the factorisations
_MOST_FILL = 3  # times the matrix's entries; HiGHS's updates are better for denser factors


@kernel
def optimize(lp: Lp, tableau: Tableau, valid: int) -> tuple[int, float]:
    """The verdict and the objective, starting from `tableau.status`.

    OPTIMAL means that the values and the duals have been checked against the original data.
    INFEASIBLE is a claim for the caller to verify. UNDECIDED covers everything else, unbounded LPs
    included. PAUSED lets the caller look up from a long solve, and go on from the same basis.
    """
    size = lp.matrix.rows + lp.matrix.columns
    entries = lp.matrix.by_row.start[lp.matrix.rows]
    most_pivots = tableau.counters[PIVOTS] + 4 * size + 50
    for j in range(size):
        tableau.weight[j] = 1.0
    setbacks, effort = 0, 0
    while setbacks < _SETBACKS and tableau.counters[PIVOTS] < most_pivots:
        if effort > _EFFORT:
            return PAUSED, np.nan
        if valid == NOTHING and not refactorize(lp, tableau):
            break
        if tableau.is_large and tableau.counters[FACTOR_SIZE] > _MOST_FILL * entries:
            break
        effort += size + tableau.counters[FACTOR_SIZE]
        if valid < PRICES:
            compute_duals(lp, tableau)
        in_phase_one = valid != DUALS and not _rests_feasibly(lp, tableau)
        limits = _phase_one_limits(lp, tableau) if in_phase_one else lp.limits
        before = tableau.counters[PIVOTS]
        verdict = _iterate(lp, limits, tableau)
        has_pivoted = tableau.counters[PIVOTS] > before
        valid = NOTHING
        if verdict == PIVOTED:
            continue
        if verdict == INFEASIBLE and not in_phase_one:
            return INFEASIBLE, np.nan
        if verdict == OPTIMAL and in_phase_one:
            valid = FACTORS
        elif verdict == OPTIMAL:
            if has_pivoted:
                compute_duals(lp, tableau)
            objective = checked_objective(lp, tableau)
            if not math.isnan(objective) and (not has_pivoted or is_dual_feasible(lp, tableau)):
                return OPTIMAL, objective
        setbacks += 1
    return UNDECIDED, np.nan


@kernel
def _rests_feasibly(lp: Lp, tableau: Tableau) -> bool:
    """Whether the basis is dual feasible once the non-basic variables are on the right bounds."""
    place_nonbasic(lp, lp.limits, tableau)
    return is_dual_feasible(lp, tableau)


@kernel
def _phase_one_limits(lp: Lp, tableau: Tableau) -> Limits:
    """Box every variable, so that any basis is dual feasible.

    With finite bounds at 0, infinite ones at 1 and no right-hand side, the optimum is minus the
    least sum of dual infeasibilities. So an optimal basis suits the real LP if any basis does.
    """
    box = tableau.box
    for j in range(lp.matrix.rows + lp.matrix.columns):
        box.lower[j] = 0.0 if lp.limits.lower[j] > -np.inf else -1.0
        box.upper[j] = 0.0 if lp.limits.upper[j] < np.inf else 1.0
    place_nonbasic(lp, box, tableau)
    return box


@kernel
def _iterate(lp: Lp, limits: Limits, tableau: Tableau) -> int:
    """Pivot to a verdict, or return PIVOTED once the factors are due for renewal."""
    compute_primal(lp, limits, tableau)
    gather_movable(tableau.movable, lp.matrix, tableau.status)
    rows, counters = lp.matrix.rows, tableau.counters
    most_entries = min(tableau.etas.capacity - rows, 3 * counters[FACTOR_SIZE] + 8 * rows + 32)
    verdict = PIVOTED
    while verdict == PIVOTED:
        if counters[UPDATES] >= MAX_UPDATES or entries_used(tableau.etas) >= most_entries:
            return PIVOTED if counters[UPDATES] else UNDECIDED
        verdict = pivot_once(lp, limits, tableau)
    return verdict
