"""Gives a problem its scenarios, from a table with a row for each."""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pardecomp.errors import InputError, InputWarning
from pardecomp.formats.tables.sheets import is_number
from pardecomp.model.arrays import Floats, Ints
from pardecomp.model.entries import Address, Entries, Kind
from pardecomp.model.problem import Problem
from pardecomp.model.uncertainty.factors import Discrete
from pardecomp.model.uncertainty.tree import Level, Tree
from pardecomp.modelling.early import settle_early_columns
from pardecomp.modelling.randomness import BOUNDS, address_of, numbers, with_factor

LABEL, PROBABILITY = "scenario", "probability"
Heading = Address | str


@dataclass(frozen=True)
class ScenarioTable:
    origin: str
    entries: Entries
    values: Floats  # scenarios by entries
    probabilities: Floats
    labels: Sequence[str]  # may be empty
    is_by_hand: bool = True  # so its entries were named for stages that the user had in mind

    @classmethod
    def of(
        cls, origin: str, columns: Mapping[Any, Floats], labels: Sequence[str]
    ) -> "ScenarioTable":
        """Without a column of probabilities, the scenarios are equally likely."""
        random = {heading: own for heading, own in columns.items() if heading != PROBABILITY}
        count = len(next(iter(random.values()), ()))
        chances = chances_of(columns.get(PROBABILITY), count, origin)
        return cls(
            origin, Entries.of(random), np.column_stack(list(random.values())), chances, labels
        )


def chances_of(given: Any, count: int, origin: str) -> Floats:
    if not count:
        raise InputError(f"{origin}: the table has no scenarios, or nothing random")
    what = f"{origin}: the probabilities"
    chances = np.full(count, 1 / count) if given is None else numbers(given, what, count)
    if (chances < 0).any() or not chances.any():
        raise InputError(f"{origin}: probabilities may not be negative, nor all zero")
    return chances


def heading_of(problem: Problem, text: str) -> Heading:
    """The case of a name matters only if two names differ in nothing else."""
    text = ":".join(part.strip() for part in text.split(":"))
    try:
        return address_of(problem, text)
    except InputError:
        if text.casefold() in (LABEL, PROBABILITY):
            return text.casefold()
        names, (column, colon, row) = problem.names, text.casefold().rpartition(":")
        rows = [name for name in (*names.rows, names.objective) if name.casefold() == row]
        rows = rows or [row] * bool(colon and row in (*BOUNDS, "objective"))
        columns = [name for name in names.columns if name.casefold() == column] if colon else [""]
        if len(rows) != 1 or len(columns) != 1:
            raise
    return address_of(problem, columns[0] + colon + rows[0])


def open_end(heading: Heading | None) -> float:
    """The infinity that may stand under a heading, or NaN."""
    kind = heading[0] if isinstance(heading, tuple) else None
    return -np.inf if kind == Kind.LOWER else np.inf if kind == Kind.UPPER else np.nan


def _is_remarks(problem: Problem, name: object, cells: Any) -> bool:
    """Whether a column has an unknown heading, and no number under it."""
    try:
        heading_of(problem, str(name))
    except InputError:
        return not any(is_number(str(cell)) for cell in np.ravel(cells))
    return False


def table_of(
    problem: Problem, given: Any, columns: Sequence[str] | None, probabilities: Any
) -> ScenarioTable:
    """From a DataFrame, a mapping of columns, a structured array, or an array and its headings."""
    if columns is not None:
        if np.ndim(given) != 2 or np.shape(given)[1] != len(columns):
            raise InputError(
                f"expected an array with a row for each scenario, and {len(columns)} columns"
            )
        pairs = list(zip(columns, np.asarray(given).T, strict=True))
    elif hasattr(given, "items"):
        pairs = list(given.items())
    elif getattr(getattr(given, "dtype", None), "names", None):
        pairs = [(name, given[name]) for name in given.dtype.names]
    else:
        raise InputError("expected a DataFrame, columns by name, or an array with `columns`")
    pairs = [pair for pair in pairs if not _is_remarks(problem, *pair)]
    found = {heading_of(problem, str(name)): (name, own) for name, own in pairs}
    if len(found) < len(pairs) or (probabilities is not None and PROBABILITY in found):
        raise InputError("two columns of the table have the same heading")
    index = list(given.index) if hasattr(given, "iterrows") else []
    labels = found.pop(LABEL, (None, index if index != list(range(len(index))) else []))[1]
    if probabilities is not None:
        found[PROBABILITY] = PROBABILITY, probabilities
    count = max((np.size(own) for _, own in found.values()), default=0)
    checked = {
        key: numbers(own, f"the column {name!r}", count, open_end(key))
        for key, (name, own) in found.items()
    }
    return ScenarioTable.of("the table", checked, list(map(str, labels)))


