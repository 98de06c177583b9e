"""A problem that is given as a function from a scenario to its model, and built when needed."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from pardecomp.errors import InputError
from pardecomp.model.arrays import Floats, Ints
from pardecomp.model.entries import NONE, ROW_VECTORS, VECTORS, Entries, Kind
from pardecomp.model.limits import require_room
from pardecomp.model.problem import Problem
from pardecomp.model.program import LinearProgram
from pardecomp.modelling.libraries import from_model
from pardecomp.modelling.stages import with_stages
from pardecomp.modelling.tables import PROBABILITY, ScenarioTable, chances_of, with_table

_CONSTANT = "(constant)"


class Changes(NamedTuple):
    """Where a scenario's model differs from the first one. An entry's key is one number."""

    keys: Ints
    values: Floats


@dataclass(frozen=True)
class Recipe:
    build: Callable[[Any], Any]
    scenarios: list[Any]
    labels: list[str]
    probabilities: Floats
    stages: Sequence[str | Sequence[str]]
    paths: Sequence[Sequence[Hashable]] | None

    @classmethod
    def of(
        cls,
        build: Callable[[Any], Any],
        given: Iterable[Any],
        probabilities: Any,
        stages: Sequence[str | Sequence[str]],
        paths: Sequence[Sequence[Hashable]] | None,
    ) -> "Recipe":
        pairs = _labelled(given)
        if probabilities is None:
            probabilities = _own_probabilities([own for _, own in pairs])
        if not pairs or not callable(build):
            raise InputError("expected a function that builds a model, and at least one scenario")
        if isinstance(probabilities, Mapping) or _is_labelled(probabilities, pairs):
            probabilities = [probabilities.get(key) for key, _ in pairs]
        if len(stages) > 1 and paths is None:
            raise InputError("more than two stages need `paths`")
        chances = chances_of(probabilities, len(pairs), "the scenarios")
        return cls(
            build, [own for _, own in pairs], [str(key) for key, _ in pairs], chances, stages, paths
        )

    def problem(self) -> Problem:
        first = self.model(0)
        return self.assemble(first, [self.changes(s, first) for s in range(1, len(self.scenarios))])

    def model(self, scenario: int) -> Problem:
        built = self.build(self.scenarios[scenario])
        try:
            return from_model(built)
        except InputError as error:
            raise InputError(f"scenario {self.labels[scenario]!r}: {error}") from None

    def changes(self, scenario: int, first: Problem) -> Changes:
        own, place = self.model(scenario), f"scenario {self.labels[scenario]!r}"
        rows = _lined_up(own.names.row_numbers, first.names.row_numbers, "row", place)
        columns = _lined_up(own.names.column_numbers, first.names.column_numbers, "column", place)
        program = replace(own.core.select(rows, columns), constant=own.core.constant)
        for column in np.flatnonzero(program.integer != first.core.integer):
            raise InputError(
                f"{place}: {first.names.columns[column]!r} is integer in only some scenarios"
            )
        if own.maximize != first.maximize:
            raise InputError(f"{place}: its objective has another sense than the first scenario's")
        (keys, values), (old_keys, old_values) = _numbers(program), _numbers(first.core)
        both = np.union1d(keys, old_keys)
        new, old = _at(both, keys, values), _at(both, old_keys, old_values)
        return Changes(both[new != old], new[new != old])

    def assemble(self, first: Problem, changes: list[Changes]) -> Problem:
        """From the changes of every scenario but the first."""
        core, (keys, values) = first.core, _numbers(first.core)
        varying = np.unique(np.concatenate([keys[:0], *(own.keys for own in changes)]))
        kinds, rows, columns = np.unravel_index(varying, _shape(core))
        ranged = (
            rows[np.isin(kinds, (Kind.SLACK_LOWER, Kind.SLACK_UPPER))] - 1
        )  # both ends, or none
        varying = np.union1d(varying, [_keys(core, kind, ranged, NONE) for kind in ROW_VECTORS[1:]])
        require_room("the scenarios", len(varying) * len(self.scenarios))
        table = np.tile(_at(varying, keys, values), (len(self.scenarios), 1))
        for row, own in zip(table[1:], changes, strict=True):
            row[np.searchsorted(varying, own.keys)] = own.values
        kinds, rows, columns = np.unravel_index(varying, _shape(core))
        if (columns > core.columns).any():  # a constant that varies is the cost of a fixed column
            core = replace(core, constant=0.0).with_columns(np.zeros(1), np.ones(1), np.ones(1))
            names = replace(first.names, columns=(*first.names.columns, _CONSTANT))
            first = replace(first, names=names, core=core, column_stage=np.zeros(core.columns, int))
        found = ScenarioTable(
            "the scenarios",
            Entries(kinds, rows - 1, columns - 1),
            table,
            self.probabilities,
            self.labels,
        )
        return with_table(with_stages(first, self.stages), found, self.paths)


def _lined_up(own: dict[str, int], first: dict[str, int], what: str, place: str) -> Ints:
    for name in (name for name in (*first, *own) if name not in own or name not in first):
        fact = (
            f"lacks the {what} {name!r} of the first"
            if name in first
            else f"has a {what} {name!r} that the first lacks"
        )
        raise InputError(f"{place} {fact}; every scenario needs the same rows and columns")
    return np.array([own[name] for name in first], int)


def _shape(program: LinearProgram) -> tuple[int, int, int]:
    """Rows and columns count from `NONE`, and the constant is the cost of one more column."""
    return len(Kind), program.rows + 1, program.columns + 2


def _keys(program: LinearProgram, kind: Kind, rows: Ints | int, columns: Ints | int) -> Ints:
    _, height, width = _shape(program)
    return np.atleast_1d((np.int64(kind) * height + rows + 1) * width + columns + 1)


def _numbers(program: LinearProgram) -> tuple[Ints, Floats]:
    """All of a program's numbers, sorted by key."""
    matrix = program.matrix
    keys = [
        _keys(program, Kind.COEFFICIENT, matrix.rows, matrix.columns),
        _keys(program, Kind.COST, NONE, program.columns),
    ]
    values = [matrix.values, np.array([program.constant])]
    for kind in VECTORS:
        values.append(program.vector(kind))
        places = np.arange(len(values[-1]))
        keys.append(
            _keys(program, kind, places, NONE)
            if kind in ROW_VECTORS
            else _keys(program, kind, NONE, places)
        )
    order = np.argsort(joined := np.concatenate(keys))
    return joined[order], np.concatenate(values)[order]


