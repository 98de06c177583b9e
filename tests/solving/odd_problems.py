"""Random problems in odd units, with penalties and rare outcomes, beside their exact optima.

`python -m tests.solving.odd_problems FIRST LAST` counts the outcomes of that range of seeds.
"""

import sys
import warnings
from collections import Counter
from dataclasses import replace

import numpy as np

import pardecomp
from pardecomp.methods.sddp.horizon import obstacle
from pardecomp.model.entries import Entries, Kind
from pardecomp.model.rewrites.units import Units
from pardecomp.model.uncertainty.tree import Tree
from tests.exact import exact_optimum
from tests.generators import random_multistage, random_problem

EXACT_METHODS = ("extensive", "lshaped", "dantzig-wolfe", "nested", "sddp", "lagrangian")


def odd_problem(seed):
    """A problem, the same in other units, and the other objective's unit."""
    rng = np.random.default_rng([seed, 1])
    stages = rng.choice([2, 2, 3, 3, 4])
    problem = random_problem(seed) if stages == 2 else random_multistage(seed, stages)
    if rng.random() < 0.5:
        problem = _with_penalties(problem, rng)
    if rng.random() < 0.4:
        problem = _with_rare_outcomes(problem, rng)
    spread, shift = rng.choice([0, 2, 4.5, 4.5]), rng.uniform(-4.5, 4.5)
    rows, columns = (
        10 ** (shift + rng.uniform(-spread, spread, n)) for n in problem.core.matrix.shape
    )
    units = (
        Units(rows, columns, 10 ** rng.uniform(-9, 9))
        if rng.random() < 0.9
        else Units.of_user(problem)
    )
    return problem, units.restate(problem), units.objective


def _with_penalties(problem, rng):
    """Some rows may be missed at a high price, and some cheap ways to miss one become dear."""
    core, penalty = problem.core, 10.0 ** rng.choice([4, 6, 8, 9, 10, 11, 12, 12])
    rows = np.flatnonzero(rng.random(core.rows) < rng.choice([0.3, 1.0]))
    count = len(rows)
    core = replace(core, cost=np.where((core.cost == 9) & (rng.random() < 0.4), penalty, core.cost))
    core = core.with_columns(np.full(count, penalty), np.zeros(count), np.full(count, np.inf))
    entries = Entries(
        np.full(count, Kind.COEFFICIENT), rows, problem.core.columns + np.arange(count)
    )
    names = (*problem.names.columns, *(f"miss{row}" for row in rows))
    return replace(
        problem,
        names=replace(problem.names, columns=names),
        core=core.with_values(entries, rng.choice([-1.0, 1.0], count)),
        column_stage=np.append(problem.column_stage, problem.row_stage[rows]),
    )


def _with_rare_outcomes(problem, rng):
    """One outcome of a factor, or one node of a tree with all below it, becomes rare."""
    uncertainty, rarity = problem.uncertainty, 10.0 ** -rng.choice([4, 7, 9, 10, 10])
    if isinstance(uncertainty, Tree):
        levels, weights = list(uncertainty.levels), np.ones(1)
        stage = rng.integers(1, len(levels))
        for t in range(1, len(levels)):
            chances, parents = uncertainty.chances(t), levels[t].parents
            chances[rng.integers(len(chances))] *= rarity if t == stage else 1.0
            totals = np.bincount(parents, chances)[parents]
            weights = weights[parents] * chances / np.where(totals > 0, totals, 1.0)
            levels[t] = replace(levels[t], probabilities=weights)
        return replace(problem, uncertainty=replace(uncertainty, levels=tuple(levels)))
    factors = list(uncertainty.factors)
    for at in rng.permutation(len(factors))[:1]:
        chances = factors[at].probabilities.copy()
        chances[rng.integers(len(chances))] *= rarity
        factors[at] = replace(factors[at], probabilities=chances / chances.sum())
    return replace(problem, uncertainty=replace(uncertainty, factors=tuple(factors)))


def outcomes(seed, methods=EXACT_METHODS):
    """By method: "right", "stalled", or what is wrong."""
    problem, restated, unit = odd_problem(seed)
    truth, found = exact_optimum(problem), {}
    for method in methods if truth[0] else ():
        if method == "sddp" and obstacle(problem):
            continue
        options = {"recourse": "trickling"} if seed % 2 and method in EXACT_METHODS[1:5] else {}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pardecomp.InputWarning)
            try:
                result = pardecomp.solve(
                    restated, method=method, gap=1e-6, threads=1, time_limit=20, **options
                )
            except Exception as error:
                found[method] = f"crash: {str(error)[-150:]!r}"
            else:
                found[method] = _judged(result, unit, *truth)
    return found


def _judged(result, unit, status, optimum):
    if optimum is not None:
        slack = 2e-6 * max(1.0, abs(optimum))
        for own in (*result.history, result):
            if own.lower_bound * unit > optimum + slack:
                return f"bound: {own.lower_bound * unit} is above {optimum}"
            if own.upper_bound * unit < optimum - slack and result.interval is None:
                return f"bound: {own.upper_bound * unit} is below {optimum}"
    if status == "unbounded" and any(own.lower_bound > -np.inf for own in result.history):
        return "bound: finite, though the problem is unbounded"
    if result.status == "stalled":
        return "stalled"
    if result.status.replace("converged", "optimal") != status:
        return f"verdict: {result.status} for {status}"
    if optimum is not None and abs(result.objective * unit - optimum) > 2 * slack:
        return f"verdict: {result.objective * unit} for {optimum}"
    return "right"


if __name__ == "__main__":
    counts = Counter()
    for seed in range(int(sys.argv[1]), int(sys.argv[2])):
        for method, outcome in outcomes(seed, sys.argv[3:] or EXACT_METHODS).items():
            counts[method, outcome.partition(":")[0]] += 1
            if outcome != "right":
                print(seed, method, outcome, flush=True)
    print(
        *(f"{method} {outcome}: {n}" for (method, outcome), n in sorted(counts.items())), sep="\n"
    )
