"""Bunching and sifting: settle an LP with a known basis, without a solve (Wets 4).

When only some right-hand sides vary, a basis stays dual feasible, and its basic values are an
affine function of those few numbers. Tabulating that function once turns "is this basis optimal?"
into a few short inner products, the checks. A basis mostly fails the check that it failed last
time, its witness, so one vectorised product with all witnesses rules out most of the pool.
"""

from typing import NamedTuple

import numpy as np

from pardecomp.recourse.kernel.etas import link, solve
from pardecomp.recourse.kernel.sparse import NEGLIGIBLE, NONE, Compressed, add_line, clear, set_unit
from pardecomp.recourse.kernel.tableau import Lp, Tableau
from pardecomp.recourse.native.interface import Counts, Indices, Reals, kernel

_RESIDUAL = 1e-12  # allowed in a column of the inverse, relative to its largest entry
_STEEPEST = 1e8  # past this dual, an objective that is extrapolated would be noise


class Pool(NamedTuple):
    """Bases in slots. The checks of slot `s` are those from `first_check[s]` to the next slot's."""

    slots: int
    capacity: int  # in the checks' entries
    varying: int
    varying_row: Indices
    size: Counts
    duals: Reals  # slots by rows
    constant: Reals  # the objective is this plus the duals times the varying right-hand sides
    first_check: Indices
    checks: Compressed  # their indices are rows
    least: Reals  # what each check's product must lie between
    most: Reals
    witnesses: Reals  # varying rows by slots
    witness_least: Reals
    witness_most: Reals
    products: Reals  # scratch: with the witnesses
    spread: Reals  # scratch: a check by row, and else zero
    sensitivity: Reals  # scratch: positions by varying rows


def new_pool(rows: int, varying_rows: Indices, slots: int) -> Pool:
    capacity = min(slots * rows * len(varying_rows), 1 << 18) + 1
    checks = slots * rows + 1
    return Pool(
        slots=slots,
        capacity=capacity,
        varying=len(varying_rows),
        varying_row=varying_rows,
        size=np.zeros(1, np.int64),
        duals=np.zeros(slots * rows),
        constant=np.zeros(slots),
        first_check=np.zeros(slots + 1, np.int32),
        checks=Compressed(
            np.zeros(checks, np.int32), np.zeros(capacity, np.int32), np.zeros(capacity)
        ),
        least=np.zeros(checks),
        most=np.zeros(checks),
        witnesses=np.zeros(len(varying_rows) * slots),
        witness_least=np.zeros(slots),
        witness_most=np.zeros(slots),
        products=np.zeros(slots),
        spread=np.zeros(rows),
        sensitivity=np.zeros(rows * len(varying_rows) if slots else 0),
    )


@kernel
def fits(pool: Pool, slot: int, rhs: Reals) -> bool:
    """Whether a slot's basis is primal feasible, and so optimal, for this right-hand side."""
    return _failed_check(pool, slot, rhs) == NONE


@kernel
def first_that_fits(pool: Pool, rhs: Reals) -> int:
    size, products = pool.size[0], pool.products
    for slot in range(size):
        products[slot] = 0.0
    for v in range(pool.varying if size else 0):
        side = rhs[pool.varying_row[v]]
        for slot in range(size):
            products[slot] += pool.witnesses[v * pool.slots + slot] * side
    for slot in range(size):
        if (products[slot] >= pool.witness_least[slot]) & (
            products[slot] <= pool.witness_most[slot]
        ):
            check = _failed_check(pool, slot, rhs)
            if check == NONE:
                return slot
            _make_witness(pool, slot, check)
    return NONE


@kernel
def _failed_check(pool: Pool, slot: int, rhs: Reals) -> int:
    for check in range(pool.first_check[slot], pool.first_check[slot + 1]):
        product = _product(pool, check, rhs)
        if product < pool.least[check] or product > pool.most[check]:
            return check
    return NONE


@kernel
def _make_witness(pool: Pool, slot: int, check: int) -> None:
    checks, spread = pool.checks, pool.spread
    for k in range(checks.start[check], checks.start[check + 1]):
        spread[checks.place[k]] = checks.value[k]
    for v in range(pool.varying):
        row = pool.varying_row[v]
        pool.witnesses[v * pool.slots + slot], spread[row] = spread[row], 0.0
    pool.witness_least[slot], pool.witness_most[slot] = pool.least[check], pool.most[check]


