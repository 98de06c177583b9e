"""A deterministic linear program."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pardecomp.model.arrays import Bools, Floats, Ints
from pardecomp.model.entries import COLUMN_VECTORS, ROW_VECTORS, VECTORS, Entries, Kind
from pardecomp.model.matrix import Matrix

INFINITY = 1e20  # HiGHS takes any bound from here on as infinite; files usually write 1e30
_END_ROUNDING = 1e-9  # by how much, relatively, a row's upper end may move


@dataclass(frozen=True)
class LinearProgram:
    """The objective `cost @ x + constant`, over `matrix @ x + slack == rhs` and bounds on both.

    A row's sense and range live in its slack's bounds: [0, inf) for "at most", (-inf, 0] for
    "at least", [0, 0] for "equal". So a random right-hand side is one number, whatever the row.
    """

    matrix: Matrix
    cost: Floats
    lower: Floats
    upper: Floats
    integer: Bools
    rhs: Floats
    slack_lower: Floats
    slack_upper: Floats
    constant: float = 0.0

    @classmethod
    def from_ends(
        cls,
        matrix: Matrix,
        *,
        cost: Floats,
        bounds: tuple[Floats, Floats],
        ends: tuple[Floats, Floats],
        integer: Bools,
        constant: float = 0.0,
    ) -> "LinearProgram":
        """From each row's two ends."""
        return cls(matrix, cost, *bounds, integer, *_anchored(*ends, 0.0), float(constant))

    def with_ends(self, rows: Sequence[tuple[float, float, float]]) -> "LinearProgram":
        """Given each row's lower end, its upper end, and the constant that stands between them."""
        rhs, slack_lower, slack_upper = _anchored(*np.array(rows, float).reshape(-1, 3).T)
        return replace(self, rhs=rhs, slack_lower=slack_lower, slack_upper=slack_upper)

    @property
    def relaxed(self) -> "LinearProgram":
        return replace(self, integer=np.zeros_like(self.integer))

    @property
    def rows(self) -> int:
        return self.matrix.shape[0]

    @property
    def columns(self) -> int:
        return self.matrix.shape[1]

    @property
    def row_lower(self) -> Floats:
        return self.rhs - self.slack_upper

    @property
    def row_upper(self) -> Floats:
        return self.rhs - self.slack_lower

    def with_whole_bounds(self) -> "LinearProgram":
        """The same points, with each integer's bounds at whole numbers."""
        lower = np.where(self.integer, np.ceil(self.lower - 1e-9), self.lower)
        upper = np.where(self.integer, np.floor(self.upper + 1e-9), self.upper)
        return replace(self, lower=lower + 0.0, upper=upper)

    def misses(self, x: Floats) -> Floats:
        """By how much a point lies outside each row."""
        levels = self.matrix @ x
        return np.maximum(0.0, np.maximum(self.row_lower - levels, levels - self.row_upper))

    def terms(self, x: Floats) -> Floats:
        """The sizes of each row's terms at a point, added up. Rounding errors grow with them."""
        return replace(self.matrix, values=np.abs(self.matrix.values)) @ np.abs(x)

    def vector(self, kind: Kind) -> Floats:
        vector: Floats = getattr(self, kind.name.lower())
        return vector

    def with_vectors(self, vectors: Mapping[Kind, Floats]) -> "LinearProgram":
        fields: dict[str, Any] = {kind.name.lower(): vector for kind, vector in vectors.items()}
        return replace(self, **fields)

    def with_values(self, entries: Entries, values: Floats) -> "LinearProgram":
        """This program with the given entries set. `LINK` entries are not its own, and ignored."""
        vectors = {}
        for kind in VECTORS:
            chosen = entries.kinds == kind
            if chosen.any():
                vectors[kind] = self.vector(kind).copy()
                vectors[kind][entries.indices[chosen]] = values[chosen]
        program = self.with_vectors(vectors)
        chosen = entries.kinds == Kind.COEFFICIENT
        if not chosen.any():
            return program
        matrix = self.matrix.updated(entries.rows[chosen], entries.columns[chosen], values[chosen])
        return replace(program, matrix=matrix)

    def select(self, rows: Ints, columns: Ints) -> "LinearProgram":
        """The program of these rows and columns alone, without the constant."""
        vectors = {kind: self.vector(kind)[rows] for kind in ROW_VECTORS}
        vectors |= {kind: self.vector(kind)[columns] for kind in COLUMN_VECTORS}
        matrix = self.matrix.select(rows, columns)
        return replace(
            self.with_vectors(vectors), matrix=matrix, integer=self.integer[columns], constant=0.0
        )

    def with_columns(self, cost: Floats, lower: Floats, upper: Floats) -> "LinearProgram":
        """This program with more continuous columns, which no row uses yet."""
        return replace(
            self,
            matrix=replace(self.matrix, shape=(self.rows, self.columns + len(cost))),
            cost=np.concatenate([self.cost, cost]),
            lower=np.concatenate([self.lower, lower]),
            upper=np.concatenate([self.upper, upper]),
            integer=np.concatenate([self.integer, np.zeros(len(cost), bool)]),
        )

    def with_rows(self, rows: Matrix, rhs: Floats, *, equal: bool = False) -> "LinearProgram":
        """This program with more rows: `rows @ x >= rhs`, or `== rhs`."""
        shape = (self.rows + len(rhs), self.columns)
        slack_lower = np.full(len(rhs), 0.0 if equal else -np.inf)
        return replace(
            self,
            matrix=Matrix.assemble(shape, [(0, 0, self.matrix), (self.rows, 0, rows)]),
            rhs=np.concatenate([self.rhs, rhs]),
            slack_lower=np.concatenate([self.slack_lower, slack_lower]),
            slack_upper=np.concatenate([self.slack_upper, np.zeros(len(rhs))]),
        )

    def recession(self) -> "LinearProgram":
        """The program whose feasible points are the directions in which this one is open."""
        limits = (Kind.LOWER, Kind.UPPER, *ROW_VECTORS)
        cone = self.with_vectors({kind: homogeneous(self.vector(kind)) for kind in limits})
        return replace(cone, constant=0.0)


def _anchored(low: Floats, high: Floats, constant: Floats | float) -> tuple[Floats, Floats, Floats]:
    """The right-hand sides and slack bounds of `low <= row + constant <= high`.

    The right-hand side is the lower end, unless that is so far off that the upper would be lost.
    """
    with np.errstate(invalid="ignore", over="ignore"):
        lost = np.abs((low - constant) - (low - high) - (high - constant))
        is_far = (low < -np.abs(high)) & (lost > _END_ROUNDING * (1 + np.abs(high - constant)))
    end = np.where(np.isfinite(low) & ~is_far, low, np.where(np.isfinite(high), high, 0.0))
    return end - constant, end - high, end - low


def homogeneous(bounds: Floats) -> Floats:
    """Bounds as seen from infinitely far away: the finite ones become zero."""
    return np.where(np.isfinite(bounds), 0.0, bounds)
