"""What the policy costs: exactly, if it reaches few enough states, and else by simulation."""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from pardecomp.methods.sampling.importance import AdditiveModel, Strata
from pardecomp.methods.sddp.digits import Domain
from pardecomp.methods.sddp.future import Future, first_with_same
from pardecomp.methods.sddp.hull import Hull
from pardecomp.methods.sddp.nodes import SOLVED, Solved
from pardecomp.methods.sddp.passes import Passes
from pardecomp.methods.sddp.paths import all_noise
from pardecomp.model.arrays import Floats, Ints, distinct
from pardecomp.model.uncertainty.statistics import Statistic

_MOST_NODES = 50_000  # that an exact assessment may solve
_SAME_DIGITS = 11
_MOST_POINTS, _MOST_CORNERED = 1000, 8  # in a hull; and the most states whose corners it takes


class Assessment(NamedTuple):
    cost: Statistic  # infinite if the policy met an infeasible node
    states: list[Floats]  # into each stage: where it did; if it is exact, all that it reaches


def simulate(passes: Passes, paths: int) -> Assessment:
    """With importance sampling, the additive model of the paths' costs is a control variate too."""
    model, offset = None, 0.0
    if passes.draws:
        strata = Strata(all_noise(passes.periods))
        prepared = passes.walk(len(strata) + 1, None)
        if np.isinf(prepared.costs).any():
            return Assessment(Statistic.exact(math.inf), prepared.states)
        model = AdditiveModel.fit(prepared.costs)
        offset = model.mean(strata)
    walked = passes.walk(paths, passes.fresh_sample(paths), model, by_residuals=not passes.draws)
    return Assessment(Statistic.of(offset + walked.costs), walked.states)


def enumerate_states(passes: Passes, root: Solved) -> Assessment | None:
    """The exact cost, with nested risk. None if there are too many states, even once merged."""
    if passes.draws:
        return None
    states, budget = [np.zeros((1, 0)), root.outputs], _MOST_NODES
    levels: list[tuple[Solved, Ints]] = []
    for t in range(1, len(passes.periods)):
        budget -= len(states[t]) * passes.branches(t)
        if budget < len(states[t]) * (len(passes.periods) - 1 - t):
            return None
        solved = passes.expand(t, states[t], record=True)
        is_solved, leads_to = solved.verdicts == SOLVED, np.full(len(solved.verdicts), -1)
        firsts, leads_to[is_solved] = distinct(solved.outputs[is_solved].round(_SAME_DIGITS))
        levels.append((solved, leads_to))
        if not len(firsts):
            return Assessment(Statistic.exact(math.inf), states)
        states.append(solved.outputs[is_solved][firsts])

    future = np.zeros((passes.periods[-1].markov_states, 1))  # by Markov state and state
    for t, (solved, leads_to) in reversed(list(enumerate(levels, 1))):
        markov = np.arange(len(leads_to)) * len(future) // len(leads_to)
        costs = (
            solved.own_costs + future[markov, leads_to] if t < len(levels) else solved.objectives
        )
        costs = np.where(leads_to < 0, np.inf, costs)
        costs = costs[passes.by_state(t, len(states[t]))]
        future = np.array(
            [_measure(passes, t, own, costs) for own in range(len(passes.futures[t - 1]))]
        )
    return Assessment(Statistic.exact(float(root.own_costs[0] + future[0, 0])), states[:-1])


def bound_from_inside(passes: Passes, root: Solved) -> Assessment:
    """What the first decision costs at most, under any nested risk: from the last stage back, the
    future is replaced by the hull of its bounds at the trial points and the domain's corners."""
    hulls: list[Hull] = []
    for t in reversed(range(1, len(passes.periods))):
        futures = passes.futures[t - 1]
        points = root.outputs if t == 1 else _points(futures, passes.periods[t].domain)
        if not len(points):
            return Assessment(Statistic.exact(math.inf), [])
        solved = passes.expand(t, points, hulls=hulls)
        costs = np.where(solved.verdicts == SOLVED, solved.objectives, np.inf)
        costs, known = costs[passes.by_state(t, len(points))], dict[int, Hull]()
        for markov in np.unique(heads := first_with_same(futures)).tolist():
            is_finite = np.isfinite(bounds := _measure(passes, t, markov, costs))
            known[markov] = Hull(
                -passes.fresh_sample(0).replication, points[is_finite], bounds[is_finite]
            )
        hulls = [known[head] for head in heads]
    return Assessment(Statistic.exact(root.own_costs[0] + hulls[0].costs.min(initial=np.inf)), [])


def _points(futures: list[Future], domain: Domain) -> Floats:
    """An open side of the domain ends some way past the trial points."""
    points = np.vstack([future.points for future in dict.fromkeys(futures)])
    points = points[distinct(points)[0]][:_MOST_POINTS]
    if len(points) and points.shape[1] <= _MOST_CORNERED:
        reach = np.ptp(points, axis=0) + np.abs(points).max(axis=0)
        lower = np.where(domain.lower > -np.inf, domain.lower, points.min(axis=0) - reach)
        upper = np.where(domain.upper < np.inf, domain.upper, points.max(axis=0) + reach)
        points = np.vstack([points, list(product(*zip(lower, upper, strict=True)))])
    return points


def _measure(passes: Passes, t: int, markov: int, costs: Floats) -> Floats:
    chances, follows = passes.chances(t, markov)
    is_blocked = np.isinf(costs[:, follows]).any(axis=1)
    finite = np.where(np.isinf(costs), 0.0, costs)
    measures = (passes.risk(t).weights(chances, finite) * finite).sum(axis=1)
    return np.where(is_blocked, np.inf, measures)
