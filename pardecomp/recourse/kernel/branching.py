"""Depth-first branch and bound, for a MIP so small that a solver's start would take longer.

It has pseudo-costs and reduced-cost fixing, and no cuts. Whatever resists is left UNDECIDED.
"""

import math
from typing import NamedTuple

import numpy as np

from pardecomp.lp.basis import AT_LOWER, AT_UPPER
from pardecomp.recourse.kernel.pivot import INFEASIBLE, OPTIMAL, UNDECIDED
from pardecomp.recourse.kernel.simplex import FACTORS, optimize
from pardecomp.recourse.kernel.sparse import NONE
from pardecomp.recourse.kernel.tableau import Lp, Tableau
from pardecomp.recourse.native.interface import Flags, Indices, Reals, kernel

GAP = 1e-10
"""Relative to 1 plus the objective's size."""

_DOWN, _UP, _SPENT = range(3)
_ZERO = 1e-11  # in a row that proves infeasibility
_MARGIN, _ROUNDING = 1e-8, 1e-13  # by which it must be missed: at least, and of its terms' sizes


class Search(NamedTuple):
    """Integers are numbered apart. Each change of bounds is on a trail, so it can be undone."""

    integers: int
    column: Indices
    unit: Reals  # what 1 is in the scaled LP
    wholeness: Reals  # the distance from a whole number that is only rounding
    gains: Reals  # by integer and direction: the objective's rises for each unit, added up
    trials: Reals
    gap: Reals  # one number: by how much a solution must improve on the best to be sought
    best: Reals
    capacity: int  # of the trail, which is all that follows
    changed: Indices
    old_lower: Reals
    old_upper: Reals
    direction: Flags  # of a branch whose sibling is still to come
    level: Reals  # the integer's value in the parent
    bound: Reals  # the parent's objective


def new_search(columns: Indices, unit: Reals, wholeness: Reals, width: int) -> Search:
    count, capacity = len(columns), 4 * len(columns) + 64
    return Search(
        *(count, columns, unit, wholeness, np.zeros(2 * count), np.zeros(2 * count)),
        *(np.zeros(1), np.zeros(width), capacity, np.zeros(capacity, np.int32), np.zeros(capacity)),
        *(np.zeros(capacity), np.zeros(capacity, np.int8), np.zeros(capacity), np.zeros(capacity)),
    )


@kernel
def branch(
    lp: Lp, tableau: Tableau, search: Search, objective: float, most_nodes: int
) -> tuple[int, float]:
    """From the relaxation's optimum. The solution is in `best`, and the bounds are as they were."""
    for k in range(2 * search.integers):
        search.gains[k], search.trials[k] = 0.0, 0.0
    best, cutoff, depth = math.inf, math.inf, 0
    for _ in range(most_nodes):
        chosen = _choose(tableau, search) if objective < cutoff else NONE
        if chosen == NONE and objective < cutoff:
            best, cutoff = objective, objective - max(search.gap[0], GAP * (1 + abs(objective)))
            for j in range(lp.matrix.columns):
                search.best[j] = tableau.value[j]
        if chosen == NONE:
            depth = _backtrack(lp, search, depth, cutoff)
            if depth == 0:
                return OPTIMAL if best < math.inf else INFEASIBLE, best
        elif _can_split(lp, tableau, search, chosen) and depth + search.integers < search.capacity:
            depth = _fix_by_reduced_costs(lp, tableau, search, depth, cutoff - objective)
            depth = _descend(lp, tableau, search, depth, chosen, objective)
        else:
            break
        verdict, objective = optimize(lp, tableau, FACTORS)
        if verdict == OPTIMAL:
            _learn(lp, search, depth - 1, objective)
        elif verdict == INFEASIBLE and _is_proved(lp, tableau):
            objective = math.inf
        else:
            break
    _backtrack(lp, search, depth, -math.inf)
    return UNDECIDED, best


@kernel
def _choose(tableau: Tableau, search: Search) -> int:
    """The fractional integer whose two branches promise the largest product of gains."""
    chosen, highest, gains, trials = NONE, -1.0, 1e-6, 1e-6
    for k in range(2 * search.integers):
        gains, trials = gains + search.gains[k], trials + search.trials[k]
    for k in range(search.integers):
        level = tableau.value[search.column[k]] / search.unit[k]
        fraction = level - np.floor(level)
        if min(fraction, 1 - fraction) > search.wholeness[k]:
            down = (search.gains[2 * k] + gains / trials) / (search.trials[2 * k] + 1)
            up = (search.gains[2 * k + 1] + gains / trials) / (search.trials[2 * k + 1] + 1)
            score = down * fraction * up * (1 - fraction)
            if score > highest:
                chosen, highest = k, score
    return chosen


