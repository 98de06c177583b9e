"""What `auto` means for the L-shaped method."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pardecomp.errors import InputError
from pardecomp.master.compiled_qp import MOST_COLUMNS
from pardecomp.methods.run import Run
from pardecomp.model.blocks import Block
from pardecomp.model.problem import Problem, count_text
from pardecomp.model.program import LinearProgram
from pardecomp.parallel.balance import laps
from pardecomp.recourse import sizing

_FEWEST_GROUPS, _MOST_GROUPS, _REHEARSAL_GROUPS = 128, 512, 32
_QP_GROUPS = 512  # the compiled QP's factors do not grow with them
_INTEGER_GROUPS = 8  # branch and bound solves the master many times over

_REHEARSAL_SHARE, _LEAST_REHEARSAL = 8, 50
_MIP_LPS = 10  # with integers, a run takes about this many times as many LPs
_SMALL_STATE = 8  # cutting planes converge quickly in this few dimensions
_SMALL_QP = 700  # first-stage rows, and columns that some cuts lack
_WORTH_A_QP = 3e6  # work in one evaluation
_WORTH_REHEARSING = 1e8
_MANY_SHARDS = 256


@dataclass(frozen=True)
class Tactics:
    groups: int
    shards: int
    batches: int
    stabilize: str
    recourse: str
    rehearsals: tuple[int, ...]  # the sizes of ever larger subsamples that give the first point
    has_integers: bool
    has_integer_recourse: bool
    as_dual: bool  # the master is Dantzig and Wolfe's
    has_large_lps: bool
    is_scaled: bool  # steps are measured in each column's own scale

    @property
    def uses_tenders(self) -> bool:
        """They make the LP's cuts shorter, but the QP's dense system larger."""
        return self.stabilize not in ("level", "proximal") and not self.has_integers

    @property
    def overlaps(self) -> bool:
        """With shards for many workers, the master plans its next step during the last batch."""
        return self.shards >= _MANY_SHARDS and self.batches > 1 and not self.has_large_lps

    def description(self) -> str:
        sizes = " and one of ".join(f"{size:,}" for size in self.rehearsals)
        start = f", after a subsample of {sizes}" if sizes else ""
        return (
            f"Tactics: {self.groups:,} cut group(s), stabiliser {self.stabilize}, "
            f"recourse {self.recourse}, {self.shards} shard(s){start}"
        )

    def for_rehearsal(self) -> "Tactics":
        groups = min(self.groups, _REHEARSAL_GROUPS)
        shards = min(self.shards, max(sizing.FEWEST_SHARDS, self.shards // 4))
        return replace(self, groups=groups, shards=shards, batches=1, has_integers=False)


def work(block: Block) -> float:
    return block.outcomes.count * sizing.lp_work(block.stage)


def choose_tactics(
    first: LinearProgram, blocks: list[Block], run: Run, *, as_dual: bool
) -> Tactics:
    options = run.options
    total, lps = sum(map(work, blocks)), sum(block.outcomes.count for block in blocks)
    inputs = np.concatenate([block.stage.inputs for block in blocks])
    linking = len(set(inputs.tolist()))
    is_wide = linking > _SMALL_STATE
    is_large = any(sizing.is_large(block.stage) for block in blocks)
    shards = sizing.shard_count(math.inf if is_large else total)
    if "master" in run.saved:
        shards = min(shards, sizing.MOST_SHARDS_IN_FORMAT_1)
    shards = min(lps, run.shard_count("scenario shards", shards))

    has_integer_recourse = any(block.stage.program.integer.any() for block in blocks)
    has_integers = has_integer_recourse or bool(first.integer.any())
    qp_size = first.rows + first.columns - (linking if len(blocks) == 1 else 0)
    suits_qp = (is_wide or is_large) and qp_size <= _SMALL_QP and total >= _WORTH_A_QP
    stabilize = options.stabilize
    if stabilize == "auto":
        stabilize = "proximal" if suits_qp else "trust-region"
    groups = options.cuts
    if groups == "auto" and "master" in run.saved:
        groups = saved_shape(run)[0]
    elif isinstance(groups, str):
        # Finer cuts save iterations and cost master time, which matters less beside more work.
        affordable = sizing.power_of_two(math.sqrt(total) / 200, _FEWEST_GROUPS, _MOST_GROUPS)
        if stabilize == "proximal" and first.columns <= MOST_COLUMNS:
            affordable = max(affordable, _QP_GROUPS)
        if has_integers:
            affordable = _INTEGER_GROUPS
        groups = {"single": 1, "multi": lps, "auto": max(len(blocks), affordable)}[groups]
    outcomes = max(block.outcomes.count for block in blocks)
    rows = max(block.stage.program.rows for block in blocks)
    rehearsals = _rehearsals(outcomes, total) if is_wide or is_large else ()
    return Tactics(
        groups=min(lps, groups),
        shards=shards,
        batches=laps(shards),
        stabilize=stabilize,
        recourse=sizing.recourse_path(
            options.recourse, lps * (_MIP_LPS if has_integers else 1), rows
        ),
        rehearsals=(1, *rehearsals) if is_large and outcomes > 1 else rehearsals,
        has_large_lps=is_large,
        is_scaled=is_large or any(len(block.stage.folds.rows) for block in blocks),
        has_integers=has_integers,
        has_integer_recourse=has_integer_recourse,
        as_dual=as_dual,
    )


def saved_shape(run: Run) -> tuple[int, int]:
    """The groups and the first stage's columns that a checkpoint's cuts were made for."""
    groups, columns = run.saved["master"]["layout"][-2:].tolist()
    return groups, columns


def _rehearsals(outcomes: int, total: float) -> tuple[int, ...]:
    size = outcomes // _REHEARSAL_SHARE
    if total < _WORTH_REHEARSING or size < _LEAST_REHEARSAL:
        return ()
    return (*_rehearsals(size, total / _REHEARSAL_SHARE), size)


def require_enumerable(problem: Problem, blocks: list[Block], processes: int) -> None:
    """Refuse at once what could only end in an exhausted memory."""
    scenarios, advice = count_text(problem.scenarios), "solve a sample with --samples N"
    if sum(block.outcomes.count for block in blocks) > sizing.MAX_LPS:
        raise InputError(f"{scenarios} scenarios are too many to enumerate; {advice}")
    needed = sum(block.outcomes.count * _bytes_per_outcome(block) for block in blocks)
    if needed > processes * sizing.physical_memory():
        raise InputError(
            f"{scenarios} scenarios need about {needed / 1e9:,.0f} GB of memory; "
            f"use more machines, or {advice}"
        )


def _bytes_per_outcome(block: Block) -> int:
    """Its values, its probability and its basis."""
    program = block.stage.program
    return 8 * (len(block.stage.entries) + 1) + program.rows + program.columns + 3
