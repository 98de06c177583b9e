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
from pardecomp.model.entries import Kind
from pardecomp.model.problem import Histories, Problem
from pardecomp.model.rewrites.lags import original_name
from pardecomp.model.uncertainty.lattice import as_lattice
from pardecomp.model.uncertainty.sampling import FOR_EVALUATION, Sample
from pardecomp.model.uncertainty.statistics import Statistic
from pardecomp.model.uncertainty.tree import Tree
from pardecomp.results.records import Evaluation, StageNodes, StageSummary, Status
from pardecomp.solving.choice import require_ability
from pardecomp.solving.driver import Finding

_DEFAULT_PATHS = 2000
_MOST_RECORDED = 50_000_000  # numbers; further paths count for the objective alone


OWN_COST = "(cost)"
"""Among a path's decisions: the objective's part in that stage."""


def simulate(
    knowledge: Knowledge, histories: Histories | None, problem: Problem, run: Run
) -> Finding:
    """The histories are in the user's units and sense."""
    require_ability(problem, SDDP)
    run.options.refuse(["sampler"], "a policy, whose paths are independent draws")
    run.become_statistical()
    paths = run.options.samples or _DEFAULT_PATHS
    if histories:
        run.options.refuse(["samples", "in_sample"], "given paths")
        paths, histories = len(histories.markov[0]), _restated(histories, problem, run)
        rest = "; the policy's estimate stands for the rest of the cycle"
        run.listener.note(f"Following {paths:,} given path(s)" + rest * bool(problem.repeats))
    else:
        run.listener.note(
            f"Simulating {paths:,} paths {'in' if problem.sample else 'out of'} sample"
        )
    try:
        costs, decision, extras = simulated(knowledge, problem, paths, run, histories)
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


def _restated(histories: Histories, problem: Problem, run: Run) -> Histories:
    assert not isinstance(problem.uncertainty, Tree)
    lattice = as_lattice(problem.uncertainty)
    tables = []
    for t, values in enumerate(histories.values):
        entries = lattice.entries_of(t)
        tables.append(
            values * run.units.factors(entries) * np.where(entries.are(Kind.COST), run.sign, 1)
        )
    return histories._replace(values=tables)


def simulated(
    knowledge: Knowledge, problem: Problem, paths: int, run: Run, histories: Histories | None = None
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
    keeps_paths = bool(histories or (run.options.nodes and not run.history))
    recorded = paths if keeps_paths else recorded
    walked = passes.walk(recorded, sample, records=True, histories=histories)
    found = walked.costs
    if paths > recorded:
        run.listener.note(f"The stages' quantiles are those of the first {recorded:,} paths")
        found = np.append(
            found,
            passes.walk(paths - recorded, replace(sample, replication=FOR_EVALUATION + 1)).costs,
        )
    costs = WeightedCosts(np.full(paths, 1 / paths), found + problem.core.constant)
    stages, nodes, of_row = [], [], dict(zip(problem.names.rows, run.units.rows, strict=False))
    for t, period in enumerate(periods):
        names, chances = period.column_names, costs.probabilities[:recorded]
        values = walked.values[t][:, : len(names)] * [by_name[original_name(n)] for n in names]
        slopes = walked.slopes[t][:, : len(period.input_names)]
        slopes = slopes / [by_name[name] for name in period.input_names]
        decisions = summary(names, values, chances)
        decisions = {name: own for name, own in decisions.items() if original_name(name) == name}
        prices = summary(period.input_names, run.to_user * slopes, chances)
        stages.append(StageSummary(period.name, decisions, prices))
        if keeps_paths:
            table = {
                n: own
                for n, own in zip(names, values.T + 0.0, strict=True)
                if original_name(n) == n
            }
            table[OWN_COST] = run.to_user * walked.own_costs[t][:, 0] + 0.0
            pairs = zip(period.row_names, run.to_user * walked.duals[t].T, strict=False)
            duals = {name: own / of_row[name] + 0.0 for name, own in pairs if name in of_row}
            nodes.append(StageNodes(period.name, np.arange(paths), chances, table, duals))
    if histories:
        problem = replace(problem, names=replace(problem.names, scenarios=tuple(histories.labels)))
    extras = {
        "costs": listed(problem, costs, run, is_sample=not histories),
        "stages": tuple(stages),
    }
    return costs, walked.values[0][0], extras | ({"nodes": tuple(nodes)} if nodes else {})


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
