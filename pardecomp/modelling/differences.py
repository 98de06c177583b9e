"""How each scenario's model differs from the first one, and the one table that they all make.

The core has the rows and columns of all scenarios. Where one lacks a row, that row is free, and
where it lacks a column, that column is fixed at zero.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pardecomp.errors import InputError
from pardecomp.model.arrays import Bools, Floats, Ints, merged_keys
from pardecomp.model.entries import NONE, ROW_VECTORS, VECTORS, Entries, Kind
from pardecomp.model.limits import require_room
from pardecomp.model.matrix import Matrix
from pardecomp.model.problem import Place, Problem, deterministic
from pardecomp.model.program import LinearProgram

CONSTANT = "(constant)"
"""A constant that varies is the cost of this column, which is fixed at 1."""

_SHAPE = len(Kind), 2**29, 2**30  # an address as one number; rows and columns count from `NONE`
_OF_CONSTANT = _SHAPE[2] - 2
_ABSENT = {Kind.SLACK_LOWER: -np.inf, Kind.SLACK_UPPER: np.inf, Kind.LOWER: 0.0, Kind.UPPER: 0.0}


class Difference(NamedTuple):
    """Its new rows and columns are numbered on from the first model's."""

    keys: Ints
    values: Floats
    new_rows: tuple[str, ...]
    new_columns: tuple[str, ...]
    new_integers: Bools
    lacking_rows: Ints
    lacking_columns: Ints
    place: Place | None

    @property
    def is_regular(self) -> bool:
        """Whether it has the first model's rows and columns."""
        lacks = len(self.lacking_rows) + len(self.lacking_columns)
        return not (self.new_rows or self.new_columns or lacks)


class Frame(NamedTuple):
    """The columns of the table that regular differences make."""

    first: Problem
    keys: Ints
    base: Floats

    @classmethod
    def of(cls, first: Problem, witness: Difference) -> "Frame":
        old, none = first.core, np.zeros(0, int)
        keys = _with_limits(witness.keys, none, none)
        numbers = _numbers(old, np.arange(old.rows), np.arange(old.columns))
        return cls(first, keys, _at(keys, *numbers))

    @property
    def entries(self) -> Entries:
        return _entries(self.keys)

    def table(self, differences: Sequence[Difference]) -> Floats:
        table = np.tile(self.base, (len(differences), 1))
        for row, own in zip(table, differences, strict=True):
            row[np.searchsorted(self.keys, own.keys)] = own.values
        return table


class Union(NamedTuple):
    model: Problem
    entries: Entries
    values: Floats  # scenarios by entries
    partial: Ints  # the columns that only some scenarios have
    has_column: Bools  # scenarios by those


def difference(own: Problem, first: Problem) -> Difference:
    if own.maximize != first.maximize:
        raise InputError("its objective has another sense than the first scenario's")
    core, old = own.core, first.core
    rows, new_rows, lacking_rows = _lined_up(own.names.rows, first.names.rows)
    columns, new_columns, lacking_columns = _lined_up(own.names.columns, first.names.columns)
    is_old = columns < old.columns
    for column in columns[is_old][core.integer[is_old] != old.integer[columns[is_old]]]:
        raise InputError(f"{first.names.columns[column]!r} is integer in only some scenarios")
    keys, values = _numbers(core, rows, columns)
    old_keys, old_values = _numbers(old, np.arange(old.rows), np.arange(old.columns))
    if not np.array_equal(keys, old_keys):
        both = merged_keys(keys, old_keys)
        if len(lacking_rows) or len(lacking_columns):
            both = both[~_touches(_entries(both), lacking_rows, lacking_columns)]
        keys, values, old_values = both, _at(both, keys, values), _at(both, old_keys, old_values)
    differs, place = values != old_values, own.place
    if place and first.place and place.stages == first.place.stages:
        place = place._replace(stages=())  # so that only a departure takes room
    news = new_rows, new_columns, core.integer[~is_old]
    return Difference(keys[differs], values[differs], *news, lacking_rows, lacking_columns, place)


def overlay(one: Difference, other: Difference) -> Difference:
    """One that differs wherever either does. Both are regular."""
    if one.keys is other.keys:
        return one
    keys = merged_keys(one.keys, other.keys)
    values = np.empty(len(keys))
    for own in (other, one):
        values[np.searchsorted(keys, own.keys)] = own.values
    return one._replace(keys=keys, values=values)


def union(first: Problem, differences: Sequence[Difference]) -> Union:
    """From the difference of every scenario, the first one too."""
    old = first.core
    rows = _numbered([own.new_rows for own in differences], old.rows)
    columns = _numbered([own.new_columns for own in differences], old.columns)
    placed = [_placed(own, old, rows, columns) for own in differences]
    lacking = [np.unique(np.concatenate([own[at] for own in placed])) for at in (1, 2)]
    keys = _with_limits(merged_keys(*(own[0] for own in placed)), *lacking)
    require_room("the scenarios", len(keys) * len(differences))
    entries, numbers = _entries(keys), _numbers(old, np.arange(old.rows), np.arange(old.columns))
    table = np.tile(_at(keys, *numbers), (len(differences), 1))
    for row, own, (changed, *lacks) in zip(table, differences, placed, strict=True):
        row[np.searchsorted(keys, changed)] = own.values
        if any(map(len, lacks)):
            row[_touches(entries, *lacks)] = np.nan
    table = _filled(entries, table)

    names = [*first.names.rows, *rows], [*first.names.columns, *columns]
    core = _widened(old, len(rows), _integers(differences, columns))
    if (is_constant := entries.columns == _OF_CONSTANT).any():
        entries.columns[is_constant] = core.columns
        core = replace(core, constant=0.0).with_columns(np.zeros(1), np.ones(1), np.ones(1))
        names[1].append(CONSTANT)
    is_new = (entries.rows >= old.rows) | (entries.columns >= old.columns)
    varies = (table != table[0]).any(axis=0) | entries.are(Kind.SLACK_LOWER, Kind.SLACK_UPPER)
    core = core.with_values(entries[is_new], table[0, is_new])
    model = deterministic(
        first.name, core, *names, maximize=first.maximize, objective=first.names.objective
    )
    has_column = np.array(
        [~np.isin(lacking[1], own[2]) for own in placed] if len(lacking[1]) else []
    )
    model = replace(model, undirected=first.undirected)
    return Union(model, entries[varies], table[:, varies], lacking[1], has_column)


