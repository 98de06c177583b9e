"""Prices to start from: those of the LP relaxation, at which the dual is at least its optimum.

Cutting planes in the prices need many iterations for each one, and cuts in the decisions far fewer.
"""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pardecomp.errors import InputError, InputWarning, LpError
from pardecomp.methods.lshaped.start import solve_lshaped
from pardecomp.methods.nested.loop import solve_nested
from pardecomp.methods.nested.policy import complete_policy
from pardecomp.methods.pricing.fan import Fan
from pardecomp.methods.run import Run
from pardecomp.model.arrays import Floats
from pardecomp.model.problem import Problem
from pardecomp.recourse.batch import Records
from pardecomp.results.records import Status

_GAP_SHARE = 0.25
_MOST_ITERATIONS = 200


class Start(NamedTuple):
    decision: Floats
    prices: Floats


def relaxation_start(problem: Problem, fan: Fan, run: Run) -> Start | None:
    """None unless the relaxation has an optimum. Any prices give a bound, so these only guide."""
    if fan.bundle > 1:  # a box from a checkpoint, which has no parent
        return None
    try:
        records = _solution(replace(problem, core=problem.core.relaxed), run)
    finally:
        fan.load()
    if not records:
        return None
    scenarios, reduced = fan.scenarios, np.zeros(fan.supports.shape)
    whole, duals = scenarios.whole, np.zeros(problem.core.rows)
    for s, values in enumerate(scenarios.paths.take(0, len(reduced))[1]):
        for t, own in enumerate(records):
            rows = problem.rows_of(t)
            duals[rows] = own.duals[fan.ancestors[t][s], : len(rows)]
        program = whole.program.with_values(whole.entries, values)
        reduced[s] = (program.cost - program.matrix.transposed @ duals)[scenarios.shared]
    weights = np.broadcast_to(fan.weights[:, None], reduced.shape)
    masses = np.bincount(fan.ties.ravel(), weights.ravel())
    means = np.bincount(fan.ties.ravel(), (weights * reduced).ravel()) / np.where(masses, masses, 1)
    prices = weights * (means[fan.ties] - reduced)
    return Start(records[0].values[0], prices.ravel()) if np.isfinite(prices).all() else None


def _solution(problem: Problem, run: Run) -> list[Records]:
    aside = run.aside(gap=_GAP_SHARE * run.target, max_iterations=_MOST_ITERATIONS)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InputWarning)
            status = (solve_lshaped if problem.stages == 2 else solve_nested)(problem, aside)
            return complete_policy(problem, aside) if status == Status.OPTIMAL else []
    except (InputError, LpError):
        return []
