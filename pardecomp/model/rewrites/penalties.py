"""A relaxation in which penalties are no steeper than an LP can bear."""

from dataclasses import replace

import numpy as np

from pardecomp.model.entries import Kind
from pardecomp.model.problem import Problem

_STEEP, _LEAP, _CAP = 2.0**20, 2.0**14, 2.0**10


def with_capped_penalties(problem: Problem) -> Problem:
    """The problem itself if it has none. It must be in its natural units.

    A penalty is a cost that stands far above all ordinary ones, on a column that cannot earn.
    """
    core, entries = problem.core, problem.uncertainty.entries
    sizes = np.abs(core.cost)
    if sizes.max(initial=0.0) < _STEEP:
        return problem
    ladder = np.sort(np.append(sizes[sizes > 1], 1.0))
    leaps = np.flatnonzero((ladder[1:] > _LEAP * ladder[:-1]) & (ladder[1:] >= _STEEP))
    if not len(leaps):
        return problem
    cap = _CAP * ladder[leaps[0]]
    is_capped = (sizes > cap) & np.where(core.cost > 0, core.lower >= 0, core.upper <= 0)
    is_capped[entries.columns[entries.are(Kind.COST, Kind.LOWER, Kind.UPPER)]] = False
    if not is_capped.any():
        return problem
    return replace(
        problem, core=replace(core, cost=np.where(is_capped, cap * np.sign(core.cost), core.cost))
    )
