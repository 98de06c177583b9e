"""A problem restated in other units. They are powers of two, so no digit of the data changes."""

from dataclasses import dataclass, replace

import numpy as np

from pardecomp.model.arrays import Arrays, Floats
from pardecomp.model.entries import NONE, Entries, Kind
from pardecomp.model.problem import Problem


@dataclass(frozen=True)
class Units:
    """What 1 of each row, of each column and of the objective stands for in the user's problem.

    A column has one unit in every row, so a state is the same on both sides of its stage.
    """

    rows: Floats
    columns: Floats
    objective: float

    @classmethod
    def of_user(cls, problem: Problem) -> "Units":
        return cls(np.ones(problem.core.rows), np.ones(problem.core.columns), 1.0)

    @classmethod
    def unpack(cls, saved: Arrays) -> "Units":
        return cls(saved["rows"], saved["columns"], float(saved["objective"]))

    def pack(self) -> Arrays:
        return {name: np.asarray(own) for name, own in vars(self).items()}

    @property
    def are_the_users(self) -> bool:
        return bool((self.rows == 1).all() and (self.columns == 1).all() and self.objective == 1)

    def factors(self, entries: Entries) -> Floats:
        """What the user's numbers at these addresses are multiplied by."""
        row = np.where(entries.are(Kind.COST), self.objective, 1.0)
        row = np.where(entries.rows == NONE, row, np.append(self.rows, 1.0)[entries.rows])
        column = np.append(self.columns, 1.0)[entries.columns]
        factors: Floats = np.where(entries.are(Kind.LOWER, Kind.UPPER), 1 / column, column / row)
        return factors

    def restate(self, problem: Problem) -> Problem:
        if self.are_the_users:
            return problem
        core, matrix, rows, columns = problem.core, problem.core.matrix, self.rows, self.columns
        values = matrix.values * columns[matrix.columns] / rows[matrix.rows]
        core = replace(
            core,
            matrix=replace(matrix, values=values),
            cost=core.cost * columns / self.objective,
            lower=core.lower / columns,
            upper=core.upper / columns,
            rhs=core.rhs / rows,
            slack_lower=core.slack_lower / rows,
            slack_upper=core.slack_upper / rows,
            constant=core.constant / self.objective,
        )
        uncertainty = problem.uncertainty.edited(lambda at, table: (at, table * self.factors(at)))
        return replace(problem, core=core, uncertainty=uncertainty)

    def values(self, problem: Problem, stage: int, found: Floats) -> Floats:
        """A stage's columns as the user counts them. Those that rewrites have added drop off."""
        units = self.columns[problem.columns_of(stage)]
        return found[..., : len(units)] * units + 0.0

    def prices(self, problem: Problem, stage: int, found: Floats) -> Floats:
        """Likewise for the duals of its rows."""
        units = self.objective / self.rows[problem.rows_of(stage)]
        return found[..., : len(units)] * units
