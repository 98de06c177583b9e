"""A multistage stochastic linear program."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pardecomp.errors import InputError
from pardecomp.model.arrays import Floats, Ints
from pardecomp.model.entries import Entries, Kind
from pardecomp.model.limits import MAX_NUMBERS
from pardecomp.model.program import LinearProgram
from pardecomp.model.uncertainty.independent import Independent
from pardecomp.model.uncertainty.lattice import Lattice, as_lattice
from pardecomp.model.uncertainty.sampling import Sample
from pardecomp.model.uncertainty.tree import Level, Tree


@dataclass(frozen=True)
class Names:
    problem: str
    objective: str
    rows: tuple[str, ...]
    columns: tuple[str, ...]
    stages: tuple[str, ...]
    scenarios: tuple[str, ...] = ()  # if the input names them

    @cached_property
    def row_numbers(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.rows)}

    @cached_property
    def column_numbers(self) -> dict[str, int]:
        return {name: column for column, name in enumerate(self.columns)}

    def extended(self, added: tuple[str, ...]) -> "Names":
        """With more columns, each defined by a row of the same name."""
        return replace(self, rows=self.rows + added, columns=self.columns + added)


class Place(NamedTuple):
    """A scenario's place in its tree."""

    stages: tuple[tuple[str, ...], ...]  # the columns of each but the last
    path: tuple[str, ...]  # its node in each of those
    probability: float | None


class Histories(NamedTuple):
    """Given paths. By stage: each one's Markov state, and its values of the step and the noise."""

    markov: list[Ints]
    values: list[Floats]
    labels: Sequence[str] = ()


class Validation(NamedTuple):
    """The paths on which a file wants a policy tested."""

    histories: Histories
    lengths: list[int]
    checksum: str
    start: int  # the stage of the paths' first nodes


@dataclass(frozen=True, repr=False, eq=False)
class Problem:
    """A core program, the stage of each row and column, and the uncertainty that overwrites it.

    A row uses columns of its own and earlier stages only, and the first stage is never random.
    """

    names: Names
    core: LinearProgram
    maximize: bool
    row_stage: Ints
    column_stage: Ints
    uncertainty: Independent | Lattice | Tree
    row_block: Ints | None = None  # of a block-angular LP; -1 for a row that links the blocks
    read_seconds: float = 0.0
    first_stage: tuple[str, ...] = ()  # of a deterministic model whose library tells which it is
    risk: tuple[float, float] | None = None  # the CVaR's weight and level, if the model states them
    # The rows and columns of coefficients, and of right-hand sides with the column -1, whose sign
    # the modelling library has lost. They cannot be set by name.
    undirected: frozenset[tuple[int, int]] = frozenset()
    place: Place | None = None  # of a deterministic model that says which scenario it is
    repeats: int | None = None  # in a cycle: the stage of which the last one is the next visit
    stage_risks: tuple[tuple[float, float], ...] = ()  # as `risk`, for each stage's outcomes
    validation: Validation | None = None
    discounts: Floats | None = None  # that each stage's own costs have been multiplied by

    @property
    def name(self) -> str:
        return self.names.problem

    @property
    def stages(self) -> int:
        """The number of stages."""
        return len(self.names.stages)

    @property
    def scenarios(self) -> int | float:
        """The number of paths through the tree: infinite if continuous, or past a float's range."""
        return reportable(self.uncertainty.nodes()[-1]) if self.repeats is None else math.inf

    @property
    def needs_a_policy(self) -> bool:
        """Whether it is more than a finite tree's expected cost."""
        return self.repeats is not None or bool(self.stage_risks)

    @property
    def independent(self) -> Independent:
        """The uncertainty of a problem that is no explicit tree, as none of two stages is."""
        assert isinstance(self.uncertainty, Independent)
        return self.uncertainty

    @property
    def sample(self) -> Sample | None:
        """The sample that stands for each stage's distribution, if one does."""
        uncertainty = self.uncertainty
        return None if isinstance(uncertainty, Tree) else as_lattice(uncertainty).noise.sample

    def __repr__(self) -> str:
        scenarios = count_text(self.scenarios)
        return f"<Problem {self.name}: {self.stages} stages, {scenarios} scenarios>"

    def rows_of(self, stage: int) -> Ints:
        return np.flatnonzero(self.row_stage == stage)

    def columns_of(self, stage: int) -> Ints:
        return np.flatnonzero(self.column_stage == stage)

    def first_program(self) -> LinearProgram:
        """The first stage's rows and columns, with the whole objective's constant."""
        first = self.core.select(self.rows_of(0), self.columns_of(0))
        return replace(first, constant=self.core.constant)

    def discounts_of(self, entries: Entries) -> Floats:
        """What a number that the user gives for each of these is multiplied by."""
        if self.discounts is None:
            return np.ones(len(entries))
        return np.where(entries.are(Kind.COST), self.discounts[self.stage_of(entries)], 1.0)

    def stage_of(self, entries: Entries) -> Ints:
        return entries.owners(self.row_stage, self.column_stage)

    def levels(self) -> tuple[Level, ...]:
        """Those of the explicit tree. A large table stays where it is."""
        if isinstance(self.uncertainty, Tree):
            return self.uncertainty.levels
        if self.stages == 2 and (own := self.independent.outcomes(1).sole_table):
            parents = np.zeros(own.size, int)
            return Level.root(), Level(parents, own.probabilities, own.entries, own.values)
        return self.tree().levels

    def tree(self) -> Tree:
        """The explicit tree, with all its values at hand."""
        if isinstance(tree := self.uncertainty, Tree):
            return replace(
                tree, levels=tuple(replace(lv, values=np.asarray(lv.values)) for lv in tree.levels)
            )
        if tree.nodes()[-1] * (2 + len(tree.entries)) > MAX_NUMBERS:
            raise InputError(
                f"a tree of {count_text(self.scenarios)} scenarios is too large to store; "
                "take a sample with --samples N"
            )
        return tree.expanded(self.stage_of)

    def mean_value_program(self) -> LinearProgram:
        """The core with every random number at its mean."""
        return self.core.with_values(self.uncertainty.entries, self.uncertainty.mean())


def deterministic(
    name: str,
    program: LinearProgram,
    rows: Sequence[str],
    columns: Sequence[str],
    *,
    maximize: bool,
    objective: str = "objective",
    are_distinct: bool = True,
) -> Problem:
    """A problem of one stage. Its names are checked, unless they need not be distinct yet."""
    for what, names in (("row", rows), ("column", columns)) if are_distinct else ():
        if len(set(names)) < len(names):
            raise InputError(
                f"{name}: two {what}s are named {Counter(names).most_common(1)[0][0]!r}"
            )
    labels = Names(name, objective, tuple(rows), tuple(columns), ("stage1",))
    stages = np.zeros(len(rows), np.int64), np.zeros(len(columns), np.int64)
    return Problem(labels, program, maximize, *stages, Independent(1, ()))


def reportable(count: int) -> int | float:
    return count if count < 10**308 else math.inf


def count_text(count: int | float) -> str:
    if count >= 10**308:
        return "countless"
    return f"{count:,}" if count < 10**12 else f"{count:.3e}".replace("e+", "e")
