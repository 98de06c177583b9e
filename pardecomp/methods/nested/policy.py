"""Every node's decisions and prices, once some method has found a first-stage decision."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pardecomp.errors import CutShortError, InputWarning, SolverError
from pardecomp.master.restricted import Master
from pardecomp.master.stabilizers import TrustRegion
from pardecomp.methods.lshaped.loop import LShaped
from pardecomp.methods.nested.layer import Layer
from pardecomp.methods.nested.ledger import Shares
from pardecomp.methods.nested.loop import NO_STATE, ROOT, iterate
from pardecomp.methods.nested.messages import Mode, Question
from pardecomp.methods.nested.oracle import RootOracle
from pardecomp.methods.nested.start import plant, protocol_layer, tiers_for
from pardecomp.methods.run import EXACT_GAP, Run
from pardecomp.model.arrays import Floats
from pardecomp.model.problem import Problem
from pardecomp.model.rewrites.fixing import with_first_stage, with_fixed_integers
from pardecomp.model.rewrites.lags import without_lags
from pardecomp.model.spill import by_parts
from pardecomp.recourse.batch import Records
from pardecomp.results.records import Status

_ATTEMPTS = 50
_MOST_GROUPS, _FIRST_REACH = 512, 1e-3
_FINISHED = Status.OPTIMAL, Status.STALLED


class _Solution(NamedTuple):
    cost: float
    records: list[Records]
    prices: list[Floats]  # by stage, times each node's probability


def complete_policy(problem: Problem, run: Run) -> list[Records]:
    """Solve again from the decision, as exactly as possible, and keep the duals behind the cuts.

    Integers stay as they are, and so does the whole decision if its gap is open. The run settles
    on the policy that is found. If there is none, there are no records.
    """
    assert run.decision is not None
    decision = run.decision[: len(problem.columns_of(0))]
    fix = with_fixed_integers if run.is_closed else with_first_stage
    fixed = without_lags(fix(problem, decision))
    is_rough = run.is_closed and run.target > EXACT_GAP
    losses = None
    while losses != run.team.losses:  # a lost worker takes the duals behind its cuts with it
        losses = run.team.losses
        aside = run.aside(gap=run.target * is_rough, max_iterations=None, cuts="auto")
        try:
            found = _solved_again(fixed, decision, run, aside, is_rough=is_rough)
        except CutShortError:
            return []
        except SolverError:
            if losses == run.team.losses:
                raise
    if found is None:
        return []
    if found.cost - aside.lower > 2 * max(run.tolerance, aside.tolerance):
        message = "the prices are feasible, but not proved optimal to within the gap"
        warnings.warn(message, InputWarning, stacklevel=2)
    if not run.is_closed:
        rows = len(found.prices[0][0])
        found.prices[0][0] = np.nan if run.duals is None else run.duals[:rows]
    run.settle(found.cost if is_rough else min(found.cost, run.upper), found.records[0].values[0])
    return [
        own._replace(duals=_given_the_node(prices, level.probabilities))
        for own, prices, level in zip(found.records, found.prices, fixed.levels(), strict=True)
    ]


def _solved_again(
    problem: Problem, decision: Floats, run: Run, aside: Run, *, is_rough: bool
) -> _Solution | None:
    tiers = [replace(own, keeps_duals=True) for own in tiers_for(problem, aside, share=False)]
    root = plant(tiers, protocol_layer("fast"), aside)

    def is_good(cost: float) -> bool:
        if is_rough:
            return cost <= run.upper or cost - run.lower <= run.target * run.scale_at(cost)
        return cost <= max(run.upper, aside.upper) + aside.tolerance

    if problem.stages == 2:
        return _two_stages(root, problem, decision, aside)
    return _many_stages(root, problem, decision, is_good, aside)


def _given_the_node(prices: Floats, probabilities: Floats) -> Floats:
    reach = np.where(probabilities > 0, probabilities, np.inf)[:, None]
    return by_parts(lambda part: prices[part] / reach[part], *prices.shape)


def _many_stages(
    root: Layer, problem: Problem, decision: Floats, is_good: Callable[[float], bool], run: Run
) -> _Solution | None:
    """The root's latest solution is recorded, once its policy is good enough."""
    root.consult(ROOT, decision[None, root.tier.outputs], Mode.DESCEND, 0.0)
    for _ in range(_ATTEMPTS):
        if iterate(root, problem, run) not in _FINISHED:
            break
        reply = root.ask(Question(Mode.RECORD, ROOT, NO_STATE, 0.0))
        cost = problem.core.constant + float(reply.costs[0])
        if is_good(cost):
            prices = root.ask(Question.for_prices(Shares(ROOT, reply.solves, np.ones(1)))).records
            return _Solution(cost, reply.records, [own.duals for own in prices])
    return None


def _two_stages(root: Layer, problem: Problem, decision: Floats, run: Run) -> _Solution | None:
    """Here the root can be a stabilised master."""
    first = replace(root.tier.stage.program, constant=problem.core.constant)
    oracle = RootOracle(root, min(int(problem.scenarios), _MOST_GROUPS))
    master = Master(first, oracle.groups, root.tier.outputs[None, :])
    stabilizer = TrustRegion(is_scaled=True)
    stabilizer.reach = _FIRST_REACH
    status = LShaped(master, oracle, stabilizer, run).solve(decision)
    master.minimize()
    if status not in _FINISHED or run.decision is None or master.duals is None:
        return None
    run.prove(master.bound)
    later = root.ask_children(Mode.RECORD, ROOT, run.decision[None, root.tier.outputs], 0.0)[1]
    own = Records(np.array([run.upper]), run.decision[None, :], master.duals[None, :])
    prices = oracle.prices(master.pool.cuts, master.multipliers)
    return _Solution(run.upper, [own, *later.records], [own.duals, prices])
