"""Rows with one column, as that column's bounds (see `model.folding`).

They are numbered after the LP's own rows, and have right-hand sides, slack bounds and duals like
any other. They are scaled so that their coefficient is 1 or -1.
"""

from typing import NamedTuple

from pardecomp.lp.basis import BASIC
from pardecomp.recourse.kernel.tableau import Lp, Tableau
from pardecomp.recourse.native.interface import Flags, Indices, Reals, kernel

_OWN = -1


class Folding(NamedTuple):
    size: int
    column: Indices
    is_negated: Flags
    lower: Reals  # the variables' own bounds, and then those of the folded rows' slacks
    upper: Reals
    lower_source: Indices  # by column: the fold that gives the bound, or _OWN
    upper_source: Indices


@kernel
def fold(lp: Lp, folding: Folding) -> bool:
    """Set every bound. False if some column's cross by more than the tolerance."""
    rows, size, limits = lp.matrix.rows, lp.matrix.rows + lp.matrix.columns, lp.limits
    for j in range(size):
        limits.lower[j], limits.upper[j] = folding.lower[j], folding.upper[j]
    for j in range(lp.matrix.columns):
        folding.lower_source[j] = folding.upper_source[j] = _OWN
    for k in range(folding.size):
        j, rhs = folding.column[k], limits.rhs[rows + k]
        low, high = rhs - folding.upper[size + k], rhs - folding.lower[size + k]
        if folding.is_negated[k]:
            low, high = -high, -low
        if low > limits.lower[j]:
            limits.lower[j], folding.lower_source[j] = low, k
        if high < limits.upper[j]:
            limits.upper[j], folding.upper_source[j] = high, k
    crossings = 0
    for j in range(lp.matrix.columns):
        tolerance = lp.primal_tolerance[j]
        if folding.lower_source[j] != _OWN:
            tolerance = min(tolerance, lp.primal_tolerance[size + folding.lower_source[j]])
        if folding.upper_source[j] != _OWN:
            tolerance = min(tolerance, lp.primal_tolerance[size + folding.upper_source[j]])
        crossings += limits.lower[j] > limits.upper[j] + tolerance
        limits.upper[j] = max(limits.upper[j], limits.lower[j])
    return crossings == 0


@kernel
def unfold_duals(lp: Lp, folding: Folding, tableau: Tableau) -> None:
    rows = lp.matrix.rows
    for k in range(folding.size):
        j = folding.column[k]
        reduced = tableau.reduced[j] if tableau.status[j] != BASIC else 0.0
        binds = (folding.lower_source[j] if reduced > 0.0 else folding.upper_source[j]) == k
        tableau.duals[rows + k] = (-reduced if folding.is_negated[k] else reduced) if binds else 0.0
