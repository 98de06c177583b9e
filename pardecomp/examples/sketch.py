"""A short way to write the examples down."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from pardecomp.errors import InputError
from pardecomp.model.builder import ProgramBuilder
from pardecomp.model.entries import NONE, Address, Entries, Kind
from pardecomp.model.problem import Names, Problem
from pardecomp.model.uncertainty.distributions import Distribution
from pardecomp.model.uncertainty.factors import Discrete, Factor, Linear
from pardecomp.model.uncertainty.independent import Independent

_SENSES = {"<=": "L", ">=": "G", "==": "E"}


class Sketch:
    """Columns, rows and factors belong to the stage in hand."""

    def __init__(self, name: str, *, maximize: bool = False) -> None:
        self._name, self._maximize = name, maximize
        self._core = ProgramBuilder()
        self._stage = 0
        self._row_stage: list[int] = []
        self._column_stage: list[int] = []
        self._factors: list[Factor] = []
        self._streams = 0

    def next_stage(self) -> None:
        self._stage += 1

    def column(self, name: str, cost: float, lower: float = 0.0, upper: float = np.inf) -> int:
        self._column_stage.append(self._stage)
        return self._core.add_column(name, cost, lower, upper)

    def row(self, name: str, terms: Mapping[int, float], sense: str, rhs: float) -> int:
        self._row_stage.append(self._stage)
        row = self._core.add_row(name, _SENSES[sense], rhs)
        self._core.coefficients |= {(row, column): value for column, value in terms.items()}
        return row

    def factor(self, values: Mapping[Address, Sequence[float]], chances: Sequence[float]) -> None:
        """Entries that vary together, each with its value in every outcome."""
        table = np.array(list(values.values()), float).T.copy()
        self._add(Discrete(*self._head(values), table, np.array(chances)))

    def linear(
        self, sources: Sequence[Distribution], terms: Mapping[Address, Sequence[float]]
    ) -> None:
        """Entries that are each a constant, and then a multiple of each source."""
        table = np.array(list(terms.values()), float).T.copy()
        self._add(Linear(*self._head(terms), tuple(sources), table[0], table[1:]))

    def _head(self, addresses: Iterable[Address]) -> tuple[str, int, int, Entries]:
        origin = f"example:{self._name}: factor {len(self._factors) + 1}"
        return origin, self._stage, self._streams, Entries.of(addresses)

    def _add(self, factor: Factor) -> None:
        self._factors.append(factor)
        self._streams += factor.dimensions

    def problem(self) -> Problem:
        core, stages = self._core, self._stage + 1
        periods = tuple(f"stage{stage + 1}" for stage in range(stages))
        return Problem(
            names=Names(self._name, "objective", tuple(core.rows), tuple(core.columns), periods),
            core=core.build(),
            maximize=self._maximize,
            row_stage=np.array(self._row_stage, np.int64),
            column_stage=np.array(self._column_stage, np.int64),
            uncertainty=Independent(stages, tuple(self._factors)),
        )


def rhs(row: int) -> Address:
    return Kind.RHS, row, NONE


def coefficient(row: int, column: int) -> Address:
    return Kind.COEFFICIENT, row, column


def require_within(name: str, value: float, least: float, most: float) -> None:
    if not least <= value <= most:
        raise InputError(f"{name} must be from {least} to {most}, not {value}")
