"""Splits the second stage into independent blocks, whose outcomes add up instead of multiplying.

This is the class of Infanger 2.6: blocks that share no row, no column and no factor.
"""

from dataclasses import dataclass

import numpy as np

from pardecomp.model.arrays import Ints
from pardecomp.model.entries import Kind
from pardecomp.model.problem import Problem
from pardecomp.model.stage import Stage
from pardecomp.model.uncertainty.outcomes import Outcomes

_FIXED = -1  # the label of whatever no factor touches
_SMALL_SHARE = 0.05


@dataclass(frozen=True)
class Block:
    """The expected recourse cost is the sum of the blocks' expected costs."""

    stage: Stage
    outcomes: Outcomes


def recourse_blocks(problem: Problem) -> list[Block]:
    """The blocks of a two-stage problem."""
    outcomes = problem.independent.outcomes(1)
    of_row, of_column, of_factor = _labels(problem, outcomes)
    rows, columns = problem.rows_of(1), problem.columns_of(1)
    of_row, of_column = of_row[rows], of_column[columns]
    if outcomes.factors:
        of_row = np.where(np.isin(of_row, of_factor), of_row, _FIXED)
        of_column = np.where(np.isin(of_column, of_factor), of_column, _FIXED)
    labels, sizes = np.unique(np.concatenate([of_row, of_column]), return_counts=True)
    if len(labels):
        # Where joining multiplies no outcomes, a small block is not worth an LP of its own.
        is_free = (labels == _FIXED) | bool(outcomes.sample) | (not outcomes.factors)
        joins = (sizes < _SMALL_SHARE * sizes.max()) & is_free
        for members in (of_row, of_column, of_factor):
            members[np.isin(members, labels[joins])] = labels[sizes.argmax()]
    blocks = []
    for label in sorted({*of_row.tolist(), *of_column.tolist()}) or [_FIXED]:
        own = outcomes.marginal(
            tuple(outcomes.factors[f] for f in np.flatnonzero(of_factor == label))
        )
        stage = Stage.cut_out(
            problem, rows[of_row == label], columns[of_column == label], own.entries
        )
        blocks.append(Block(stage, own))
    return blocks


def _labels(problem: Problem, outcomes: Outcomes) -> list[Ints]:
    """Component labels of the rows, the columns and the factors, as vertices of one graph."""
    core, entries = problem.core, outcomes.entries
    first_column, first_factor = core.rows, core.rows + core.columns
    random = entries[entries.kinds == Kind.COEFFICIENT]
    matrix = core.matrix.updated(random.rows, random.columns, np.ones(len(random)))
    matrix = matrix.where((problem.column_stage[matrix.columns] == 1) & (matrix.values != 0))
    sizes = [len(factor.entries) for factor in outcomes.factors]
    factors = np.repeat(np.arange(len(sizes)), sizes)
    homes = entries.owners(np.arange(core.rows), first_column + np.arange(core.columns))
    labels = components(
        first_factor + len(sizes),
        np.concatenate([matrix.rows, homes]),
        np.concatenate([first_column + matrix.columns, first_factor + factors]),
    )
    return np.split(labels, [first_column, first_factor])


def components(vertices: int, tails: Ints, heads: Ints) -> Ints:
    """For each vertex, the least vertex that it is connected to."""
    labels = np.arange(vertices)
    while True:
        one, other = labels[tails], labels[heads]
        if np.array_equal(one, other):
            return labels
        np.minimum.at(labels, np.maximum(one, other), np.minimum(one, other))
        while not np.array_equal(labels, labels[labels]):
            labels = labels[labels]
