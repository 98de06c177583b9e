"""A problem that is given as a function from a scenario to its model, and built when needed."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np

from pardecomp.errors import InputError
from pardecomp.model.arrays import Floats
from pardecomp.model.entries import NONE
from pardecomp.model.problem import Place, Problem
from pardecomp.modelling.differences import Difference, Frame, Union, difference, union
from pardecomp.modelling.owned import Labelled
from pardecomp.modelling.stages import with_stages
from pardecomp.modelling.tables import PROBABILITY, ScenarioTable, chances_of, nodes_of, with_table


@dataclass(frozen=True)
class Recipe:
    build: Callable[[Any], Any]
    scenarios: list[Labelled]
    probabilities: Floats
    stages: Sequence[str | Sequence[str]]
    paths: Sequence[Sequence[Hashable]] | None
    has_probabilities: bool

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
            build,
            [(str(key), own) for key, own in pairs],
            chances,
            stages,
            paths,
            probabilities is not None,
        )

    @property
    def labels(self) -> list[str]:
        return [label for label, _ in self.scenarios]

    def placed(self, first: Problem, places: Sequence[Place | None]) -> "Recipe":
        """With what the models say of their tree, unless the user has given the stages."""
        if self.stages or not first.place:
            return self
        for (label, _), own in zip(self.scenarios, places, strict=True):
            if not own or own.stages:
                raise InputError(
                    f"scenario {label!r} has other non-anticipative variables than the first one; "
                    "they are matched by name"
                )
        known, chances = list(filter(None, places)), self.probabilities
        if not self.has_probabilities:
            stated = [
                1 / len(known) if own.probability is None else own.probability for own in known
            ]
            chances = chances_of(stated, len(known), "the scenarios")
        paths = [own.path[1:] for own in known] if first.place.stages[1:] else None
        return replace(self, stages=first.place.stages, probabilities=chances, paths=paths)

    def framed(self, first: Problem, witness: Difference) -> tuple[Problem, Frame] | None:
        """The problem for just two scenarios, if a row of its table depends on one scenario alone.

        That is not so in a tree, or where a first-stage column's cost or bound varies.
        """
        if len(self.stages) > 1:
            return None
        frame = Frame.of(first, witness)
        pair = replace(self, scenarios=self.scenarios[:2], probabilities=np.ones(2) / 2, paths=None)
        shell = pair.assemble(first, [difference(first, first), witness])
        is_plain = len(shell.uncertainty.entries) == len(frame.keys)
        columns = frame.entries.columns[frame.entries.rows == NONE]
        is_early = np.isin(columns, shell.columns_of(0)).any()
        return (shell, frame) if is_plain and not is_early else None

    def assemble(self, first: Problem, differences: list[Difference]) -> Problem:
        whole = union(first, differences)
        if first.stages > 1:
            raise InputError("the function must return a model of one scenario, without stages")
        if not (self.stages or first.first_stage):
            raise InputError("give either `first_stage` or `stages`")
        staged = with_stages(whole.model, self.stages or [first.first_stage])
        self._require_shared_columns(staged, whole)
        table = whole.entries, whole.values, self.probabilities, self.labels
        return with_table(
            staged, ScenarioTable("the scenarios", *table, is_by_hand=False), self.paths
        )

    def _require_shared_columns(self, staged: Problem, whole: Union) -> None:
        """Scenarios that decide a column together must all have it."""
        nodes = nodes_of(staged.stages, len(self.scenarios), self.paths)
        for at in np.flatnonzero(staged.column_stage[whole.partial] < staged.stages - 1):
            column, has = whole.partial[at], whole.has_column[:, at]
            known = nodes[stage := staged.column_stage[column]]
            for lacking in np.flatnonzero(~has & np.isin(known, known[has]))[:1]:
                having = int((has & (known == known[lacking])).argmax())
                raise InputError(
                    f"scenario {self.labels[lacking]!r} lacks the column "
                    f"{staged.names.columns[column]!r}, which scenario {self.labels[having]!r} "
                    f"decides with it in stage {stage + 1}; is a name misspelt?"
                )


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