def with_table(
    problem: Problem, table: ScenarioTable, paths: Sequence[Sequence[Hashable]] | None = None
) -> Problem:
    """With `paths`, the scenarios form a tree; without, they all become known at once.

    A row whose data is not yet known in its stage moves to the stage in which it is.
    """
    if problem.stages == 1:
        raise InputError("a table of scenarios needs stages; name the first with --first-stage")
    if ((discounts := problem.discounts_of(table.entries)) != 1).any():
        table = replace(table, values=np.asarray(table.values) * discounts)
    nodes, entries, values = (
        nodes_of(problem.stages, len(table.values), paths),
        table.entries,
        table.values,
    )
    if (problem.stage_of(entries) < problem.stages - 1).any():  # else a large table stays on disk
        problem, entries, values = settle_early_columns(
            problem, entries, np.asarray(values), table.probabilities, nodes
        )
        table = replace(table, entries=entries, values=values)
    own, row_stage = problem.stage_of(entries), problem.row_stage.copy()
    for t in range(int(own.min(initial=problem.stages)), problem.stages - 1):
        if t and paths is None:  # all is known from the second stage on
            break
        firsts = np.unique(nodes[t], return_index=True)[1][nodes[t]]
        early = np.flatnonzero(own <= t)
        varies = (values[:, early] != values[:, early][firsts]).any(axis=0)
        row_stage[entries.rows[early[varies]]] = t + 1
    linked = entries[entries.are(Kind.COEFFICIENT)]
    np.maximum.at(row_stage, linked.rows, problem.column_stage[linked.columns])
    moved = np.flatnonzero(row_stage != problem.row_stage)
    problem = replace(problem, row_stage=row_stage)
    stages = problem.stage_of(entries)
    if table.is_by_hand:
        _warn_of_timing(problem, table.origin, moved, stages[stages > 0] * (paths is None))
    core = problem.core.with_values(entries[stages == 0], values[:1][0, stages == 0])
    problem = replace(problem, core=core)
    if paths is None or problem.stages == 2:
        head = table.origin, int(stages.min(where=stages > 0, initial=problem.stages - 1)), 0
        later = values if stages.all() else values[:, stages > 0]
        factor = Discrete(*head, entries[stages > 0], later, table.probabilities)
        return _labelled(with_factor(problem, factor), table.labels)
    if len(problem.uncertainty.entries):
        raise InputError("a tree cannot be added to a problem that is random already")
    return _with_tree(problem, table, nodes, stages)


def _warn_of_timing(problem: Problem, origin: str, moved: Ints, together: Ints) -> None:
    """Of the rows that have moved, and the stages whose data becomes known at once."""
    if len(moved):
        row, stage = problem.names.rows[moved[0]], problem.row_stage[moved[0]]
        warnings.warn(
            f"{origin}: the data of {len(moved)} row(s), such as {row!r}, is not yet known in "
            f"their stage. That one moves to stage {stage + 1}, so the decisions in it must suit "
            "every scenario",
            InputWarning,
            stacklevel=4,
        )
    if len(together) and together.min() < together.max():
        warnings.warn(
            f"{origin}: stage {together.min() + 1} already knows its data for stage "
            f"{together.max() + 1}; give `paths` for a tree, or a table for each stage",
            InputWarning,
            stacklevel=4,
        )


def nodes_of(stages: int, count: int, paths: Sequence[Sequence[Hashable]] | None) -> list[Ints]:
    """Each scenario's node in each stage, numbered so that nodes are sorted by parent."""
    if paths is None:
        return [np.zeros(count, int), *[np.arange(count)] * (stages - 1)]
    labels = np.array(paths).astype(str) if len({len(path) for path in paths}) == 1 else np.zeros(0)
    if labels.shape not in ((count, stages - 1), (count, stages - 2)):
        raise InputError(
            f"each of the {count} paths must name a node for each stage after the first"
        )
    nodes = [np.zeros(count, int)]
    for own in (*labels.T[: stages - 2], np.arange(count)):
        nodes.append(
            np.unique(
                nodes[-1] * count + np.unique(own, return_inverse=True)[1], return_inverse=True
            )[1]
        )
    return nodes


def _with_tree(problem: Problem, table: ScenarioTable, nodes: list[Ints], stages: Ints) -> Problem:
    levels = [Level.root()]
    for t in range(1, problem.stages):
        firsts, reach = (
            np.unique(nodes[t], return_index=True)[1],
            np.bincount(nodes[t], table.probabilities),
        )
        values = table.values[firsts][:, stages == t]
        levels.append(
            Level(nodes[t - 1][firsts], reach.astype(float), table.entries[stages == t], values)
        )
    labels = [table.labels[at] for at in firsts] if table.labels else []
    return _labelled(replace(problem, uncertainty=Tree(table.origin, tuple(levels))), labels)


def _labelled(problem: Problem, labels: Sequence[str]) -> Problem:
    if tuple(labels) == problem.names.scenarios:
        return problem
    return replace(problem, names=replace(problem.names, scenarios=tuple(labels)))
