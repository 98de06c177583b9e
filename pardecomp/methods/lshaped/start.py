"""Sets the L-shaped method up: the master, the shards and the first trial point."""

from dataclasses import replace

import numpy as np

from pardecomp.lp.solver import Solver, Verdict
from pardecomp.master.restricted import Master
from pardecomp.master.stabilizers import STABILIZERS, Stabilizer
from pardecomp.methods.lshaped.integers import IntegerMaster, solve_with_integers
from pardecomp.methods.lshaped.layout import lay_out
from pardecomp.methods.lshaped.loop import LShaped, keep_cuts
from pardecomp.methods.lshaped.oracle import ScenarioOracle
from pardecomp.methods.lshaped.tactics import Tactics, choose_tactics, require_enumerable
from pardecomp.methods.run import Run
from pardecomp.model.arrays import Floats
from pardecomp.model.blocks import Block, recourse_blocks
from pardecomp.model.problem import Problem
from pardecomp.model.program import LinearProgram
from pardecomp.model.rewrites.tenders import over_tenders, with_tenders
from pardecomp.recourse.compiled import load_kernel
from pardecomp.results.records import Status

_REHEARSAL_GAP = 1e-3
_REHEARSAL_ITERATIONS = 40


def solve_lshaped(
    problem: Problem, run: Run, start: Floats | None = None, *, as_dual: bool = False
) -> Status:
    """`start` is a decision that meets the first stage's rows. The run's own serves as one too."""
    run.options.refuse(["protocol", "spill"], "two stages")
    first, blocks = split(problem)
    require_enumerable(problem, blocks, run.team.processes)
    tactics = choose_tactics(first, blocks, run.options, as_dual=as_dual)
    is_fresh = start is None and run.options.start == "auto"
    if is_fresh and tactics.uses_tenders and (restated := over_tenders(problem)) is not problem:
        problem, (first, blocks) = restated, split(restated)
    if start is None and run.decision is not None:
        start = run.decision = with_tenders(first, run.decision)
    if start is not None or "master" in run.saved:
        tactics = replace(tactics, rehearsals=())
    run.listener.note(tactics.description())
    load_kernel(tactics.recourse, run.listener.note)

    stabilizer = STABILIZERS[tactics.stabilize]()
    start = mean_value_decision(problem) if start is None else start
    for size in tactics.rehearsals:
        few = [Block(block.stage, block.outcomes.subsample(size)) for block in blocks]
        start = _rehearse(first.relaxed, few, tactics, stabilizer, start, run)
    return _iterate(first, blocks, tactics, stabilizer, start, run)


def split(problem: Problem) -> tuple[LinearProgram, list[Block]]:
    """The first stage, and the recourse blocks with their inputs numbered as its columns."""
    columns = problem.columns_of(0)
    first = replace(
        problem.core.select(problem.rows_of(0), columns), constant=problem.core.constant
    )
    return first, [
        Block(
            replace(block.stage, inputs=np.searchsorted(columns, block.stage.inputs)),
            block.outcomes,
        )
        for block in recourse_blocks(problem)
    ]


def _iterate(
    first: LinearProgram,
    blocks: list[Block],
    tactics: Tactics,
    stabilizer: Stabilizer,
    start: Floats | None,
    run: Run,
) -> Status:
    layout = lay_out(blocks, tactics)
    typical = np.zeros(first.columns).clip(first.lower, first.upper) if start is None else start
    oracle = ScenarioOracle(blocks, layout, tactics.recourse, typical, run)
    if first.integer.any():
        master: Master = IntegerMaster(first, layout.groups, oracle.supports, run)
    else:
        master = Master(first, layout.groups, oracle.supports, as_dual=tactics.as_dual)
    keep_cuts(master, run)
    try:
        if isinstance(master, IntegerMaster):
            return solve_with_integers(master, oracle, stabilizer, start, run)
        return LShaped(master, oracle, stabilizer, run).solve(start)
    finally:
        run.tally.retries += master.solver.retries


def mean_value_decision(problem: Problem) -> Floats | None:
    program = problem.mean_value_program().relaxed
    solver = Solver(program, primal_feasibility_tolerance=1e-9)
    if solver.solve() != Verdict.OPTIMAL:
        return None
    return solver.solution().values.clip(program.lower, program.upper)[problem.columns_of(0)]


def _rehearse(
    first: LinearProgram,
    blocks: list[Block],
    tactics: Tactics,
    stabilizer: Stabilizer,
    start: Floats | None,
    run: Run,
) -> Floats | None:
    """Solve a subsample roughly. Only its decision and the stabiliser's reach carry over."""
    aside = run.aside(gap=_REHEARSAL_GAP, max_iterations=_REHEARSAL_ITERATIONS)
    _iterate(first, blocks, tactics.for_rehearsal(), stabilizer, start, aside)
    stabilizer.shorten()
    return start if aside.decision is None else aside.decision