@kernel
def pooled_objective(pool: Pool, slot: int, rows: int, rhs: Reals) -> float:
    objective = pool.constant[slot]
    for v in range(pool.varying):
        row = pool.varying_row[v]
        objective += pool.duals[slot * rows + row] * rhs[row]
    return float(objective)


@kernel
def sifting_range(pool: Pool, slot: int, rhs: Reals, row: int) -> tuple[float, float]:
    """How far one right-hand side may fall and rise while a basis that fits goes on fitting."""
    fall, rise = -np.inf, np.inf
    checks = pool.checks
    for check in range(pool.first_check[slot], pool.first_check[slot + 1]):
        rate = 0.0
        for k in range(checks.start[check], checks.start[check + 1]):
            rate = checks.value[k] if checks.place[k] == row else rate
        if rate != 0.0:
            product = _product(pool, check, rhs)
            one, other = (pool.least[check] - product) / rate, (pool.most[check] - product) / rate
            fall, rise = max(fall, min(one, other)), min(rise, max(one, other))
    return fall, rise


@kernel
def admit(pool: Pool, lp: Lp, tableau: Tableau, objective: float) -> bool:
    """Tabulate a basis that was just certified optimal, if there is room and it is accurate."""
    slot, rows = pool.size[0], lp.matrix.rows
    used = pool.checks.start[pool.first_check[slot]]
    if slot == pool.slots or used + rows * pool.varying >= pool.capacity:
        return False
    if tableau.largest_dual[0] > _STEEPEST:
        return False
    for v in range(pool.varying):
        if not _tabulate_column(pool, lp, tableau, v):
            return False
    pool.first_check[slot + 1] = pool.first_check[slot]
    for position in range(rows):
        _add_check(pool, lp, tableau, position)
    for i in range(rows):
        pool.duals[slot * rows + i] = tableau.duals[i]
    pool.witness_least[slot], pool.witness_most[slot] = -np.inf, np.inf
    pool.constant[slot] = 0.0
    pool.constant[slot] = objective - pooled_objective(pool, slot, rows, lp.limits.rhs)
    pool.size[0] = slot + 1
    return True


@kernel
def _product(pool: Pool, check: int, rhs: Reals) -> float:
    total = 0.0
    for k in range(pool.checks.start[check], pool.checks.start[check + 1]):
        total += pool.checks.value[k] * rhs[pool.checks.place[k]]
    return total


@kernel
def _tabulate_column(pool: Pool, lp: Lp, tableau: Tableau, v: int) -> bool:
    """One column of the inverse, checked against the original matrix."""
    column, residual = tableau.pivot_column, tableau.inverse_row
    link(tableau.etas)
    set_unit(column, pool.varying_row[v])
    solve(tableau.etas, column)
    for i in range(lp.matrix.rows):
        pool.sensitivity[i * pool.varying + v] = column.value[i]
    set_unit(residual, pool.varying_row[v])
    largest = 1.0
    for k in range(column.size[0]):
        i = column.place[k]
        add_line(residual, lp.matrix.by_column, tableau.basic[i], -column.value[i])
        largest = max(largest, abs(column.value[i]))
    worst = 0.0
    for k in range(residual.size[0]):
        worst = max(worst, abs(residual.value[residual.place[k]]))
    clear(residual)
    return worst <= _RESIDUAL * largest


@kernel
def _add_check(pool: Pool, lp: Lp, tableau: Tableau, position: int) -> None:
    """The check for one basic variable, unless its value is the same for every outcome."""
    checks, end = pool.checks, pool.size[0] + 1
    check = pool.first_check[end]
    at = checks.start[check]
    for v in range(pool.varying):
        checks.place[at] = pool.varying_row[v]
        checks.value[at] = pool.sensitivity[position * pool.varying + v]
        at += abs(checks.value[at]) > NEGLIGIBLE
    if at == checks.start[check]:
        return
    checks.start[check + 1] = at
    j = tableau.basic[position]
    base = tableau.value[j] - _product(pool, check, lp.limits.rhs)
    tolerance = lp.primal_tolerance[j] / max(1.0, abs(lp.cost[j]))  # so that a miss earns nothing
    pool.least[check] = lp.limits.lower[j] - base - tolerance
    pool.most[check] = lp.limits.upper[j] - base + tolerance
    pool.first_check[end] = check + 1
