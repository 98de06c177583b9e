"""Lagrangian relaxation of non-anticipativity (course notes 9.1 to 9.5)."""

import math
from dataclasses import replace

import numpy as np

from pardecomp.lp.solver import Verdict
from pardecomp.master.restricted import Master
from pardecomp.methods.lagrangian.branching import Dual, close_gap
from pardecomp.methods.lagrangian.bundle import BundleMaster
from pardecomp.methods.lagrangian.start import relaxation_start
from pardecomp.methods.lshaped.loop import keep_cuts
from pardecomp.methods.method import OpenError
from pardecomp.methods.pricing.candidates import Candidates, NoDecisionError
from pardecomp.methods.pricing.fan import Fan
from pardecomp.methods.pricing.oracle import maximize_dual
from pardecomp.methods.pricing.progress import Progress
from pardecomp.methods.run import Run
from pardecomp.model.matrix import Matrix
from pardecomp.model.problem import Problem
from pardecomp.results.records import Status

_PATIENCE = 5  # subgradient steps without a better bound, before the step is halved
_MEMORY = 0.98
_SMALL_QP = 300  # prices


def solve_lagrangian(problem: Problem, fan: Fan, candidates: Candidates, run: Run) -> Status:
    if run.options.subgradient:
        run.options.refuse(["stabilize"], "--subgradient")
        return _subgradient(problem.core.constant, fan, candidates, run)
    root = _ascend(problem, fan, candidates, run, None)
    if fan.has_integers and problem.stages == 2 and not run.reason_to_stop():
        return close_gap(_ascend_in_box, root, problem, run)
    return run.reason_to_stop() or Status.STALLED


def _ascend_in_box(problem: Problem, run: Run, start: Dual | None, bundle: int) -> Dual:
    fan = Fan(problem, run, bundle)
    found = _ascend(problem, fan, Candidates(problem, fan, run), run, start and start.of(bundle))
    return found._replace(bundle=bundle)


def _ascend(
    problem: Problem, fan: Fan, candidates: Candidates, run: Run, parent: Dual | None
) -> Dual:
    """The prices of the rows that make each tie sum to zero are the recovered decision."""
    count, ties = fan.supports.size, int(fan.ties.max()) + 1
    free, nothing = np.full(count, np.inf), np.zeros(0, int)
    sums = Matrix((ties, count), fan.ties.ravel(), fan.supports.ravel(), np.ones(count))
    prices = problem.core.select(nothing, nothing).with_columns(np.zeros(count), -free, free)
    prices = replace(
        prices.with_rows(sums, np.zeros(ties), equal=True), constant=-problem.core.constant
    )
    is_bundle = fan.has_integers and count > _SMALL_QP and run.options.stabilize == "auto"
    master = (BundleMaster if is_bundle else Master)(prices, len(fan.weights), fan.supports)
    keep_cuts(master, run)
    stabilize = run.options.stabilize
    if stabilize == "auto":
        stabilize = "proximal" if count <= _SMALL_QP or is_bundle else "trust-region"
    run.listener.note(f"Tactics: {count:,} price(s), stabiliser {stabilize}")

    first_prices = parent.prices if parent else None
    if parent:
        master.pool.add(parent.cuts)
    elif (
        run.options.stabilize == "auto"
        and not master.pool.size
        and (start := relaxation_start(problem, fan, run))
    ):
        run.listener.note("The prices start from those of the LP relaxation")
        candidates.consider(start.decision, [])
        first_prices = start.prices

    def recover() -> None:
        cuts = master.pool.cuts
        points = -cuts.slopes[~cuts.feasibility][-len(fan.weights) :]
        if len(points):
            consensus = points.mean(axis=0) if master.duals is None else -master.duals
            candidates.consider(consensus, list(points))

    status, best = maximize_dual(fan, master, stabilize, recover, run, first_prices)
    if status == Status.UNBOUNDED:
        raise NoDecisionError
    if status == Status.INFEASIBLE:
        raise OpenError
    if fan.has_integers and not run.reason_to_stop():
        if not is_bundle:
            master.minimize()
        candidates.wake()
        recover()
    mixed = master.cut_weights
    points = -master.pool.cuts.slopes[list(mixed)]
    if fan.has_integer_recourse and len(points):
        candidates.polish(points)
    return Dual(best, master.pool.cuts, points, np.array(list(mixed.values())))


def _subgradient(constant: float, fan: Fan, candidates: Candidates, run: Run) -> Status:
    """Polyak's steps towards the best decision's cost. After an unbounded scenario it backs off."""
    prices = best = np.zeros(fan.supports.shape)
    mean, mass = np.zeros(fan.supports.shape[1]), 0.0  # of the solutions, weighted by their steps
    share, misses, progress = 1.0, 0, Progress(run, fan)
    if saved := run.keep("subgradient", lambda: {"best": best, "share": np.array(share)}):
        prices = best = saved["best"] - fan.average(saved["best"])  # the shares may have changed
        share = float(saved["share"])
    while True:
        columns = fan.price(fan.shares[:, None] * prices, with_costs=True)
        bound = constant + sum(column.bound for column in columns)
        best, misses = (prices, 0) if bound > run.lower else (best, misses + 1)
        run.prove(bound)
        if any(column.verdict == Verdict.UNBOUNDED for column in columns):
            if run.lower == -math.inf:
                run.listener.note("A scenario alone is unbounded; drop --subgradient")
                return Status.STALLED
            prices, share = (prices + best) / 2, share * 0.9
        else:
            points = np.array([column.values for column in columns])
            consensus = fan.average(points)
            share /= 2 if misses and not misses % _PATIENCE else 1
            share = max(share, 1 / math.sqrt(len(run.history) + 1))  # or the mean would stop moving
            wanted = min(run.upper - bound, run.lower - bound + 0.1 * max(1.0, abs(run.lower)))
            slope = points - consensus
            step = share * wanted / (fan.shares @ np.square(slope).sum(axis=1) or 1.0)
            prices, mass = prices + step * slope, mass * _MEMORY + step
            mean += (consensus[0] - mean) * (step / mass if mass > 0 else 1.0)
            candidates.consider(mean, list(points))
        if status := progress.end_iteration():
            return status
