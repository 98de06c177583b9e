"""`evaluate --policy`: a policy's value and decisions along sampled paths."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pardecomp.analysis.evaluation import QUANTILES, distribution, listed
from pardecomp.errors import CutShortError
from pardecomp.methods.costs import WeightedCosts
from pardecomp.methods.method import Ending
from pardecomp.methods.run import Run
from pardecomp.methods.sddp import SDDP
from pardecomp.methods.sddp.horizon import periods_of
from pardecomp.methods.sddp.passes import Knowledge, Passes
from pardecomp.methods.sddp.units import in_units, named_units
from pardecomp.model.arrays import Floats
from pardecomp.model.problem import Problem
from pardecomp.model.rewrites.lags import original_name
from pardecomp.model.uncertainty.sampling import FOR_EVALUATION, Sample
from pardecomp.model.uncertainty.statistics import Statistic
from pardecomp.results.records import Evaluation, StageSummary, Status
from pardecomp.solving.choice import require_ability
from pardecomp.solving.driver import Finding

_DEFAULT_PATHS = 2000
_MOST_RECORDED = 50_000_000  # numbers; further paths count for the objective alone


def simulate(knowledge: Knowledge, problem: Problem, run: Run) -> Finding:
    require_ability(problem, SDDP)
    run.options.refuse(["sampler"], "a policy, whose paths are independent draws")
    run.become_statistical()
    paths = run.options.samples or _DEFAULT_PATHS
    run.listener.note(f"Simulating {paths:,} paths {'in' if problem.sample else 'out of'} sample")
    try:
        costs, decision, extras = simulated(knowledge, problem, paths, run)
    except CutShortError:
        return Finding("evaluate", Ending(run.limit() or Status.TIME_LIMIT), Evaluation)
    extras |= distribution(costs, run)
    if np.isinf(costs.costs).any():
        return Finding("evaluate", Ending(Status.INFEASIBLE), Evaluation, extras)
    mean = Statistic.of(costs.costs)
    run.estimate(mean.low, mean.high, mean.mean, decision)
    return Finding(
        "evaluate", Ending(Status.CONVERGED), Evaluation, extras | {"mean": run.to_user * mean.mean}
    )


def simulated(
    knowledge: Knowledge, problem: Problem, paths: int, run: Run
) -> tuple[WeightedCosts, Floats, dict[str, Any]]:
    """Each path's cost, the first decision, and a result's `costs` and `stages`.

    The policy and the problem come in the user's units.
    """
    problem, by_name = run.units.restate(problem), named_units(problem, run.units)
    periods, recorded = (
        periods_of(problem),
        min(paths, _MOST_RECORDED // (2 * problem.core.columns) + 1),
    )
    passes, sample = (
        Passes(periods, in_units(knowledge, periods, by_name, run.units.objective), run),
        Sample(paths, run.options.seed, replication=FOR_EVALUATION),
    )
    walked = passes.walk(recorded, sample, records=True)
    found = walked.costs
    if paths > recorded:
        run.listener.note(f"The stages' quantiles are those of the first {recorded:,} paths")
        found = np.append(
            found,
            passes.walk(paths - recorded, replace(sample, replication=FOR_EVALUATION + 1)).costs,
        )
    costs = WeightedCosts(np.full(paths, 1 / paths), found + problem.core.constant)
    stages = []
    for period, values, slopes in zip(periods, walked.values, walked.slopes, strict=True):
        values = values * [by_name[original_name(name)] for name in period.column_names]
        slopes = slopes / [by_name[name] for name in period.input_names]
        decisions = summary(period.column_names, values, costs.probabilities[:recorded])
        decisions = {name: own for name, own in decisions.items() if original_name(name) == name}
        prices = summary(period.input_names, run.to_user * slopes, costs.probabilities[:recorded])
        stages.append(StageSummary(period.name, decisions, prices))
    extras = {"costs": listed(problem, costs, run, is_sample=True), "stages": tuple(stages)}
    return costs, walked.values[0][0], extras


def summary(names: Sequence[str], table: Floats, weights: Floats) -> dict[str, dict[str, float]]:
    """Each column's mean and quantiles, over the rows that came this far."""
    kept = ~np.isnan(table).any(axis=1) & (weights > 0)
    table, weights = table[kept], weights[kept]
    if not table.size:
        return {}
    quantiles = np.quantile(table, QUANTILES, axis=0, weights=weights, method="inverted_cdf")
    rows, keys = (
        np.vstack([weights @ table / weights.sum(), quantiles]) + 0.0,
        ["mean", *map(str, QUANTILES)],
    )
    return {
        n: dict(zip(keys, own, strict=True)) for n, own in zip(names, rows.T.tolist(), strict=False)
    }
