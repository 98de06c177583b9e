"""Sets the L-shaped method up: the master, the shards and the first trial point."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pardecomp.errors import LpError
from pardecomp.lp.nearest import nearest_point
from pardecomp.lp.solver import Solver, Verdict
from pardecomp.master.restricted import Master
from pardecomp.master.stabilizers import STABILIZERS, Stabilizer
from pardecomp.methods.lshaped.integers import IntegerMaster, solve_with_integers
from pardecomp.methods.lshaped.loop import LShaped, keep_cuts
from pardecomp.methods.lshaped.oracle import ScenarioOracle
from pardecomp.methods.lshaped.tactics import (
    Tactics,
    choose_tactics,
    require_enumerable,
    saved_shape,
)
from pardecomp.methods.run import Run
from pardecomp.model.arrays import Bytes, Floats
from pardecomp.model.blocks import Block, recourse_blocks
from pardecomp.model.families import as_outcomes
from pardecomp.model.problem import Problem
from pardecomp.model.program import LinearProgram
from pardecomp.model.rewrites.tenders import over_tenders, with_tenders
from pardecomp.recourse.compiled import load_kernel
from pardecomp.recourse.sizing import is_large
from pardecomp.results.records import Iteration, Status

_WORTH_PRESOLVING = 2000  # rows
_NOTE_SECONDS = 2.0
_REHEARSAL_GAP = 1e-2
_REHEARSAL_ITERATIONS = 40


def solve_lshaped(
    problem: Problem, run: Run, start: Floats | None = None, *, as_dual: bool = False
) -> Status:
    """`start` is a decision that meets the first stage's rows. The run's own serves as one too."""
    run.options.refuse(["protocol", "spill"], "two stages")
    first, blocks = _split_in_families(problem)
    require_enumerable(problem, blocks, run.team.processes)
    tactics = choose_tactics(first, blocks, run, as_dual=as_dual)
    is_fresh = start is None and run.options.start == "auto" and run.guess is None
    uses_tenders = tactics.uses_tenders
    if "master" in run.saved:  # so that its cuts fit, whatever the stabiliser is now
        uses_tenders = saved_shape(run)[1] > first.columns
    if is_fresh and uses_tenders and (restated := over_tenders(problem)) is not problem:
        problem, (first, blocks) = restated, _split_in_families(restated)
    if start is None and run.decision is not None:
        start = run.decision = with_tenders(first, run.decision)
    start = run.guess if start is None else start
    if start is not None or "master" in run.saved:
        tactics = replace(tactics, rehearsals=())
    run.listener.note(tactics.description())
    load_kernel(tactics.recourse, run.listener.note)
    if start is None and tactics.has_large_lps:  # the mean-value LP would take longer than all else
        start = nearest_point(first.relaxed, np.zeros(first.columns))
    elif start is None:
        start = mean_value_decision(problem)
    carried = _Carried(STABILIZERS[tactics.stabilize](is_scaled=tactics.is_scaled), start)
    for size in tactics.rehearsals:
        few = [Block(block.stage, block.outcomes.subsample(size)) for block in blocks]
        _rehearse(first.relaxed, few, tactics.for_rehearsal(), carried, run)
    return _iterate(first, blocks, tactics, carried, run)[0]


@dataclass
class _Carried:
    """What a rehearsal hands on."""

    stabilizer: Stabilizer
    start: Floats | None
    bases: Sequence[Bytes] = ()


def _split_in_families(problem: Problem) -> tuple[LinearProgram, list[Block]]:
    first, blocks = split(problem)
    return first, as_outcomes(blocks) if is_large(blocks[0].stage) else blocks


def split(problem: Problem) -> tuple[LinearProgram, list[Block]]:
    """The first stage, and the recourse blocks with their inputs numbered as its columns."""
    columns = problem.columns_of(0)
    return problem.first_program(), [
        Block(
            replace(block.stage, inputs=np.searchsorted(columns, block.stage.inputs)),
            block.outcomes,
        )
        for block in recourse_blocks(problem)
    ]


def _iterate(
    first: LinearProgram, blocks: list[Block], tactics: Tactics, carried: _Carried, run: Run
) -> tuple[Status, ScenarioOracle]:
    stabilizer, start = carried.stabilizer, carried.start
    typical = np.zeros(first.columns).clip(first.lower, first.upper) if start is None else start
    oracle = ScenarioOracle(blocks, tactics, typical, run, carried.bases)
    if tactics.has_integers:
        master: Master = IntegerMaster(first, oracle.groups, oracle.supports, run)
    else:
        master = Master(first, oracle.groups, oracle.supports, as_dual=tactics.as_dual)
    master.may_compile = tactics.recourse != "highs"
    keep_cuts(master, run)
    if tactics.has_large_lps and not master.pool.size:
        master.pool.add(oracle.floors(blocks))
    try:
        if isinstance(master, IntegerMaster):
            return solve_with_integers(master, oracle, stabilizer, start, run, tactics), oracle
        loop = LShaped(master, oracle, stabilizer, run, bounds_always=tactics.has_large_lps)
        loop.overlaps |= tactics.overlaps
        return loop.solve(start), oracle
    finally:
        run.tally.retries += master.solver.retries


def mean_value_decision(problem: Problem) -> Floats | None:
    program = problem.mean_value_program().relaxed
    presolve = "on" if program.rows >= _WORTH_PRESOLVING else "off"
    solver = Solver(program, primal_feasibility_tolerance=1e-9, presolve=presolve)
    with contextlib.suppress(LpError):
        if solver.solve() == Verdict.OPTIMAL:
            x = solver.solution().values.clip(program.lower, program.upper)
            return x[problem.columns_of(0)]
    return None


def _rehearse(
    first: LinearProgram, blocks: list[Block], tactics: Tactics, carried: _Carried, run: Run
) -> None:
    """Solve a subsample roughly. None of its bounds or cuts hold for the whole."""
    aside = run.aside(gap=_REHEARSAL_GAP, max_iterations=_REHEARSAL_ITERATIONS)
    count, due = max(block.outcomes.count for block in blocks), _NOTE_SECONDS

    def tell(record: Iteration) -> None:
        nonlocal due
        if record.seconds > due:
            due = record.seconds + 2 * _NOTE_SECONDS
            gap = f", gap {record.gap:.1e}" * math.isfinite(record.gap)
            run.listener.note(f"Subsample of {count:,}: iteration {record.iteration}{gap}")

    aside.watchers.append(tell)
    _, oracle = _iterate(first, blocks, tactics, carried, aside)
    carried.stabilizer.shorten()
    if aside.decision is not None:
        carried.start = aside.decision
    if tactics.has_large_lps:
        carried.bases = oracle.bases()
        if aside.decision is None and aside.trial is not None:
            carried.start = aside.trial
        run.listener.note(f"The start from {count:,} scenario(s) took {len(aside.history)} steps")
