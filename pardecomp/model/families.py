"""Blocks that are the same LP with other numbers, as when all scenarios come in one model."""

from dataclasses import replace

import numpy as np

from pardecomp.model.arrays import Floats, Ints, merged_keys
from pardecomp.model.blocks import Block
from pardecomp.model.entries import NONE, ROW_VECTORS, VECTORS, Entries, Kind
from pardecomp.model.folding import Folds
from pardecomp.model.stage import Stage
from pardecomp.model.uncertainty.factors import Discrete
from pardecomp.model.uncertainty.outcomes import Outcomes


def as_outcomes(blocks: list[Block]) -> list[Block]:
    """If they are alike, one block with these as its outcomes. They then share a start."""
    first = blocks[0].stage
    if len(blocks) == 1 or not all(_is_like(first, own) for own in blocks):
        return blocks
    stages, width = [own.stage for own in blocks], max(1, len(first.inputs))
    keys = [own.link.rows * width + own.link.columns for own in stages]
    linked = merged_keys(*keys)
    links = np.zeros((len(stages), len(linked)))
    for row, key, stage in zip(links, keys, stages, strict=True):
        row[np.searchsorted(linked, key)] = stage.link.values
    matrix = first.program.matrix
    parts: list[tuple[Kind, Ints, Ints, Floats]] = [
        (Kind.LINK, linked // width, linked % width, links),
        (
            Kind.COEFFICIENT,
            matrix.rows,
            matrix.columns,
            np.array([own.program.matrix.values for own in stages]),
        ),
    ]
    for kind in VECTORS:
        table = np.array([own.program.vector(kind) for own in stages])
        places, none = np.arange(table.shape[1]), np.full(table.shape[1], NONE)
        rows, columns = (places, none) if kind in ROW_VECTORS else (none, places)
        parts.append((kind, rows, columns, table))
    entries = Entries.join(
        [Entries(np.full(len(rows), kind), rows, columns) for kind, rows, columns, _ in parts]
    )
    values = np.hstack([table for *_, table in parts])
    varies = (values != values[0]).any(axis=0)
    entries, values = entries[varies], values[:, varies]

    of_links, of_matrix = (entries[entries.are(kind)] for kind in (Kind.LINK, Kind.COEFFICIENT))
    program = replace(first.program, matrix=matrix.without(of_matrix.rows, of_matrix.columns))
    link = first.link.without(of_links.rows, of_links.columns)
    stage = replace(
        first, program=program, link=link, entries=entries, folds=Folds.of(program, entries)
    )
    weights = np.array([own.outcomes.mass for own in blocks])
    return [Block(stage, Outcomes((Discrete("the blocks", 1, 0, entries, values, weights),)))]


def _is_like(first: Stage, block: Block) -> bool:
    ours, theirs = first.program.matrix, block.stage.program.matrix
    pairs = (
        (first.inputs, block.stage.inputs),
        (first.program.integer, block.stage.program.integer),
        (ours.rows, theirs.rows),
        (ours.columns, theirs.columns),
    )
    return (
        not block.outcomes.factors
        and ours.shape == theirs.shape
        and all(np.array_equal(*own) for own in pairs)
    )
