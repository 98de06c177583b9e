"""One scenario's solution, by the names of the user's model."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from pardecomp.errors import InputError, InputWarning, suggestion
from pardecomp.model.arrays import Floats
from pardecomp.model.problem import Problem
from pardecomp.results.records import StageNodes

_PLAIN_MISS = 1e-3  # of a row's terms


@dataclass(frozen=True)
class Solution:
    """`path` has the scenario's node in each stage. The objective is that of the whole problem."""

    stages: Sequence[StageNodes]
    path: Sequence[int]
    objective: float

    @classmethod
    def of(
        cls, stages: Sequence[StageNodes], labels: Sequence[str], objective: float, scenario: object
    ) -> "Solution":
        """A scenario is known by its name, or else by its number from 0."""
        count = len(stages[-1].parents)
        labels = labels if len(labels) == count else ()
        if scenario is not None and str(scenario) in labels:
            path = [labels.index(str(scenario))]
        elif (isinstance(scenario, Integral) and 0 <= int(scenario) < count) or (
            scenario is None and count == 1
        ):
            path = [int(scenario) if isinstance(scenario, Integral) else 0]
        else:
            hint = suggestion(str(scenario), labels) or f", such as {labels[0]!r}" if labels else ""
            raise InputError(
                f"`scenario` must be a name or a number below {count}, not {scenario!r}{hint}"
            )
        for stage in stages[:0:-1]:
            path.insert(0, int(stage.parents[path[0]]))
        return cls(stages, path, objective)

    def doubt(self, model: Problem) -> None:
        """Warns if the values break a model's rows, as those of another scenario would."""
        core, x = model.core, self.values(model.names.columns)
        misses = core.misses(x) / (1 + core.terms(x))
        if (misses > _PLAIN_MISS).any():
            row = model.names.rows[int(np.nanargmax(misses))]
            message = f"the solution breaks the row {row!r}; is this the model of another scenario?"
            warnings.warn(message, InputWarning, stacklevel=2)

    def values(self, columns: Sequence[str]) -> Floats:
        return self._look_up([own.decisions for own in self.stages], columns, "column")

    def duals(self, rows: Sequence[str]) -> Floats:
        return self._look_up([own.duals for own in self.stages], rows, "row")

    def _look_up(
        self, tables: list[Mapping[str, Floats]], names: Sequence[str], what: str
    ) -> Floats:
        found = np.empty(len(names))
        for at, name in enumerate(names):
            for table, node in zip(tables[::-1], self.path[::-1], strict=True):
                if name in table:
                    found[at] = table[name][node]
                    break
            else:
                raise InputError(f"the result has no {what} {name!r}; is this another model?")
        return found
