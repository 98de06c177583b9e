"""Costs and bounds that become known only after their column is decided."""

from dataclasses import replace

import numpy as np

from pardecomp.model.arrays import Floats, Ints
from pardecomp.model.entries import NONE, Entries, Kind
from pardecomp.model.matrix import Matrix
from pardecomp.model.problem import Problem


def settle_early_columns(
    problem: Problem, entries: Entries, values: Floats, chances: Floats, nodes: list[Ints]
) -> tuple[Problem, Entries, Floats]:
    """`nodes` has each scenario's node in each stage. Within a node these numbers then agree.

    A decision must meet the bounds of all its scenarios. It pays their mean price, and each one
    pays its own surcharge in an added column, so that the cost's distribution is the true one.
    """
    stages, settled, core = problem.stage_of(entries), values, problem.core
    for t in np.unique(stages[stages < problem.stages - 1]):
        known = nodes[t]
        firsts = np.unique(known, return_index=True)[1]
        own = np.flatnonzero((stages == t) & (entries.rows == NONE))
        own = own[(values[:, own] != values[:, own][firsts[known]]).any(axis=0)]
        if not len(own):
            continue
        shape, table = (len(firsts), len(own)), values[:, own]
        least, most, sums = np.full(shape, np.inf), np.full(shape, -np.inf), np.zeros(shape)
        np.minimum.at(least, known, table)
        np.maximum.at(most, known, table)
        np.add.at(sums, known, chances[:, None] * np.where(entries[own].are(Kind.COST), table, 0.0))
        masses = np.bincount(known, chances)[:, None]
        means = sums / np.where(masses > 0, masses, 1.0)
        settled = settled.copy()
        kinds = [entries[own].are(Kind.LOWER), entries[own].are(Kind.UPPER)]
        settled[:, own] = np.select(kinds, [most, least], means)[known]
    if not (is_priced := entries.are(Kind.COST) & (settled != values).any(axis=0)).any():
        return problem, entries, settled

    columns, last = entries.columns[is_priced], problem.stages - 1
    terms = Entries(
        np.full_like(columns, Kind.COEFFICIENT), np.full_like(columns, core.rows), columns
    )
    wider = core.with_columns(np.ones(1), np.full(1, -np.inf), np.full(1, np.inf))
    definition = Matrix((1, wider.columns), np.zeros(1, int), np.array([core.columns]), np.ones(1))
    problem = replace(
        problem,
        names=problem.names.extended((f"(surcharge on {problem.names.columns[columns[0]]})",)),
        core=wider.with_rows(definition, np.zeros(1), equal=True),
        row_stage=np.append(problem.row_stage, last),
        column_stage=np.append(problem.column_stage, last),
    )
    discounts = settled[:, is_priced] - values[:, is_priced]
    return problem, Entries.join([entries, terms]), np.hstack([settled, discounts])
