"""Pricing and the ratio test over all variables at once, in loops that use vector instructions.

That beats a list of the non-zeros once the tableau's row has many. It flips no bounds, so it serves
LPs without boxed variables.
"""

from pardecomp.lp.basis import AT_LOWER, AT_UPPER
from pardecomp.recourse.kernel.sparse import NONE, place_of_largest, subtract_line
from pardecomp.recourse.kernel.tableau import Lp, Tableau
from pardecomp.recourse.native.interface import kernel

SMALLEST_PIVOT = 1e-9
_SHARE = 0.2  # of the variables, for the entries that make up the row
_TINY = 1e-100


@kernel
def is_dense(lp: Lp, tableau: Tableau) -> bool:
    inverse, starts, entries = tableau.inverse_row, lp.matrix.by_row.start, 0
    for k in range(0 if tableau.has_boxes else inverse.size[0]):
        entries += starts[inverse.place[k] + 1] - starts[inverse.place[k]]
    return entries > _SHARE * (lp.matrix.rows + lp.matrix.columns)


@kernel
def price_densely(lp: Lp, tableau: Tableau, sign: float) -> None:
    inverse, row = tableau.inverse_row, tableau.dense_row
    for j in range(lp.matrix.rows + lp.matrix.columns):
        row[j] = 0.0
    for k in range(inverse.size[0]):
        i = inverse.place[k]
        subtract_line(row, lp.matrix.by_row, i, -sign * inverse.value[i])


@kernel
def choose_entering(lp: Lp, tableau: Tableau) -> int:
    """Harris's test. Of those that tie, it prefers a large pivot in a short column."""
    size, starts = lp.matrix.rows + lp.matrix.columns, lp.matrix.by_column.start
    helpful, score = tableau.ratios, tableau.score
    for j in range(size):
        entry, reduced = tableau.dense_row[j], tableau.reduced[j]
        side = AT_LOWER if entry > 0.0 else AT_UPPER
        helps = ((tableau.status[j] & side) != 0) & (abs(entry) > SMALLEST_PIVOT)
        slack = (reduced if entry > 0.0 else -reduced) + 0.5 * lp.dual_tolerance[j]
        helpful[j] = entry if helps else 0.0
        score[j] = abs(entry if helps else 0.0) / (slack if slack > _TINY else _TINY)
    blocking = place_of_largest(tableau.score_bits, size)
    if blocking == NONE:
        return NONE
    longest = (1.0 + 1e-15) / score[blocking]
    for j in range(size):
        square = helpful[j] * helpful[j]
        appeal = square / (starts[j + 1] - starts[j] + _TINY)
        score[j] = appeal if tableau.reduced[j] * helpful[j] <= longest * square else 0.0
    return place_of_largest(tableau.score_bits, size)
