"""A tier's LP with thetas and cut rows, for the evaluator.

Cuts that all nodes share are ordinary rows. A node's own cuts are handed over as if they were
random data, so one evaluator serves every batch whose cuts have the same shape.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pardecomp.master.cuts import row_scales
from pardecomp.methods.nested.cuts import CutRows
from pardecomp.methods.nested.tiers import Tier, typical
from pardecomp.model.arrays import Floats, Ints
from pardecomp.model.entries import NONE, Entries, Kind
from pardecomp.model.matrix import Matrix
from pardecomp.model.stage import Stage
from pardecomp.recourse.evaluator import Evaluator

_KEPT_SHAPES = 48  # evaluators of one tier
_OCTAVES = 4  # slopes within this many powers of two are scaled alike


class _Shape(NamedTuple):
    """All that an evaluator is made from, so a kept one gives the same bits as a new one."""

    slots: int
    steepness: float


def with_cuts(tier: Tier, values: Floats, cuts: CutRows, places: Ints) -> tuple[Evaluator, Floats]:
    """The evaluator and the nodes' values for it. A theta is fixed at zero until it has a cut."""
    owners, thetas = cuts.owners(places), np.arange(cuts.thetas)
    reach, slopes = np.where(cuts.has_cut(places), np.inf, 0.0), cuts.slopes[owners]
    tables = np.concatenate([-slopes, cuts.groups[owners, :, None] == thetas], axis=2)
    scales = row_scales(slopes)
    tables *= scales[..., None]
    intercepts = cuts.intercepts[owners] * scales
    if cuts.is_shared:
        stage = _widened(tier, tables[0], intercepts[0], reach[0])
        return Evaluator(stage, typical(values), tier.path), values

    exponent = math.frexp(np.abs(tables[..., : len(tier.outputs)]).max(initial=0.0))[1]
    shape = _Shape(cuts.slots, 2.0 ** (exponent // _OCTAVES * _OCTAVES))
    if (evaluator := tier.widened.get(shape)) is None:
        if len(tier.widened) >= _KEPT_SHAPES:
            tier.widened.clear()
        evaluator = tier.widened[shape] = _for_own_cuts(tier, shape)
    coefficients = tables.reshape(len(places), -1)
    return evaluator, np.hstack([values, coefficients, intercepts, -reach, reach])


def _columns(tier: Tier) -> Ints:
    return np.concatenate([tier.outputs, tier.stage.program.columns + np.arange(tier.thetas)])


def _widened(tier: Tier, table: Floats, intercepts: Floats, reach: Floats) -> Stage:
    stage, (slots, terms) = tier.stage, np.nonzero(table)
    wider = stage.program.with_columns(np.ones(tier.thetas), -reach, reach)
    rows = Matrix((len(table), wider.columns), slots, _columns(tier)[terms], table[slots, terms])
    link = replace(stage.link, shape=(wider.rows + len(table), stage.link.shape[1]))
    return replace(stage, program=wider.with_rows(rows, intercepts), link=link)


def _for_own_cuts(tier: Tier, shape: _Shape) -> Evaluator:
    program, terms = tier.stage.program, np.arange(len(tier.outputs) + tier.thetas)
    rows, thetas = program.rows + np.arange(shape.slots), _columns(tier)[len(tier.outputs) :]
    stage = _widened(tier, np.zeros((len(rows), 0)), np.zeros(len(rows)), np.zeros(len(thetas)))
    places = rows.repeat(len(terms)), np.tile(_columns(tier), len(rows))
    entries = [
        stage.entries,
        Entries(np.full(len(places[0]), Kind.COEFFICIENT), *places),
        Entries.of((Kind.RHS, row, NONE) for row in rows.tolist()),
        Entries.of((kind, NONE, j) for kind in (Kind.LOWER, Kind.UPPER) for j in thetas.tolist()),
    ]
    sizes = np.tile(np.where(terms < len(tier.outputs), shape.steepness, 1.0), len(rows))
    usual = np.concatenate([tier.evaluator.typical, sizes, np.zeros(len(rows) + 2 * len(thetas))])
    return Evaluator(replace(stage, entries=Entries.join(entries)), usual, tier.path)