def _lined_up(own: tuple[str, ...], first: tuple[str, ...]) -> tuple[Ints, tuple[str, ...], Ints]:
    """Each name's number, the names that are new, and the first model's that are lacking."""
    if own == first:
        return np.arange(len(own)), (), np.zeros(0, int)
    numbers = {name: at for at, name in enumerate(first)}
    places = np.array([numbers.setdefault(name, len(numbers)) for name in own], int)
    return places, tuple(numbers)[len(first) :], np.setdiff1d(np.arange(len(first)), places)


def _numbered(groups: list[tuple[str, ...]], start: int) -> dict[str, int]:
    names = dict.fromkeys(name for group in groups for name in group)
    return {name: at for at, name in enumerate(names, start)}


def _placed(
    own: Difference, old: LinearProgram, rows: dict[str, int], columns: dict[str, int]
) -> tuple[Ints, Ints, Ints]:
    """Its keys, and the rows and columns that it lacks, as the union numbers them."""
    if not (rows or columns):
        return own.keys, own.lacking_rows, own.lacking_columns
    entries, lacks = _entries(own.keys), []
    for places, count, names, numbers, lacking in (
        (entries.rows, old.rows, own.new_rows, rows, own.lacking_rows),
        (entries.columns, old.columns, own.new_columns, columns, own.lacking_columns),
    ):
        new = np.array([numbers[name] for name in names], int)
        moves = (places >= count) & (places != _OF_CONSTANT)
        places[moves] = new[places[moves] - count]
        lacks.append(np.append(lacking, np.setdiff1d(count + np.arange(len(numbers)), new)))
    return _keys(entries.kinds, entries.rows, entries.columns), lacks[0], lacks[1]


def _with_limits(keys: Ints, rows: Ints, columns: Ints) -> Ints:
    """With the limits of the partial rows and columns, and both ends of a range that varies."""
    entries = _entries(keys)
    rows = np.append(rows, entries.rows[entries.are(Kind.SLACK_LOWER, Kind.SLACK_UPPER)])
    limits = [
        _keys(kind, rows, NONE) if kind in ROW_VECTORS else _keys(kind, NONE, columns)
        for kind in _ABSENT
    ]
    return merged_keys(keys, *limits)


def _filled(entries: Entries, table: Floats) -> Floats:
    """NaN marks what a scenario lacks. All but the limits is then as in another, to vary less."""
    if not (is_lacking := np.isnan(table)).any():
        return table
    filling = np.nan_to_num(table[is_lacking.argmin(axis=0), np.arange(len(entries))])
    for kind, limit in _ABSENT.items():
        filling[entries.are(kind)] = limit
    return np.where(is_lacking, filling, table)


def _integers(differences: Sequence[Difference], columns: dict[str, int]) -> Bools:
    found: dict[str, bool] = {}
    for own in differences:
        for name, is_integer in zip(own.new_columns, own.new_integers.tolist(), strict=True):
            if found.setdefault(name, is_integer) != is_integer:
                raise InputError(f"{name!r} is integer in only some scenarios")
    return np.array([found[name] for name in columns], bool)


def _widened(core: LinearProgram, rows: int, integers: Bools) -> LinearProgram:
    """With rows and columns whose numbers are all zero."""
    wider = core.with_columns(*np.zeros((3, len(integers))))
    empty = Matrix((rows, wider.columns), np.zeros(0, int), np.zeros(0, int), np.zeros(0))
    wider = wider.with_rows(empty, np.zeros(rows), equal=True)
    return replace(wider, integer=np.append(core.integer, integers))


def _touches(entries: Entries, rows: Ints, columns: Ints) -> Bools:
    return np.isin(entries.rows, rows) | np.isin(entries.columns, columns)


def _keys(kinds: Ints | int, rows: Ints | int, columns: Ints | int) -> Ints:
    return np.atleast_1d((np.int64(_SHAPE[1]) * kinds + rows + 1) * _SHAPE[2] + columns + 1)


def _entries(keys: Ints) -> Entries:
    kinds, rows, columns = np.unravel_index(keys, _SHAPE)
    return Entries(kinds.copy(), rows - 1, columns - 1)


def _numbers(program: LinearProgram, rows: Ints, columns: Ints) -> tuple[Ints, Floats]:
    """All of a program's numbers, sorted by key. Its rows and columns have the given numbers."""
    matrix = program.matrix
    keys = [
        _keys(Kind.COEFFICIENT, rows[matrix.rows], columns[matrix.columns]),
        _keys(Kind.COST, NONE, _OF_CONSTANT),
        *(_keys(k, rows, NONE) if k in ROW_VECTORS else _keys(k, NONE, columns) for k in VECTORS),
    ]
    values = [matrix.values, np.array([program.constant]), *map(program.vector, VECTORS)]
    order = np.argsort(joined := np.concatenate(keys), kind="stable")
    return joined[order], np.concatenate(values)[order]


def _at(wanted: Ints, keys: Ints, values: Floats) -> Floats:
    """Zero where nothing is stored."""
    places = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
    return np.where(keys[places] == wanted, values[places], 0.0)
