"""The iterations of nested decomposition, as the root sees them."""

import numpy as np

from pardecomp.errors import CutShortError
from pardecomp.methods.method import OpenError
from pardecomp.methods.nested.layer import Layer
from pardecomp.methods.nested.memory import INFEASIBLE
from pardecomp.methods.nested.messages import Mode
from pardecomp.methods.nested.start import plant, protocol_layer, tiers_for
from pardecomp.methods.run import Run
from pardecomp.model.problem import Problem
from pardecomp.model.rewrites.lags import without_lags
from pardecomp.model.rewrites.sense import without_costs
from pardecomp.results.records import Status

ROOT, NO_STATE = np.zeros(1, int), np.zeros((1, 0))


def solve_nested(problem: Problem, run: Run, *, as_dual: bool = False) -> Status:
    problem = without_lags(problem)
    root = plant(
        tiers_for(problem, run, as_dual=as_dual), protocol_layer(run.options.protocol), run
    )
    try:
        if (start := run.guess if run.decision is None else run.decision) is not None:
            root.consult(ROOT, start[None, root.tier.outputs], Mode.DESCEND, 0.0)
        return iterate(root, problem, run)
    except CutShortError:
        return run.reason_to_stop() or Status.TIME_LIMIT
    except OpenError:
        return unbounded_if_feasible(problem, run)


def iterate(root: Layer, problem: Problem, run: Run) -> Status:
    """Each iteration sends the root's decision down the tree, and solves it with the new cuts."""
    constant, program = problem.core.constant, root.tier.stage.program
    solution = root.refresh(ROOT, NO_STATE, 0.0)
    while solution["verdict"][0] != INFEASIBLE:
        assert root.nodes.records
        decision = root.nodes.records.values[0].clip(program.lower, program.upper)
        # Cuts may be passed over at two places in every stage, and the misses add up.
        tolerance = run.tolerance / (4 * problem.stages * root.tier.thetas)
        root.has_learned = False
        root.memory.cuts.age(ROOT, solution["outputs"], solution["thetas"])
        run.offer(constant + float(root.visit(ROOT, solution, tolerance).costs[0]), decision)
        solution = root.refresh(ROOT, NO_STATE, 0.0)
        if solution["verdict"][0] != INFEASIBLE and solution["is_complete"][0]:
            run.prove(constant + float(solution["intercept"][0]))
            run.duals = root.nodes.records.duals[0]
        run.end_iteration(cuts=root.memory.cuts.slots)
        if solution["verdict"][0] != INFEASIBLE and (status := run.reason_to_stop()):
            return status
        if not root.has_learned:
            return Status.STALLED
    return Status.INFEASIBLE if run.decision is None else Status.STALLED


def unbounded_if_feasible(problem: Problem, run: Run) -> Status:
    """The cost falls for ever along a ray. Is there a point for the ray to start from?"""
    if run.decision is not None:
        return Status.UNBOUNDED
    aside = run.aside()
    status = solve_nested(without_costs(problem), aside)
    return status if aside.decision is None else Status.UNBOUNDED
