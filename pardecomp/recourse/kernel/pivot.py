"""One iteration of the bounded dual simplex method.

The basis is dual feasible before and after. Devex pricing picks the leaving variable. The ratio
test is Harris's, with bound flipping: it passes a group of boxed variables, sending each to its
other bound, whenever the leaving variable would still be infeasible afterwards.
"""

import numpy as np

from pardecomp.lp.basis import AT_LOWER, AT_UPPER, BASIC, FIXED, FREE
from pardecomp.recourse.kernel.dense_row import (
    SMALLEST_PIVOT,
    choose_entering,
    is_dense,
    price_densely,
)
from pardecomp.recourse.kernel.etas import link, push_update, solve, solve_transposed
from pardecomp.recourse.kernel.movable import exchange
from pardecomp.recourse.kernel.sparse import (
    NONE,
    add_line,
    add_range,
    clear,
    place_of_largest,
    set_unit,
)
from pardecomp.recourse.kernel.tableau import (
    LENIENCE,
    PIVOTS,
    UPDATES,
    WORK,
    Limits,
    Lp,
    Tableau,
    rate_position,
)
from pardecomp.recourse.native.interface import kernel

PIVOTED, OPTIMAL, INFEASIBLE, UNDECIDED, PAUSED = range(5)
_PIVOT_WORK = 40  # however sparse it is
_LEAST_WEIGHT = 1e-4
_FEW_CANDIDATES = 24
_AGREEMENT = 1e-7  # between a pivot as computed along its row and along its column


@kernel
def pivot_once(lp: Lp, limits: Limits, tableau: Tableau) -> int:
    """On INFEASIBLE, `inverse_row` is the proof. On UNDECIDED, the factors need renewing."""
    position = place_of_largest(tableau.merit_bits, lp.matrix.rows)
    if position == NONE:
        return OPTIMAL
    leaving = tableau.basic[position]
    too_high = tableau.value[leaving] > limits.upper[leaving]
    bound = limits.upper[leaving] if too_high else limits.lower[leaving]
    excess = abs(tableau.value[leaving] - bound) - lp.primal_tolerance[leaving]

    link(tableau.etas)
    set_unit(tableau.inverse_row, position)
    solve_transposed(tableau.etas, tableau.inverse_row)
    if tableau.is_large and _is_underweight(tableau, leaving):
        rate_position(lp, limits, tableau, position)
        return PIVOTED
    sign, densely = 1.0 if too_high else -1.0, is_dense(lp, tableau)
    if densely:
        price_densely(lp, tableau, sign)
        entering, flips, row = choose_entering(lp, tableau), 0, tableau.dense_row
    else:
        _price_row(tableau, sign)
        (entering, flips), row = _ratio_test(lp, limits, tableau, excess), tableau.pivot_row.value
    if entering == NONE:
        if excess > (LENIENCE - 1) * lp.primal_tolerance[leaving]:
            return INFEASIBLE
        tableau.merit[position] = 0.0
        return PIVOTED
    if flips:
        _flip_bounds(lp, limits, tableau, flips)

    column = tableau.pivot_column
    clear(column)
    add_line(column, lp.matrix.by_column, entering, 1.0)
    solve(tableau.etas, column)
    along_row = row[entering] * sign
    if not abs(column.value[position] - along_row) <= _AGREEMENT * abs(along_row):
        return UNDECIDED

    step = max(tableau.reduced[entering] / row[entering], 0.0)
    length = _step_dual(lp, tableau, step, densely)
    tableau.reduced[entering] = 0.0
    tableau.reduced[leaving] = -step if too_high else step
    tableau.status[entering] = BASIC
    is_fixed = limits.lower[leaving] == limits.upper[leaving]
    tableau.status[leaving] = FIXED if is_fixed else (AT_UPPER if too_high else AT_LOWER)
    exchange(tableau.movable, lp.matrix, tableau.status, entering, leaving)
    _reweigh(tableau, position, entering)
    _step_primal(lp, limits, tableau, position, entering, bound)
    push_update(tableau.etas, position, column)
    tableau.counters[WORK] += _PIVOT_WORK + length + 3 * column.size[0]
    tableau.counters[PIVOTS] += 1
    tableau.counters[UPDATES] += 1
    return PIVOTED


@kernel
def _is_underweight(tableau: Tableau, leaving: int) -> bool:
    """Make the leaving variable's weight exact. Was it so low that the choice should be redone?"""
    inverse, exact = tableau.inverse_row, 0.0
    for k in range(inverse.size[0]):
        exact += inverse.value[inverse.place[k]] ** 2
    guess, tableau.weight[leaving] = tableau.weight[leaving], exact
    return bool(guess < 0.25 * exact)


@kernel
def _price_row(tableau: Tableau, sign: float) -> None:
    """The tableau's row, signed so that raising a variable with a positive entry helps."""
    inverse, row, (_, lines, stop) = tableau.inverse_row, tableau.pivot_row, tableau.movable
    clear(row)
    for k in range(inverse.size[0]):
        i = inverse.place[k]
        add_range(row, lines.place, lines.value, lines.start[i], stop[i], sign * inverse.value[i])


