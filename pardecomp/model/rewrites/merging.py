"""Merges consecutive periods into one stage (Patterson 4.4.2).

A merged stage's LP is the extensive form of a subtree. All its nodes must share one LP, so an
uneven subtree is padded with repeats of real nodes, at no cost.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise

import numpy as np

from pardecomp.errors import InputError
from pardecomp.model.arrays import Floats, Ints
from pardecomp.model.entries import NONE, VECTORS, Entries, Kind
from pardecomp.model.extensive import MAX_SIZE, require_buildable
from pardecomp.model.matrix import Matrix
from pardecomp.model.problem import Names, Problem
from pardecomp.model.program import LinearProgram
from pardecomp.model.rewrites.lags import without_lags
from pardecomp.model.stage import Stage
from pardecomp.model.uncertainty.factors import Discrete
from pardecomp.model.uncertainty.independent import Independent
from pardecomp.model.uncertainty.tree import Level, Tree


@dataclass(frozen=True)
class _Period:
    """A period's copies within its merged stage. The tables have a row for each merged node."""

    stage: Stage
    level: Level
    members: Ints  # the period's node in each copy
    weights: Floats  # its probability given the merged node; zero for padding
    owners: Ints  # for each of the period's own nodes: its merged node, and its copy
    copy_of: Ints
    rows: Ints  # each copy's rows and columns in the merged core
    columns: Ints


def merged(problem: Problem, lengths: Sequence[int]) -> Problem:
    """`lengths` gives the number of periods in each new stage."""
    if sum(lengths) != problem.stages:
        raise InputError(f"--merge covers {sum(lengths)} periods, and there are {problem.stages}")
    if max(lengths) == 1:
        return problem
    require_buildable(problem)
    problem = without_lags(problem)
    spans = list(pairwise([0, *accumulate(lengths)]))
    periods = _periods(problem, {start for start, _ in spans})
    core, levels = _core(periods, problem.core.constant), []
    for start, stop in spans:
        tables = [_own_data(period) for period in periods[start:stop]]
        tables += [_inner_links(*pair) for pair in pairwise(periods[start:stop])]
        tables += [_outer_links(periods[start - 1], periods[start])] if start else []
        entries = Entries.join([entries for entries, _ in tables])
        values = np.hstack([values for _, values in tables])
        varies = (values != values[0]).any(axis=0)
        core = core.with_values(entries[~varies], values[0, ~varies])
        head = periods[start].level
        parents = periods[start - 1].owners[head.parents] if start else head.parents
        levels.append(Level(parents, head.probabilities, entries[varies], values[:, varies]))

    stage_of = np.repeat(np.arange(len(spans)), lengths)
    return replace(
        problem,
        names=_names(problem.names, periods, spans),
        core=core,
        row_stage=np.repeat(stage_of, [period.rows.size for period in periods]),
        column_stage=np.repeat(stage_of, [period.columns.size for period in periods]),
        uncertainty=_uncertainty(levels),
    )


def _periods(problem: Problem, starts: set[int]) -> list[_Period]:
    tree = problem.tree()
    periods: list[_Period] = []
    rows = columns = 0
    for t, level in enumerate(tree.levels):
        nodes = np.arange(level.size)
        members, weights = nodes[:, None], np.ones((level.size, 1))
        owners, copy_of = nodes, np.zeros_like(nodes)
        if t not in starts:
            above, firsts = periods[-1], tree.first_children(t - 1)
            counts, ranks = np.diff(firsts)[above.members, None], np.arange(np.diff(firsts).max())
            members = firsts[above.members, None] + np.minimum(ranks, counts - 1)
            weights = above.weights[..., None] * tree.chances(t)[members] * (ranks < counts)
            members, weights = members.reshape(len(members), -1), weights.reshape(len(members), -1)
            owners = above.owners[level.parents]
            copy_of = above.copy_of[level.parents] * len(ranks) + nodes - firsts[level.parents]
        stage, copies = Stage.of(problem, t, level.entries), np.arange(members.shape[1])[:, None]
        _require_room(members.size * (len(stage.rows) + len(stage.columns)))
        own_rows = rows + copies * len(stage.rows) + np.arange(len(stage.rows))
        own_columns = columns + copies * len(stage.columns) + np.arange(len(stage.columns))
        periods.append(
            _Period(stage, level, members, weights, owners, copy_of, own_rows, own_columns)
        )
        rows, columns = rows + own_rows.size, columns + own_columns.size
    return periods


