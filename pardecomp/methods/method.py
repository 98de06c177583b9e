"""What a method says of itself, and how it ends."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from pardecomp.errors import LpError
from pardecomp.methods.run import Run
from pardecomp.model.entries import Kind
from pardecomp.model.problem import Problem
from pardecomp.options import Options
from pardecomp.recourse.batch import Records
from pardecomp.results.records import Status

DECOMPOSING = (
    *("max_iterations", "scheduler", "shards", "dedicated_master"),
    *("checkpoint", "checkpoint_every", "resume"),
)
"""The options of every method that iterates on shards."""


@dataclass(frozen=True)
class Ending:
    """The bounds and the decision are in the run. A method that finds more extends this."""

    status: Status
    cause: str | None = None  # where the problem is infeasible, or why the run cannot go on
    hint: str | None = None  # a rough cause, in case the diagnosis finds none
    records: Sequence[Records] = ()  # every node's solution, by stage, if it was asked for


class Integers(IntEnum):
    """Where a problem has integer columns, or where a method can honour them."""

    NOWHERE = 0
    IN_FIRST_STAGE = 1
    AFTER_A_BINARY_STATE = 2  # later rows use no first-stage column with more than two values
    ANYWHERE = 3

    @classmethod
    def of(cls, problem: Problem) -> "Integers":
        core, entries = problem.core, problem.uncertainty.entries
        if not core.integer[problem.column_stage > 0].any():
            return cls.IN_FIRST_STAGE if core.integer.any() else cls.NOWHERE
        later = core.matrix.where(
            (problem.row_stage[core.matrix.rows] > 0) & (core.matrix.values != 0)
        )
        used = np.append(later.columns, entries.columns[entries.are(Kind.COEFFICIENT)])
        state, core = used[problem.column_stage[used] == 0], core.with_whole_bounds()
        is_binary = (core.upper - core.lower <= core.integer)[state].all()
        return cls.AFTER_A_BINARY_STATE if is_binary else cls.ANYWHERE


@dataclass(frozen=True)
class Method:
    """The automatic choice, every refusal, `--help` and the manual's tables follow from these."""

    name: str
    solve: Callable[[Problem, Run], Ending]  # for a problem that minimises
    options: tuple[str, ...]  # those that it reads, of the ones that some method does not
    integers: Integers = Integers.NOWHERE
    is_decomposition: bool = True  # so it needs stages, and can use workers
    takes_blocks: bool = False  # in place of stages
    most_stages: float = math.inf
    merges_later_stages: bool = False  # into the second
    has_dual_master: bool = False  # in which each cut is a column
    rehearses_penalties: bool = False  # its cuts for a relaxation hold for the problem too
    follows_rays: bool = True  # so it can tell that a problem is unbounded
    has_own_risk: bool = False  # so CVaR is not written into the problem
    draws_samples: bool = False  # even without --samples
    draws_for_each_cut: bool = False  # always, so --samples never replaces the distribution
    weighs_by_importance: bool = False
    takes_many_starts: bool = False
    prepare: Callable[[Problem, Options], Problem] = lambda problem, _: problem
    variant_of: "Method | None" = None  # the method that users know it as

    @property
    def public_name(self) -> str:
        return (self.variant_of or self).name


class VerdictError(Exception):
    """A finding that ends the method. It travels from a shard to the master as a reply."""


class OpenError(VerdictError):
    """The cost falls for ever along a ray: the problem is unbounded, unless it is infeasible."""


def stalled_by(error: LpError, run: Run) -> Ending:
    """What was proved before an LP failed still holds."""
    run.listener.note(f"The run cannot go on: {error}")
    return Ending(Status.STALLED, str(error))
