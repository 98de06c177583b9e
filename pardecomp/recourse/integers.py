"""Nodes that are MIPs: by branch and bound in the kernel, with HiGHS behind it."""

import math
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pardecomp.errors import CutShortError, LpError
from pardecomp.lp.integers import QUICK, solve_mip
from pardecomp.lp.solver import Verdict
from pardecomp.lp.stopping import should_stop
from pardecomp.model.arrays import Floats
from pardecomp.model.entries import VECTORS, Kind
from pardecomp.model.stage import Stage
from pardecomp.recourse.batch import Batch, Evaluation, FeasibilityCut, Records, Tally
from pardecomp.recourse.compiled import Sweep, has_kernel
from pardecomp.recourse.evaluator import Evaluator
from pardecomp.recourse.kernel.branching import GAP
from pardecomp.recourse.sizing import is_large

_EFFORT = 1.6e7  # the kernel's nodes for one MIP, times its size; HiGHS's root takes about as long
_FEWEST_NODES = 20
_ALMOST_ONE = 0.999


class Solved(NamedTuple):
    """By node. One that is infeasible has the cost infinity, and an unbounded one minus that."""

    costs: Floats
    bounds: Floats
    values: Floats
    tally: Tally


def solve_nodes(
    evaluator: Evaluator, batch: Batch, state: Floats, gap: float = 0.0, *, is_sum: bool = False
) -> Solved:
    """At one state, or at one for each node if each is a group. `gap` is absolute.

    For a sum, the first infeasible node makes the rest count as such.
    """
    stage, count = evaluator.whole, batch.nodes
    found = Evaluation.empty(batch.groups, len(stage.inputs))
    widths = (), (stage.program.columns,), (stage.program.rows,)
    found.records = records = Records(*(np.zeros((count, *width)) for width in widths))
    bounds, sweep = np.full(count, np.nan), None
    if has_kernel(evaluator.path) and not is_large(stage) and _has_whole_bounds(stage, batch):
        size = stage.program.rows + stage.program.columns + len(stage.program.matrix.values)
        engine = evaluator.engine(one_state=state.ndim == 1)
        is_whole = gap < _ALMOST_ONE and _has_whole_optima(stage, batch, state)
        engine.engine.search.gap[0], gap = (_ALMOST_ONE, 0.0) if is_whole else (gap, gap)
        nodes = max(_FEWEST_NODES, int(_EFFORT / size))
        sweep = Sweep(engine, stage, "trickling", batch, state, found, most_nodes=nodes)
    node = 0
    while node < count:
        if sweep and (node := sweep.advance(node, node * (state.ndim - 1))[0]) == count:
            break
        if should_stop():
            raise CutShortError
        bounds[node] = _solve_in_highs(
            stage, batch, node, state if state.ndim == 1 else state[node], gap, found
        )
        if is_sum and bounds[node] == math.inf:
            records.objectives[node:] = bounds[node:] = math.inf
            break
        node += 1
    if sweep:
        sweep.finish()
    costs, in_kernel = records.objectives, np.isnan(bounds)
    bounds[in_kernel] = costs[in_kernel] - gap  # to the accuracy of an LP
    values = np.where(stage.program.integer, records.values.round(), records.values)
    return Solved(costs, bounds, values, found.tally)


def evaluate_integers(evaluator: Evaluator, batch: Batch, state: Floats, gap: float) -> Evaluation:
    """By group: the cost, a bound on it as the intercept, and slopes of 1.

    A feasibility cut says no more than that the state is infeasible.
    """
    solved, width = solve_nodes(evaluator, batch, state, gap, is_sum=True), len(state)
    spans = [slice(*ends) for ends in pairwise(batch.group_starts)]
    costs, bounds = (
        np.array([expectation(batch.probabilities[span], own[span]) for span in spans])
        for own in (solved.costs, solved.bounds)
    )
    settled, blocked = np.isfinite(costs), np.flatnonzero(costs == np.inf)[:1]
    return Evaluation(
        objectives=np.where(settled, costs, 0.0),
        slopes=np.ones((batch.groups, width)),
        intercepts=np.where(settled, bounds, 0.0),
        settled=settled,
        feasibility_cuts=[FeasibilityCut(int(group), 1.0, np.ones(width)) for group in blocked],
        unbounded=np.flatnonzero(costs == -np.inf).tolist(),
        tally=solved.tally,
    )


def expectation(probabilities: Floats, costs: Floats) -> float:
    """A node must be feasible even if it has no probability."""
    if (costs == np.inf).any():
        return math.inf
    return float(probabilities[probabilities > 0] @ costs[probabilities > 0])


def _has_whole_bounds(stage: Stage, batch: Batch) -> bool:
    """The kernel rounds the fixed ones, but not those that are random."""
    entries = stage.entries
    is_bound = entries.are(Kind.LOWER, Kind.UPPER)
    is_bound[is_bound] = stage.program.integer[entries.columns[is_bound]]
    return bool((batch.values[:, is_bound] == batch.values[:, is_bound].round()).all())


def _has_whole_optima(stage: Stage, batch: Batch, state: Floats) -> bool:
    """So it is if all data is whole, and each continuous column is a slack of one row."""
    program, entries = stage.program, stage.entries
    slacks = program.matrix.where(~program.integer[program.matrix.columns])
    if (np.abs(slacks.values) != 1).any() or np.bincount(slacks.columns).max(initial=0) > 1:
        return False
    data = *map(program.vector, VECTORS), program.matrix.values, stage.link.values
    return bool(program.integer[entries.columns[entries.are(Kind.COEFFICIENT)]].all()) and all(
        (own == own.round()).all() for own in (*data, state, batch.values)
    )


def _solve_in_highs(
    stage: Stage, batch: Batch, node: int, state: Floats, gap: float, evaluation: Evaluation
) -> float:
    """Returns its bound."""
    assert evaluation.records
    program = stage.program_at(batch.values[batch.outcome(node)], state)
    if not batch.probabilities[batch.outcome(node)]:  # it need only be feasible
        program = replace(program, cost=0.0 * program.cost)
    found = solve_mip(program, (GAP, max(gap, GAP)), math.inf, None, **QUICK)
    evaluation.tally.add(Tally(highs=1, pivots=found.pivots, retries=found.retries))
    evaluation.records.objectives[node] = found.objective if found.bound > -math.inf else -math.inf
    if found.values is not None:
        evaluation.records.values[node] = found.values
    elif found.verdict == Verdict.OPTIMAL:
        raise LpError("a MIP has solutions only while its integers are not quite whole")
    return found.bound