def _core(periods: list[_Period], constant: float) -> LinearProgram:
    """Each period's own LP, once for every copy. Costs and links are filled in later."""
    shape = sum(p.rows.size for p in periods), sum(p.columns.size for p in periods)
    blocks = []
    for p in periods:
        matrix = p.stage.program.matrix
        rows, columns = p.rows[:, matrix.rows].ravel(), p.columns[:, matrix.columns].ravel()
        blocks.append((0, 0, Matrix(shape, rows, columns, np.tile(matrix.values, len(p.rows)))))
    vectors = {
        name: np.concatenate(
            [np.tile(getattr(p.stage.program, name), len(p.rows)) for p in periods]
        )
        for name in ("integer", *(kind.name.lower() for kind in VECTORS))
    }
    return LinearProgram(matrix=Matrix.assemble(shape, blocks), constant=constant, **vectors)


def _own_data(period: _Period) -> tuple[Entries, Floats]:
    """The period's random entries other than links, and its weighted costs, for every copy."""
    stage, values, copies = period.stage, period.level.values, len(period.rows)
    kept = ~stage.entries.are(Kind.LINK, Kind.COST)
    entries, none = stage.entries[kept], np.full((copies, 1), NONE)
    own = Entries(
        np.tile(entries.kinds, copies),
        np.hstack([period.rows, none])[:, entries.rows].ravel(),
        np.hstack([period.columns, none])[:, entries.columns].ravel(),
    )
    columns = period.columns.ravel()
    costs = Entries(np.full_like(columns, Kind.COST), np.full_like(columns, NONE), columns)
    weighted = stage.vectors(Kind.COST, values)[period.members] * period.weights[..., None]
    return Entries.join([own, costs]), np.hstack(
        [_flat(values[:, kept][period.members]), _flat(weighted)]
    )


def _links(above: _Period, period: _Period) -> tuple[Ints, Ints, Floats]:
    """Every link coefficient's row, its column within the period above, and its value by node."""
    stage, random = period.stage, period.stage.entries.are(Kind.LINK)
    rows = np.concatenate([stage.link.rows, stage.entries.rows[random]])
    inputs = stage.inputs[np.concatenate([stage.link.columns, stage.entries.columns[random]])]
    fixed = np.tile(stage.link.values, (period.level.size, 1))
    values = np.hstack([fixed, period.level.values[:, random]])
    return rows, np.searchsorted(above.stage.columns, inputs), values


def _inner_links(above: _Period, period: _Period) -> tuple[Entries, Floats]:
    rows, columns, values = _links(above, period)
    parents = np.arange(len(period.rows)) * len(above.rows) // len(period.rows)
    entries = _coefficients(period.rows[:, rows], above.columns[parents][:, columns])
    return entries, _flat(values[period.members])


def _outer_links(above: _Period, period: _Period) -> tuple[Entries, Floats]:
    """A node hangs from one copy of the period above. Its links to the others are zero."""
    rows, columns, values = _links(above, period)
    _require_room(values.size * len(above.rows))
    hangs = above.copy_of[period.level.parents, None] == np.arange(len(above.rows))
    entries = _coefficients(
        np.tile(period.rows[0, rows], len(above.rows)), above.columns[:, columns]
    )
    return entries, _flat(hangs[..., None] * values[:, None, :])


def _coefficients(rows: Ints, columns: Ints) -> Entries:
    return Entries(np.full(rows.size, Kind.COEFFICIENT), rows.ravel(), columns.ravel())


def _flat(tables: Floats) -> Floats:
    return tables.reshape(len(tables), tables[0].size)


def _require_room(numbers: int) -> None:
    if numbers > MAX_SIZE:
        raise InputError(
            "the merged stages would be too large; use --method nested, and merge less"
        )


def _uncertainty(levels: list[Level]) -> Independent | Tree:
    origin = "the merged tree"
    if len(levels) > 2:
        return Tree(origin, tuple(levels))
    factors = (Discrete(origin, 1, 0, lv.entries, lv.values, lv.probabilities) for lv in levels[1:])
    return Independent(len(levels), tuple(factors))


def _names(names: Names, periods: list[_Period], spans: list[tuple[int, int]]) -> Names:
    return replace(
        names,
        rows=tuple(names.rows[i] for p in periods for i in np.tile(p.stage.rows, len(p.rows))),
        columns=tuple(
            names.columns[j] for p in periods for j in np.tile(p.stage.columns, len(p.rows))
        ),
        stages=tuple("+".join(names.stages[start:stop]) for start, stop in spans),
    )
