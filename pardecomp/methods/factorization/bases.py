"""The workers' side: a small basis for each scenario, which gives its solution for any x (2.5)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pardecomp.lp.basis import AT_LOWER, AT_UPPER, BASIC, slack_basis
from pardecomp.model.arrays import Bytes, Floats, Ints
from pardecomp.model.uncertainty.outcomes import Outcomes
from pardecomp.recourse.batch import Batch
from pardecomp.recourse.evaluator import Evaluator


class Limit(NamedTuple):
    """One side of a variable's range: the lower for 1, and the upper for -1."""

    scenario: int
    variable: int
    side: int


class Rows(NamedTuple):
    """Some limits of one scenario's basic variables, each as `normal @ x >= floor`."""

    normals: Floats
    floors: Floats
    tableau: Floats  # how each one's multiplier changes the reduced costs
    reduced: Floats
    may_rise: Floats  # 1 or 0, for each variable
    may_fall: Floats


@dataclass(frozen=True)
class Survey:
    """The expected recourse cost under the bases is `cost` here, with this slope."""

    cost: float
    slope: Floats
    worst: tuple[float, Limit]  # the most violated limit

    def __add__(self, other: "Survey") -> "Survey":
        return Survey(
            self.cost + other.cost, self.slope + other.slope, max(self.worst, other.worst)
        )


class Basis:
    """Its variables are the columns and then the slacks. Its costs include the probability."""

    def __init__(self, evaluator: Evaluator, chance: float, values: Floats, status: Bytes) -> None:
        self._evaluator, self._chance, self._values, self.status = evaluator, chance, values, status
        self.factorize()

    def factorize(self) -> tuple[Floats, Floats]:
        """The basic variables are `levels - slopes @ state`. Returns the matrix and the costs."""
        stage = self._evaluator.stage
        program = stage.program.with_values(stage.entries, self._values)
        matrix = np.hstack([program.matrix.dense(), np.eye(program.rows)])
        cost = self._chance * np.append(program.cost, np.zeros(program.rows))
        self.lower = np.append(program.lower, program.slack_lower)
        self.upper = np.append(program.upper, program.slack_upper)
        self.basic = np.flatnonzero(self.status == BASIC)
        is_high = (self.upper < np.inf) & ((self.status == AT_UPPER) | (self.lower == -np.inf))
        self.rest = np.where(is_high, self.upper, np.where(self.lower > -np.inf, self.lower, 0.0))
        self.rest[self.basic] = 0.0
        sides = np.column_stack(
            [program.rhs - matrix @ self.rest, stage.link_at(self._values).dense()]
        )
        solved = np.linalg.solve(matrix[:, self.basic], sides)
        self.levels, self.slopes = solved[:, 0], solved[:, 1:]
        self.cost = float(cost @ self.rest + cost[self.basic] @ self.levels)
        self.slope = -cost[self.basic] @ self.slopes
        return matrix, cost

    def survey(self, scenario: int, state: Floats) -> Survey:
        levels, worst = self.levels - self.slopes @ state, (0.0, Limit(0, 0, 0))
        misses = np.array([self.lower[self.basic] - levels, levels - self.upper[self.basic]])
        misses /= 1 + np.abs(self.slopes) @ np.abs(state)
        if misses.size:
            side, at = divmod(int(misses.argmax()), len(levels))
            worst = float(misses[side, at]), Limit(scenario, int(self.basic[at]), 1 - 2 * side)
        return Survey(self.cost + float(self.slope @ state), self.slope, worst)

    def rows(self, limits: list[Limit]) -> Rows:
        matrix, cost = self.factorize()
        places, sides = self._places(limits)
        wanted = np.column_stack([cost[self.basic], np.eye(len(matrix))[:, places] * sides])
        priced = np.linalg.solve(matrix[:, self.basic].T, wanted).T @ matrix
        bounds = np.where(sides > 0, *(own[self.basic[places]] for own in (self.lower, self.upper)))
        is_out = self.status != BASIC
        return Rows(
            -sides[:, None] * self.slopes[places],
            sides * (bounds - self.levels[places]),
            priced[1:],
            cost - priced[0],
            1.0 * (is_out & (self.rest < self.upper)),
            1.0 * (is_out & (self.rest > self.lower)),
        )

    def solution(
        self, state: Floats, limits: list[Limit], multipliers: Floats
    ) -> tuple[Floats, Floats]:
        """The columns, and the prices given this scenario."""
        (matrix, cost), (places, sides), values = (
            self.factorize(),
            self._places(limits),
            self.rest.copy(),
        )
        values[self.basic] = self.levels - self.slopes @ state
        own = cost[self.basic] - np.bincount(places, sides * multipliers, len(matrix))
        prices = np.linalg.solve(matrix[:, self.basic].T, own) / (self._chance or np.inf)
        return values[: len(values) - len(matrix)], prices

    def exchange(self, entering: int, leaving: Limit) -> Bytes:
        self.status[entering] = BASIC
        self.status[leaving.variable] = AT_LOWER if leaving.side > 0 else AT_UPPER
        self.factorize()
        return self.status.copy()

    def _places(self, limits: list[Limit]) -> tuple[Ints, Floats]:
        variables, sides = [own.variable for own in limits], [own.side for own in limits]
        return np.searchsorted(self.basic, variables).astype(int), np.array(sides, float)


@dataclass(frozen=True)
class Bases:
    """A message is a state to survey; or a method of `Basis`, and its arguments by scenario."""

    evaluator: Evaluator
    edges: list[int]
    start: Floats

    @property
    def shards(self) -> int:
        return len(self.edges) - 1

    def create(self, shard: int, share: tuple[Outcomes, dict[int, Bytes]]) -> dict[int, Basis]:
        """A shard that was lost gets the bases that have changed since the start."""
        outcomes, changed = share
        (first, stop), program = self.edges[shard : shard + 2], self.evaluator.stage.program
        chances, values = outcomes.take(first, stop)
        slacks = slack_basis(program.rows, program.columns)
        batch = Batch(chances, values, np.arange(stop - first + 1), slacks)
        self.evaluator.evaluate(batch, self.start, record=True, exhaustive=True)
        return {
            first + at: Basis(
                self.evaluator,
                chance,
                values[at],
                changed.get(first + at, batch.start_for(at)).copy(),
            )
            for at, chance in enumerate(chances.tolist())
        }

    def answer(
        self,
        shard: int,
        state: dict[int, Basis],
        message: Floats | tuple[Callable[..., Any], dict[int, tuple[Any, ...]]],
    ) -> Survey | dict[int, Any]:
        if isinstance(message, tuple):
            return {own: message[0](state[own], *given) for own, given in message[1].items()}
        first, *rest = (basis.survey(scenario, message) for scenario, basis in state.items())
        return sum(rest, first)
