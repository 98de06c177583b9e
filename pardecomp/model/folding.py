"""A presolve that holds at every state and outcome: a row with one column is that column's bound.

`output <= availability * capacity` is such a row once the capacity is given. Its dual is then the
column's reduced cost, if it is the bound that binds.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pardecomp.model.arrays import Bools, Floats, Ints
from pardecomp.model.entries import ROW_VECTORS, Entries, Kind
from pardecomp.model.program import LinearProgram

_FEWEST_ROWS, _LEAST_SHARE = 200, 0.05  # below these it gains less than the bunching that it ends


class Folds(NamedTuple):
    """Rows in ascending order, and each one's column and coefficient."""

    rows: Ints
    columns: Ints
    coefficients: Floats

    @classmethod
    def of(cls, program: LinearProgram, random: Entries) -> "Folds":
        """The program's matrix has nothing at the random positions."""
        matrix = program.matrix
        is_folded = np.bincount(matrix.rows, minlength=program.rows) == 1
        is_folded[random.rows[random.are(Kind.COEFFICIENT)]] = False
        is_folded[matrix.rows[program.integer[matrix.columns]]] = False
        if program.rows < _FEWEST_ROWS or is_folded.mean() < _LEAST_SHARE:
            is_folded[:] = False
        chosen = np.flatnonzero(is_folded[matrix.rows])
        chosen = chosen[np.argsort(matrix.rows[chosen])]
        return cls(matrix.rows[chosen], matrix.columns[chosen], matrix.values[chosen])

    def take(self, chosen: Bools) -> "Folds":
        return Folds(self.rows[chosen], self.columns[chosen], self.coefficients[chosen])

    def kept(self, rows: int) -> Ints:
        """The other rows of a program with this many."""
        return np.delete(np.arange(rows), self.rows)


@dataclass(frozen=True)
class Folded:
    """One node's program without the folded rows, and the way back to its multipliers."""

    whole: LinearProgram
    program: LinearProgram
    folds: Folds
    sources: tuple[Ints, Ints]  # by column: the fold that gives its lower and upper bound, or -1
    crossed: int | None  # the column whose bounds cross the most

    @classmethod
    def of(cls, whole: LinearProgram, folds: Folds, like: "Folded | None" = None) -> "Folded":
        """It shares the matrix of `like` if it can. Bounds that cross are made to meet."""
        nowhere = np.full(whole.columns, -1)
        if not len(folds.rows):
            return cls(whole, whole, folds, (nowhere, nowhere), None)
        ends = np.array([whole.row_lower, whole.row_upper])[:, folds.rows] / folds.coefficients
        limits, sources = [], []
        for sign, own, offers in ((1, whole.lower, ends.min(0)), (-1, whole.upper, ends.max(0))):
            tightest, source = sign * own, nowhere.copy()
            np.maximum.at(tightest, folds.columns, sign * offers)
            binding = np.flatnonzero(
                (sign * offers == tightest[folds.columns]) & np.isfinite(offers)
            )
            source[folds.columns[binding]] = binding
            limits.append(sign * tightest)
            sources.append(np.where(tightest == sign * own, -1, source))
        kept, (lower, upper) = folds.kept(whole.rows), limits
        is_alike = like is not None and like.whole.matrix is whole.matrix
        matrix = (
            like.program.matrix
            if like and is_alike
            else whole.matrix.select(kept, np.arange(whole.columns))
        )
        program = whole.with_vectors({kind: whole.vector(kind)[kept] for kind in ROW_VECTORS})
        program = replace(program, matrix=matrix, lower=lower, upper=np.maximum(lower, upper))
        crossed = int((lower - upper).argmax()) if (lower > upper).any() else None
        return cls(whole, program, folds, (sources[0], sources[1]), crossed)

    def duals(self, of_kept: Floats) -> Floats:
        return self._unfolded(of_kept, self.program.cost)

    def ray(self, of_kept: Floats) -> Floats:
        """A solver's ray may have either sign, and only the right one can be unfolded."""
        if self.program is self.whole:
            return of_kept
        program, slopes = self.program, self.program.matrix.transposed @ of_kept
        inside = slopes @ np.zeros(program.columns).clip(program.lower, program.upper)
        inside += of_kept @ np.zeros(program.rows).clip(program.slack_lower, program.slack_upper)
        return self._unfolded(of_kept * (1 if of_kept @ program.rhs > inside else -1), 0.0)

    def crossing(self) -> Floats | None:
        """The ray of the rows whose bounds on a column cross, if some do."""
        if self.crossed is None:
            return None
        sources = np.array([own[self.crossed] for own in self.sources])
        return self._on_rows(sources, np.array([1.0, -1.0]))

    def _unfolded(self, multipliers: Floats, cost: Floats | float) -> Floats:
        if self.program is self.whole:
            return multipliers
        reduced = cost - self.program.matrix.transposed @ multipliers
        found = self._on_rows(np.where(reduced > 0, *self.sources), reduced)
        found[self.folds.kept(self.whole.rows)] = multipliers
        return found

    def _on_rows(self, sources: Ints, weights: Floats) -> Floats:
        folds, used = self.folds, sources >= 0
        shares = weights[used] / folds.coefficients[sources[used]]
        return np.bincount(folds.rows[sources[used]], shares, self.whole.rows).astype(float)
