"""The public `Problem`: the model's record, and the ways to make one."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any

from pardecomp.errors import InputError
from pardecomp.model import problem as data

if TYPE_CHECKING:
    from pardecomp.modelling.scenarios import Recipe


class Problem(data.Problem):
    """A stochastic linear program, as `pardecomp.read` returns it.

    `name`, `stages`, `scenarios` and the `from_` and `with_` methods are public, and all else is
    internal.
    """

    @staticmethod
    def from_model(model: Any) -> Problem:
        """A deterministic problem, from a model of Pyomo, linopy, PuLP, highspy or PyPSA.

        A network that has scenarios gives its whole problem, with its weights and its risk.
        """
        from pardecomp.modelling.libraries import from_model

        return public(from_model(model))

    @staticmethod
    def from_arrays(
        cost: Any,
        matrix: Any,
        row_lower: Any = -math.inf,
        row_upper: Any = math.inf,
        lower: Any = 0.0,
        upper: Any = math.inf,
        *,
        integer: Any = False,
        constant: float = 0.0,
        maximize: bool = False,
        rows: Sequence[str] | None = None,
        columns: Sequence[str] | None = None,
    ) -> Problem:
        """A deterministic problem. The matrix is dense or scipy's; a number stands for a vector.

        Rows are named `r0`, `r1` and so on unless `rows` names them, and columns `c0`, `c1`.
        """
        from pardecomp.modelling.arrays import from_arrays

        vectors = cost, lower, upper, integer, row_lower, row_upper
        return public(from_arrays("arrays", matrix, vectors, constant, maximize, rows, columns))

    @staticmethod
    def from_scenarios(
        build: Callable[[Any], Any],
        scenarios: Iterable[Any],
        first_stage: str | Sequence[str] | None = None,
        *,
        probabilities: Sequence[float] | None = None,
        stages: Sequence[str | Sequence[str]] | None = None,
        paths: Sequence[Sequence[Hashable]] | None = None,
    ) -> Problem:
        """`build(scenario)` returns a model as for `from_model`. Only what differs is kept.

        `scenarios` may be a mapping by name, or a DataFrame with a row for each. `first_stage`, or
        for a tree `stages` and `paths`, are as in `with_stages` and `with_scenarios`. A network
        needs neither, nor does a model for mpi-sppy. Nothing is built until the problem is used; in
        a parallel run, the workers share that work.
        """
        from pardecomp.modelling.scenarios import Recipe

        if first_stage is not None and stages is not None:
            raise InputError("give either `first_stage` or `stages`")
        groups = stages if first_stage is None else [first_stage]
        return Deferred(Recipe.of(build, scenarios, probabilities, groups or [], paths))

    @staticmethod
    def from_stages(
        build: Callable[[int, Any], Any],
        stages: int,
        states: Sequence[tuple[str, str, float]],
        *,
        outcomes: Any = None,
        probabilities: Any = None,
        transitions: Sequence[Any] | None = None,
        discount: float = 1.0,
        cycle: int | None = None,
        risk: Any = None,
    ) -> Problem:
        """`build(stage, outcome)` returns one stage's model. Stages count from 0.

        Each state is its incoming column, its outgoing one, and its first value. `outcomes` and
        `probabilities` are lists, or functions of the stage that give them. With `transitions`, a
        matrix into each stage, those functions also get the Markov state. After the last stage
        comes the stage `cycle`, if one is given, by one more matrix. `risk` is a CVaR's weight and
        level, or a function of the stage that gives them.
        """
        from pardecomp.modelling.horizons import Horizon

        rest = outcomes, probabilities, transitions, discount, cycle, risk
        start, problem = time.perf_counter(), Horizon(build, stages, states, *rest).problem()
        return public(replace(problem, read_seconds=time.perf_counter() - start))

    def with_stages(self, *stages: str | Sequence[str]) -> Problem:
        """A copy of a deterministic problem, with each of these groups of columns as a stage.

        A group is one or more names or glob patterns. The other columns make up the last stage.
        """
        from pardecomp.modelling.stages import with_stages

        return public(with_stages(self, stages))

    def with_blocks(self, blocks: Sequence[str | Sequence[str]]) -> Problem:
        """A copy of a deterministic problem, with each of these groups of rows as a block.

        A group is one or more names or glob patterns. The other rows link the blocks.
        """
        from pardecomp.modelling.stages import labels, with_blocks

        return public(with_blocks(self, labels(self.names.rows, blocks, "row")))

    def with_scenarios(
        self,
        table: Any,
        *,
        columns: Sequence[str] | None = None,
        probabilities: Sequence[float] | None = None,
        paths: Sequence[Sequence[Hashable]] | None = None,
    ) -> Problem:
        """A copy in which the table's entries vary together, with a scenario in each row.

        The table is a DataFrame, a mapping of columns, or an array whose headings are `columns`.
        For a tree, `paths` gives each scenario's node in every stage after the first, by any label.
        """
        from pardecomp.modelling import tables

        found = tables.table_of(self, table, columns, probabilities)
        return public(tables.with_table(self, found, paths))

    def with_distribution(self, entries: str | Sequence[str], distribution: Any) -> Problem:
        """A copy in which these entries follow a distribution, independently of all others.

        An entry is `ROW` for a right-hand side, or `COLUMN:ROW` for a coefficient or a cost. The
        distribution is one of scipy.stats, or a function that takes a numpy generator and returns
        one draw. It replaces any distribution that the entries had.
        """
        from pardecomp.modelling import randomness

        names = [entries] if isinstance(entries, str) else entries
        return public(randomness.with_distribution(self, names, distribution))

    def with_lattice(
        self, values: Mapping[str, Sequence[float]], transitions: Sequence[Any]
    ) -> Problem:
        """A copy in which some entries follow a Markov chain.

        `values` gives each entry's value in every Markov state of its stage. `transitions` has a
        matrix for each stage after the first, with a row for each state of the stage before.
        """
        from pardecomp.modelling import randomness

        return public(randomness.with_lattice(self, values, transitions))

    def with_autoregression(self, weights: Mapping[str, Mapping[str, float]]) -> Problem:
        """A copy in which right-hand sides depend linearly on earlier ones.

        `weights[row][earlier]` times the whole right-hand side of `earlier` is added to that of
        `row`. Each right-hand side that is named becomes a column, `rhs(ROW)`.
        """
        from pardecomp.modelling import randomness

        return public(randomness.with_autoregression(self, weights))


class Deferred(Problem):
    """It turns into a plain `Problem` when it is first used, or when a job has built it."""

    def __init__(self, recipe: Recipe) -> None:
        vars(self)["recipe"] = recipe

    def __getattr__(self, name: str) -> Any:
        from pardecomp.solving.building import build_here

        if name.startswith("__") or "recipe" not in vars(self):
            raise AttributeError(name)
        self.become(build_here(vars(self)["recipe"]))
        return getattr(self, name)

    def become(self, built: data.Problem) -> None:
        vars(self).clear()
        vars(self).update(vars(built))
        object.__setattr__(self, "__class__", Problem)


def public(problem: data.Problem) -> Problem:
    if isinstance(problem, Problem):
        return problem
    return Problem(**{own.name: getattr(problem, own.name) for own in fields(problem)})
