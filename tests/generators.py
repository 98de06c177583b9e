"""Random small problems. Their numbers are small integers, so that ties and degeneracy abound."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import strategies

import pardecomp
from pardecomp.api.problem import Problem
from pardecomp.model.entries import NONE, Entries, Kind
from pardecomp.model.matrix import Matrix
from pardecomp.model.problem import Names
from pardecomp.model.program import LinearProgram
from pardecomp.model.uncertainty.factors import Discrete
from pardecomp.model.uncertainty.independent import Independent
from pardecomp.model.uncertainty.tree import Level, Tree

seeds = strategies.integers(0, 2**32 - 1)
INF = np.inf


def random_problem(seed, stages=2, size=5, kinds=None):
    """Free, boxed and fixed columns and ranged rows. Some are infeasible, and some unbounded."""
    rng = np.random.default_rng(seed)
    row_stage = np.repeat(np.arange(stages), rng.integers(0, size, stages))
    column_stage = np.repeat(np.arange(stages), rng.integers(1, size + 1, stages))
    is_elastic = rng.random(len(row_stage)) < rng.choice([0.0, 0.6, 1.0])
    core = _random_core(rng, row_stage, column_stage)
    core, column_stage = _with_penalties(
        core, is_elastic & (row_stage > 0), row_stage, column_stage
    )
    names = Names(
        "random",
        "obj",
        tuple(f"r{i}" for i in range(core.rows)),
        tuple(f"c{j}" for j in range(core.columns)),
        tuple(f"t{t}" for t in range(stages)),
    )
    kinds = kinds or [list(Kind)[:7], [Kind.RHS], [Kind.RHS, Kind.LINK]][rng.integers(3)]
    factors = _random_factors(rng, core, row_stage, column_stage, kinds, 3 if stages < 4 else 1)
    uncertainty = Independent(stages, factors)
    return Problem(names, core, False, row_stage, column_stage, uncertainty)


def _random_core(rng, row_stage, column_stage):
    rows, columns = len(row_stage), len(column_stage)
    lag = row_stage[:, None] - column_stage
    allowed = (lag >= 0) & (lag <= rng.choice([1, 1, 9]))
    dense = rng.integers(-3, 4, (rows, columns)) * (rng.random((rows, columns)) < 0.6) * allowed
    limits = np.array([(0, INF), (0, 6), (-2, 3), (-INF, INF), (-INF, 4), (1, 1)], float)
    chances = [[0.4, 0.2, 0.15, 0.1, 0.1, 0.05], [0.1, 0.5, 0.35, 0, 0, 0.05]][rng.integers(2)]
    lower, upper = limits[rng.choice(6, columns, p=chances)].T
    slacks = np.array([(0, INF), (-INF, 0), (0, 0), (0, 5), (-4, 0)], float)
    slack_lower, slack_upper = slacks[rng.choice(5, rows, p=[0.35, 0.35, 0.1, 0.1, 0.1])].T
    inside = rng.integers(0, 4, columns).clip(lower, upper)
    rhs = dense @ inside + rng.integers(-3, 4, rows).clip(slack_lower, slack_upper)
    return LinearProgram(
        matrix=Matrix.from_dense(dense.astype(float)),
        cost=rng.integers(-2, 5, columns).astype(float),
        lower=lower.copy(),
        upper=upper.copy(),
        integer=np.zeros(columns, bool),
        rhs=rhs,
        slack_lower=slack_lower.copy(),
        slack_upper=slack_upper.copy(),
        constant=float(rng.integers(-1, 2)),
    )


def _with_penalties(core, is_elastic, row_stage, column_stage):
    rows = np.repeat(np.flatnonzero(is_elastic), 2)
    count = len(rows)
    wider = core.with_columns(np.full(count, 9.0), np.zeros(count), np.full(count, INF))
    signs = np.resize([1.0, -1.0], count)
    entries = Entries(np.full(count, Kind.COEFFICIENT), rows, core.columns + np.arange(count))
    return wider.with_values(entries, signs), np.append(column_stage, row_stage[rows])


def _random_factors(rng, core, row_stage, column_stage, kinds, most_per_stage):
    dense, taken, factors = core.matrix.dense(), set(), []
    for stage in range(1, column_stage.max() + 1):
        for _ in range(rng.integers(1, most_per_stage + 1)):
            outcomes, table = rng.integers(1, 5 if most_per_stage > 1 else 4), {}
            for _ in range(rng.integers(1, 4)):
                acts = stage if rng.random() < 0.85 else rng.integers(stage, column_stage.max() + 1)
                kind = kinds[rng.integers(len(kinds))]
                found = _random_entry(
                    rng, core, dense, row_stage, column_stage, acts, kind, outcomes
                )
                if not taken & set(found):
                    table |= found
                    taken |= set(found)
            if table:
                weights = rng.integers(1, 9, outcomes) * (
                    np.arange(outcomes) != rng.integers(1, 25)
                )
                values = np.array(list(table.values()), float).T.copy()
                number = len(factors)
                factors.append(
                    Discrete(
                        "random", stage, number, Entries.of(table), values, weights / weights.sum()
                    )
                )
    return tuple(factors)


def _random_entry(rng, core, dense, row_stage, column_stage, stage, kind, outcomes):
    noise = rng.integers(-2, 3, outcomes)
    column = int(rng.choice(np.flatnonzero(column_stage == stage)))
    if kind == Kind.COST:
        return {(kind, NONE, column): core.cost[column] + noise}
    if kind == Kind.LOWER:
        return {(kind, NONE, column): np.minimum(noise - 1, core.upper[column])}
    if kind == Kind.UPPER:
        return {(kind, NONE, column): np.where(noise == 2, INF, noise + 3)}
    if not (row_stage == stage).any():
        return {}
    row = int(rng.choice(np.flatnonzero(row_stage == stage)))
    if kind == Kind.RHS:
        return {(kind, row, NONE): core.rhs[row] + noise}
    if kind in (Kind.SLACK_LOWER, Kind.SLACK_UPPER):
        return {
            (Kind.SLACK_LOWER, row, NONE): np.minimum(3 * noise, 0),
            (Kind.SLACK_UPPER, row, NONE): np.maximum(3 * noise, 0),
        }
    if kind == Kind.LINK or rng.random() < 0.5:
        column = int(rng.choice(np.flatnonzero(column_stage < stage)))
    return {(Kind.COEFFICIENT, row, column): dense[row, column] + noise / 2}


def assert_agrees_with_extensive(problem, result, **options):
    """The same status and optimum, and bounds that held at every iteration."""
    expected = pardecomp.solve(problem, method="extensive", **options)
    assert result.status == expected.status
    if expected.status == "optimal":
        assert result.objective == pytest.approx(expected.objective, rel=2e-6, abs=2e-6)
        slack = 1e-7 * max(1.0, abs(expected.objective))
        for record in result.history:
            assert record.lower_bound - slack <= expected.objective <= record.upper_bound + slack


def random_multistage(seed, stages):
    """Independent stages, or an uneven tree in which every node has values of its own."""
    rng, problem = np.random.default_rng(seed), random_problem(seed, stages, size=4)
    if rng.random() < 0.5:
        return problem
    levels = [Level.root()]
    for level in problem.tree().levels[1:]:
        counts = rng.integers(1, 4, levels[-1].size)
        parents = np.repeat(np.arange(len(counts)), counts)
        weights = rng.integers(1, 9, len(parents)) * (rng.random(len(parents)) > 0.03)
        weights[np.cumsum(counts) - 1] += 1
        reach = levels[-1].probabilities[parents] * weights / np.bincount(parents, weights)[parents]
        values = level.values[rng.integers(level.size, size=len(parents))]
        levels.append(Level(parents, reach, level.entries, values))
    return replace(problem, uncertainty=Tree("random", tuple(levels)))


def with_integers(problem, seed, stages):
    """Some columns of the first stages become integer, and bounded so that branching ends."""
    core, rng = problem.core, np.random.default_rng(seed)
    integer = (rng.random(core.columns) < 0.6) & (problem.column_stage < stages)
    lower, upper = (np.where(integer, own.clip(-9, 9), own) for own in (core.lower, core.upper))
    return replace(problem, core=replace(core, integer=integer, lower=lower, upper=upper))
