"""Adds each scenario's value and each stage's quantiles to a solve, for its tables and report."""

import contextlib
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from pardecomp.analysis.evaluation import MOST_LISTED, listed
from pardecomp.analysis.simulation import simulated, summary
from pardecomp.errors import CutShortError, InputWarning, LpError
from pardecomp.methods.costs import WeightedCosts, first_cost, recourse_costs
from pardecomp.methods.method import Ending
from pardecomp.methods.run import Run
from pardecomp.methods.sddp.start import Trained
from pardecomp.model.entries import Kind
from pardecomp.model.problem import Problem
from pardecomp.model.spill import parts
from pardecomp.model.stage import Stage
from pardecomp.model.uncertainty.sampling import FOR_REPORTS, Sample
from pardecomp.model.uncertainty.tree import Tree
from pardecomp.results.records import StageSummary, Status
from pardecomp.solving.driver import Finding, Task

_SAMPLE, _PATHS = 5000, 500


def with_details(task: Task, problem: Problem, run: Run) -> Finding:
    """They are left out if time has run out, and for a tree without `--nodes`."""
    finding = task(problem, run)
    if run.decision is not None and finding.status not in (Status.INFEASIBLE, Status.UNBOUNDED):
        with contextlib.suppress(CutShortError, LpError):
            return replace(finding, extras=finding.extras | _details(problem, finding.ending, run))
    return finding


def _details(problem: Problem, ending: Ending, run: Run) -> dict[str, Any]:
    assert run.decision is not None
    if isinstance(ending, Trained) and not isinstance(problem.uncertainty, Tree):
        trained = replace(problem, uncertainty=problem.uncertainty.sampled(ending.knowledge.sample))
        return simulated(ending.knowledge, trained, _PATHS, run)[2]
    problem = run.units.restate(problem)
    if ending.records:
        return _of_nodes(problem, ending, run)
    if problem.stages != 2:
        if run.options.costs:
            warnings.warn("this problem's costs need --nodes", InputWarning, stacklevel=2)
        return {}
    x, is_sample = run.decision[: len(problem.columns_of(0))], problem.scenarios > MOST_LISTED
    sample = (
        Sample(_SAMPLE, run.options.seed, replication=FOR_REPORTS) if is_sample else problem.sample
    )
    (found,) = recourse_costs(problem, x, [sample], run)
    costs = WeightedCosts(found.probabilities, first_cost(problem, x) + found.costs)
    return {"costs": listed(problem, costs, run, is_sample=is_sample)}


def _of_nodes(problem: Problem, ending: Ending, run: Run) -> dict[str, Any]:
    totals, stages = np.array([problem.core.constant]), []
    for t, (level, records) in enumerate(zip(problem.levels(), ending.records, strict=True)):
        stage = Stage.of(problem, t, level.entries)
        values = records.values[:, : len(stage.columns)]
        totals = totals[level.parents]
        for part in parts(*values.shape):
            totals[part] += (stage.vectors(Kind.COST, level.values[part]) * values[part]).sum(
                axis=1
            )
        names = [problem.names.columns[column] for column in stage.columns]
        found: dict[str, dict[str, float]] = {}
        for part in parts(*values.T.shape):
            table = values[:, part] * run.units.columns[stage.columns[part]]
            found |= summary(names[part], table, level.probabilities)
        stages.append(StageSummary(problem.names.stages[t], found, {}))
    costs = listed(problem, WeightedCosts(level.probabilities, totals), run, is_sample=False)
    return {"costs": costs, "stages": tuple(stages)}
