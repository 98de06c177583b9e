"""Writes one node's data into the LP, and turns its duals into slopes in the state."""

from typing import NamedTuple

from pardecomp.model.entries import Kind
from pardecomp.recourse.kernel.folds import Folding
from pardecomp.recourse.kernel.sparse import Compressed, subtract_line
from pardecomp.recourse.kernel.tableau import Lp
from pardecomp.recourse.native.interface import Flags, Indices, Reals, kernel

COST, LOWER, UPPER, RHS, COEFFICIENT, LINK = (
    int(Kind[name]) for name in ("COST", "LOWER", "UPPER", "RHS", "COEFFICIENT", "LINK")
)


class Placement(NamedTuple):
    """Where each random value goes, once multiplied by its scale.

    `target` is a variable for a cost or bound, and a row for a right-hand side. For a coefficient,
    `target` and `other` are its places in the two stored matrices. For a link they are its row and
    its input.
    """

    rows: int  # with the folded ones
    entries: int
    kind: Flags
    target: Indices
    other: Indices
    scale: Reals
    random_rows: int
    random_row: Indices
    inputs: int
    link: Compressed  # by input
    fixed_rhs: Reals  # zero where random
    base_rhs: Reals  # the fixed right-hand side less the fixed link times the state in hand


@kernel
def set_state(lp: Lp, placement: Placement, states: Reals, at: int) -> None:
    for i in range(placement.rows):
        placement.base_rhs[i] = placement.fixed_rhs[i]
    for column in range(placement.inputs):
        subtract_line(placement.base_rhs, placement.link, column, states[at + column])
    for i in range(placement.rows):
        lp.limits.rhs[i] = placement.base_rhs[i]


@kernel
def set_outcome(
    lp: Lp,
    placement: Placement,
    folding: Folding,
    values: Reals,
    at: int,
    states: Reals,
    state_at: int,
) -> None:
    rhs = lp.limits.rhs
    for r in range(placement.random_rows):
        rhs[placement.random_row[r]] = placement.base_rhs[placement.random_row[r]]
    for e in range(placement.entries):
        kind, target = placement.kind[e], placement.target[e]
        value = values[at + e] * placement.scale[e]
        if kind == RHS:
            rhs[target] += value
        elif kind == LINK:
            rhs[target] -= value * states[state_at + placement.other[e]]
        elif kind == COST:
            lp.cost[target] = value
        elif kind == LOWER:
            folding.lower[target] = value
        elif kind == UPPER:
            folding.upper[target] = value
        else:
            lp.matrix.by_column.value[target] = value
            lp.matrix.by_row.value[placement.other[e]] = value


@kernel
def add_fixed_slopes(placement: Placement, duals: Reals, slopes: Reals, at: int) -> None:
    link = placement.link
    for column in range(placement.inputs):
        total = 0.0
        for k in range(link.start[column], link.start[column + 1]):
            total += link.value[k] * duals[link.place[k]]
        slopes[at + column] -= total