@kernel
def _ratio_test(lp: Lp, limits: Limits, tableau: Tableau, excess: float) -> tuple[int, int]:
    """The entering variable, and how many of the first `candidates` must flip.

    Of those that tie, it prefers a large pivot in a short column, which keeps the basis sparse.
    """
    row, candidates, starts = tableau.pivot_row, tableau.candidates, lp.matrix.by_column.start
    count = 0
    for k in range(row.size[0]):
        j = row.place[k]
        helps = AT_LOWER if row.value[j] > 0.0 else AT_UPPER
        candidates[count] = j
        count += ((tableau.status[j] & helps) != 0) & (abs(row.value[j]) > SMALLEST_PIVOT)
    passed, groups, rounding = 0, 0, _AGREEMENT * excess
    while passed < count:
        groups += 1
        if groups == 3 and count - passed > _FEW_CANDIDATES:
            passed, excess = _pass_in_bulk(limits, tableau, passed, count, excess)
        longest = _longest_step(lp, tableau, passed, count)
        entering, largest, group_end = NONE, 0.0, passed
        for k in range(passed, count):
            j = candidates[k]
            if tableau.reduced[j] * row.value[j] <= longest * row.value[j] * row.value[j]:
                candidates[k], candidates[group_end] = candidates[group_end], j
                group_end += 1
                excess -= abs(row.value[j]) * (limits.upper[j] - limits.lower[j])
                appeal = row.value[j] ** 2 / (starts[j + 1] - starts[j])
                if appeal > largest:
                    entering, largest = j, appeal
        if excess <= (rounding if group_end == count else 0.0) or entering == NONE:
            return entering, passed
        passed = group_end
    return NONE, 0


@kernel
def _pass_in_bulk(
    limits: Limits, tableau: Tableau, passed: int, stop: int, excess: float
) -> tuple[int, float]:
    """Pass most of the candidates that a long step will, by selection instead of one by one."""
    row, candidates, ratios = tableau.pivot_row, tableau.candidates, tableau.ratios
    for k in range(passed, stop):
        ratios[k] = tableau.reduced[candidates[k]] / row.value[candidates[k]]
    while stop - passed > 2:
        threshold, lower_end, drop = ratios[(passed + stop) // 2], passed, 0.0
        for k in range(passed, stop):
            j, ratio = candidates[k], ratios[k]
            if ratio <= threshold:
                candidates[k], candidates[lower_end] = candidates[lower_end], j
                ratios[k], ratios[lower_end] = ratios[lower_end], ratio
                lower_end += 1
                drop += abs(row.value[j]) * (limits.upper[j] - limits.lower[j])
        if lower_end in (passed, stop):
            break
        if drop < excess:
            passed, excess = lower_end, excess - drop
        else:
            stop = lower_end
    return passed, excess


@kernel
def _longest_step(lp: Lp, tableau: Tableau, start: int, stop: int) -> float:
    """The longest dual step that leaves these candidates within half their tolerance."""
    longest = np.inf
    for k in range(start, stop):
        j = tableau.candidates[k]
        entry = tableau.pivot_row.value[j]
        slack = tableau.reduced[j] if entry > 0.0 else -tableau.reduced[j]
        longest = min(longest, (slack + 0.5 * lp.dual_tolerance[j]) / abs(entry))
    return max(longest, 0.0) * (1.0 + 1e-15)


@kernel
def _flip_bounds(lp: Lp, limits: Limits, tableau: Tableau, flips: int) -> None:
    change = tableau.pivot_column
    clear(change)
    for k in range(flips):
        j = tableau.candidates[k]
        target = limits.upper[j] if tableau.status[j] == AT_LOWER else limits.lower[j]
        add_line(change, lp.matrix.by_column, j, target - tableau.value[j])
        tableau.value[j] = target
        tableau.status[j] ^= FREE
    solve(tableau.etas, change)
    for k in range(change.size[0]):
        i = change.place[k]
        tableau.value[tableau.basic[i]] -= change.value[i]
        rate_position(lp, limits, tableau, i)


@kernel
def _step_dual(lp: Lp, tableau: Tableau, step: float, densely: bool) -> int:
    """Returns its work. A step backwards is not taken: the final check sees what that costs."""
    row, size = tableau.pivot_row, lp.matrix.rows + lp.matrix.columns
    if step > 0.0 and densely:
        for j in range(size):
            tableau.reduced[j] -= step * tableau.dense_row[j]
    elif step > 0.0:
        for k in range(row.size[0]):
            tableau.reduced[row.place[k]] -= step * row.value[row.place[k]]
    return size // 4 if densely else int(row.size[0])


@kernel
def _reweigh(tableau: Tableau, position: int, entering: int) -> None:
    """By Forrest and Goldfarb's formula, which uses up `inverse_row`, or else by Devex's."""
    column, cross = tableau.pivot_column, tableau.inverse_row
    pivot = column.value[position]
    weight = tableau.weight[tableau.basic[position]] / (pivot * pivot)
    if tableau.is_large and column.size[0] > 1:
        solve(tableau.etas, cross)
    for k in range(column.size[0]):
        i = column.place[k]
        j, entry = tableau.basic[i], column.value[i]
        if tableau.is_large:
            change = entry * (weight * entry - 2 * cross.value[i] / pivot)
            tableau.weight[j] = max(tableau.weight[j] + change, _LEAST_WEIGHT)
        else:
            tableau.weight[j] = max(tableau.weight[j], weight * entry * entry)
    tableau.weight[entering] = max(weight, _LEAST_WEIGHT if tableau.is_large else 1.0)


@kernel
def _step_primal(
    lp: Lp, limits: Limits, tableau: Tableau, position: int, entering: int, bound: float
) -> None:
    column, leaving = tableau.pivot_column, tableau.basic[position]
    step = (tableau.value[leaving] - bound) / column.value[position]
    for k in range(column.size[0]):
        i = column.place[k]
        tableau.value[tableau.basic[i]] -= step * column.value[i]
        rate_position(lp, limits, tableau, i)
    tableau.value[leaving] = bound
    tableau.value[entering] += step
    tableau.basic[position] = entering
    rate_position(lp, limits, tableau, position)
