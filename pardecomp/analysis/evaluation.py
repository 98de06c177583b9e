"""`evaluate`: the cost of a given first-stage decision, and how that cost is distributed."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from pardecomp.errors import CutShortError, InputError
from pardecomp.methods.costs import WeightedCosts, first_cost, recourse_costs
from pardecomp.methods.method import Ending
from pardecomp.methods.replication import REPLICATION
from pardecomp.methods.run import Run
from pardecomp.model.arrays import Floats
from pardecomp.model.problem import Problem
from pardecomp.model.rewrites.units import Units
from pardecomp.model.uncertainty.sampling import FOR_EVALUATION, Sample
from pardecomp.model.uncertainty.statistics import Statistic
from pardecomp.results.records import Costs, Evaluation, Status
from pardecomp.solving.choice import require_ability
from pardecomp.solving.driver import Finding
from pardecomp.solving.guesses import require_known_numbers
from pardecomp.solving.verification import first_breach

MOST_LISTED = 2_000_000
"""The most scenarios that are evaluated one by one, unless a sample is asked for."""

_DEFAULT_SAMPLE, _BATCHES = 20_000, 20
QUANTILES = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
_WHOLE = 1e-6  # an integer this near a whole number is that number


def evaluate(decision: Mapping[str, float], problem: Problem, run: Run) -> Finding:
    run.options.refuse(["in_sample", "nodes"], "a decision; it is for --policy")
    if problem.stages > 2:
        raise InputError("a decision is evaluated over two stages; for more, use --policy")
    x, problem = decision_vector(problem, decision, run.units), run.units.restate(problem)
    require_ability(problem, REPLICATION, "evaluate")
    samples = _samples(problem, run)
    if samples[0]:
        run.become_statistical()
    try:
        batches = recourse_costs(problem, x, samples, run)
    except CutShortError:
        return Finding("evaluate", Ending(run.limit() or Status.TIME_LIMIT), Evaluation, {})
    own = first_cost(problem, x)
    pooled = WeightedCosts(*map(np.concatenate, zip(*batches, strict=True)))
    pooled = WeightedCosts(pooled.probabilities / pooled.probabilities.sum(), own + pooled.costs)
    extras = distribution(pooled, run) | {
        "costs": listed(problem, pooled, run, is_sample=bool(samples[0]))
    }
    means = own + np.array([batch.mean for batch in batches])
    if (pooled.costs == np.inf).any() or means.min() == -np.inf:
        status = Status.INFEASIBLE if (pooled.costs == np.inf).any() else Status.UNBOUNDED
        return Finding("evaluate", Ending(status), Evaluation, extras)
    if samples[0]:
        mean = Statistic.of(means if len(batches) > 1 else pooled.costs)
        run.estimate(mean.low, mean.high, mean.mean, x)
    else:
        run.offer(float(means[0]), x)
        run.prove(run.upper)
    status = Status.CONVERGED if samples[0] else Status.OPTIMAL
    return Finding(
        "evaluate", Ending(status), Evaluation, extras | {"mean": run.to_user * run.objective}
    )


def decision_vector(problem: Problem, decision: Mapping[str, float], units: Units) -> Floats:
    """Every first-stage column needs a value, and together they must meet the first stage."""
    columns = problem.columns_of(0)
    names = [problem.names.columns[column] for column in columns]
    require_known_numbers(decision, names)
    if missing := [name for name in names if name not in decision]:
        raise InputError(f"the decision has no value for {missing[0]!r} ({len(missing)} missing)")
    x, is_integer = (
        np.array([decision[name] for name in names], float),
        problem.core.integer[columns],
    )
    for fractional in np.flatnonzero(is_integer & (np.abs(x - x.round()) > _WHOLE)):
        raise InputError(
            f"the decision's {names[fractional]!r} must be a whole number; see --relax"
        )
    x = np.where(is_integer, x.round(), x)
    if breach := first_breach(problem, x, units):
        raise InputError(f"the decision {breach}")
    within: Floats = x.clip(problem.core.lower[columns], problem.core.upper[columns])
    return within / units.columns[columns]


def _samples(problem: Problem, run: Run) -> list[Sample | None]:
    """All scenarios if they are few. A stratified sample comes in independent batches."""
    options = run.options
    if options.samples is None and problem.scenarios <= MOST_LISTED:
        options.refuse(["sampler"], "a problem whose scenarios are all evaluated; add --samples N")
        return [None]
    size = options.samples or _DEFAULT_SAMPLE
    sampler = "latin-hypercube" if options.sampler == "auto" else options.sampler
    batches = 1 if sampler == "monte-carlo" else min(_BATCHES, size)
    size = -(-size // batches)
    run.listener.note(f"Evaluating a {sampler} sample of {size * batches:,} scenarios")
    return [Sample(size, options.seed, sampler, FOR_EVALUATION + batch) for batch in range(batches)]


def listed(problem: Problem, costs: WeightedCosts, run: Run, *, is_sample: bool) -> Costs:
    labels, count = problem.names.scenarios, len(costs.costs)
    is_named = len(labels) == count and not (is_sample or problem.sample)
    scenarios = labels if is_named else range(1, count + 1)
    return Costs(scenarios, costs.probabilities, run.to_user * costs.costs + 0.0, is_sample)


def distribution(pooled: WeightedCosts, run: Run) -> dict[str, Any]:
    """Of the feasible scenarios, in the user's sense."""
    is_feasible = pooled.costs < np.inf
    extras: dict[str, Any] = {"infeasibility": float(pooled.probabilities[~is_feasible].sum())}
    counts = is_feasible & (pooled.probabilities > 0)
    costs, weights = pooled.costs[counts], pooled.probabilities[counts]
    if not len(costs) or not np.isfinite(costs).all():
        return extras
    order = np.argsort(costs, kind="stable")
    costs, weights = costs[order], weights[order] / weights.sum()
    level, mean = run.options.cvar_level, float(weights @ costs)
    tail = np.diff(np.maximum(np.cumsum(weights), level), prepend=level)
    ascending = slice(None, None, int(run.sign))
    values, cumulative = run.to_user * costs[ascending], np.cumsum(weights[ascending])
    return extras | {
        "deviation": run.units.objective * math.sqrt(weights @ (costs - mean) ** 2),
        "quantiles": {
            str(q): float(values[np.searchsorted(cumulative, q - 1e-12)]) for q in QUANTILES
        },
        "cvar": run.to_user * float(tail @ costs / tail.sum()),
        "cvar_level": level,
    }