@kernel
def _can_split(lp: Lp, tableau: Tableau, search: Search, k: int) -> bool:
    """Not if it is fractional only by lying a hair outside its bounds."""
    j = search.column[k]
    return bool(lp.limits.lower[j] < tableau.value[j] < lp.limits.upper[j])


@kernel
def _descend(lp: Lp, tableau: Tableau, search: Search, depth: int, k: int, bound: float) -> int:
    level = tableau.value[search.column[k]] / search.unit[k]
    _remember_bounds(lp, search, depth, k)
    search.level[depth], search.bound[depth] = level, bound
    search.direction[depth] = _UP if level - np.floor(level) >= 0.5 else _DOWN
    _restrict(lp, search, depth, search.direction[depth])
    return depth + 1


@kernel
def _backtrack(lp: Lp, search: Search, depth: int, cutoff: float) -> int:
    """To the nearest sibling that may be better. The depth is 0 if there is none."""
    for at in range(depth - 1, -1, -1):
        j, direction = search.column[search.changed[at]], search.direction[at]
        lp.limits.lower[j], lp.limits.upper[j] = search.old_lower[at], search.old_upper[at]
        if direction != _SPENT and search.bound[at] < cutoff:
            search.direction[at] = _SPENT
            _restrict(lp, search, at, _UP - direction)
            return at + 1
    return 0


@kernel
def _remember_bounds(lp: Lp, search: Search, at: int, k: int) -> None:
    j = search.column[k]
    search.changed[at], search.direction[at] = k, _SPENT
    search.old_lower[at], search.old_upper[at] = lp.limits.lower[j], lp.limits.upper[j]


@kernel
def _restrict(lp: Lp, search: Search, at: int, direction: int) -> None:
    k = search.changed[at]
    if direction == _UP:
        lp.limits.lower[search.column[k]] = (np.floor(search.level[at]) + 1) * search.unit[k]
    else:
        lp.limits.upper[search.column[k]] = np.floor(search.level[at]) * search.unit[k]


@kernel
def _learn(lp: Lp, search: Search, at: int, objective: float) -> None:
    k, level = search.changed[at], search.level[at]
    is_up = 1 if lp.limits.lower[search.column[k]] > level * search.unit[k] else 0
    distance = abs(np.floor(level) + is_up - level)
    search.gains[2 * k + is_up] += max(objective - search.bound[at], 0.0) / distance
    search.trials[2 * k + is_up] += 1


@kernel
def _fix_by_reduced_costs(lp: Lp, tableau: Tableau, search: Search, depth: int, room: float) -> int:
    lower, upper = lp.limits.lower, lp.limits.upper
    for k in range(search.integers):
        j = search.column[k]
        if lower[j] < upper[j] and abs(tableau.reduced[j]) * search.unit[k] > room + 1e-7:
            is_at_lower = tableau.status[j] == AT_LOWER and tableau.reduced[j] > 0
            if is_at_lower or (tableau.status[j] == AT_UPPER and tableau.reduced[j] < 0):
                _remember_bounds(lp, search, depth, k)
                lower[j] = upper[j] = tableau.value[j]
                depth += 1
    return depth


@kernel
def _is_proved(lp: Lp, tableau: Tableau) -> bool:
    """Whether `inverse_row` mixes the original rows into one that the bounds cannot meet."""
    multipliers, columns = tableau.inverse_row.value, lp.matrix.by_column
    least = most = size = 0.0
    for i in range(lp.matrix.rows):
        least = most = least - multipliers[i] * lp.limits.rhs[i]
        size += abs(multipliers[i] * lp.limits.rhs[i])
    for j in range(lp.matrix.columns + lp.matrix.rows):
        entry = 0.0
        for k in range(columns.start[j], columns.start[j + 1]):
            term = multipliers[columns.place[k]] * columns.value[k]
            entry, size = entry + term, size + abs(term * tableau.value[j])
        if abs(entry) > _ZERO:
            least += entry * (lp.limits.lower[j] if entry > 0 else lp.limits.upper[j])
            most += entry * (lp.limits.upper[j] if entry > 0 else lp.limits.lower[j])
    return max(least, -most) > _MARGIN + _ROUNDING * size