def _at(wanted: Ints, keys: Ints, values: Floats) -> Floats:
    """Zero where nothing is stored."""
    places = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
    return np.where(keys[places] == wanted, values[places], 0.0)


def _labelled(given: Any) -> list[tuple[Any, Any]]:
    is_columns = isinstance(given, Mapping) and _heading(given) is not None
    if is_columns or isinstance(given, str | bytes | PathLike):
        raise InputError(
            "expected the scenarios one by one, and not a file or its columns; "
            "pass `pandas.read_csv(file)` or `pandas.DataFrame(columns)`"
        )
    if hasattr(given, "iterrows"):
        return list(given.iterrows())
    if isinstance(given, Mapping):
        return list(given.items())
    return [(own if isinstance(own, str) else at, own) for at, own in enumerate(given)]


def _heading(record: Any) -> Any:
    """The key of its probability, if it has one."""
    keys = record.keys() if hasattr(record, "keys") else ()
    return next((key for key in keys if str(key).strip().casefold() == PROBABILITY), None)


def _own_probabilities(scenarios: list[Any]) -> list[Any] | None:
    keys = [_heading(own) for own in scenarios]
    if not any(keys):
        return None
    return [key and own[key] for key, own in zip(keys, scenarios, strict=True)]


def _is_labelled(probabilities: Any, pairs: list[tuple[Any, Any]]) -> bool:
    """Whether it is a pandas Series whose index holds the scenarios' own labels."""
    if not hasattr(probabilities, "iloc"):
        return False
    labels = set(probabilities.index)
    return len(labels) == len(pairs) and labels == {key for key, _ in pairs}
