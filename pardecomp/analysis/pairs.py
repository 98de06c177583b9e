"""Bounds on the optimum from subproblems of two scenarios each (course notes 3.5)."""

import math
from dataclasses import replace

import numpy as np

from pardecomp.errors import CutShortError, InputError
from pardecomp.lp.integers import optimum
from pardecomp.methods.costs import first_cost, recourse_costs
from pardecomp.methods.run import Run
from pardecomp.model.arrays import Floats
from pardecomp.model.extensive import ExtensiveForm
from pardecomp.model.problem import Problem
from pardecomp.model.uncertainty.factors import Discrete
from pardecomp.model.uncertainty.independent import Independent

_MOST_PAIRS = 5000


def require_pairs(problem: Problem) -> None:
    if problem.stages != 2 or problem.scenarios > _MOST_PAIRS:
        raise InputError(f"--pairs is for two stages and at most {_MOST_PAIRS:,} scenarios")


def pair_values(problem: Problem, run: Run) -> dict[str, float]:
    """SPEV, EPEV and EVRS. The reference is the first of the most likely scenarios."""
    outcomes = problem.independent.outcomes(1)
    probabilities, values = outcomes.take(0, outcomes.count)
    reference, mass = int(probabilities.argmax()), float(probabilities.sum())
    weights = np.array([probabilities[reference], mass - probabilities[reference]])
    optima, costs = np.zeros(len(values)), np.zeros(len(values))
    known: dict[bytes, float] = {}
    for other in range(len(values)):
        if run.limit():
            raise CutShortError
        pair = Discrete("a pair", 1, 0, outcomes.entries, values[[reference, other]], weights)
        optima[other], x = _solve(replace(problem, uncertainty=Independent(2, (pair,))))
        if x is not None and x.tobytes() not in known:
            known[x.tobytes()] = (
                first_cost(problem, x) + recourse_costs(problem, x, [None], run)[0].mean
            )
        costs[other] = math.inf if x is None else known[x.tobytes()]
    others = (np.arange(len(values)) != reference) & (probabilities > 0)
    spev = (
        np.average(optima[others], weights=probabilities[others])
        if others.any()
        else optima[reference]
    )
    return {"spev": float(spev), "epev": float(costs.min()), "evrs": float(costs[reference])}


def _solve(pair: Problem) -> tuple[float, Floats | None]:
    """The whole problem is feasible, so a pair is too. It may be unbounded."""
    form = ExtensiveForm(pair)
    value, x = optimum(form.program)
    return (-math.inf, None) if x is None else (value, x[: form.column_starts[1]])
