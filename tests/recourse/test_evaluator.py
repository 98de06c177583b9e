from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings, strategies

import pardecomp
from pardecomp.lp.basis import slack_basis
from pardecomp.lp.solver import Solver, Verdict
from pardecomp.model.stage import Stage
from pardecomp.recourse import compiled
from pardecomp.recourse.batch import Batch
from pardecomp.recourse.evaluator import Evaluator
from pardecomp.recourse.kernel import simplex
from pardecomp.recourse.kernel.pivot import UNDECIDED
from pardecomp.recourse.kernel.sweep import sweep
from tests.generators import random_problem, seeds

paths = strategies.sampled_from(["auto", "bunching", "trickling", "sifting", "highs"])


def one_group_each(seed, size, path):
    """Some keep their factors, in ample room or in too little. Some have no boxed variable."""
    problem = random_problem(seed, size=size)
    if seed % 2:
        core = problem.core
        upper = np.where(np.isfinite(core.lower) & (core.lower < core.upper), np.inf, core.upper)
        is_range = (core.slack_lower < core.slack_upper) & np.isfinite(core.slack_lower)
        slack_upper = np.where(is_range, np.inf, core.slack_upper)
        core = replace(core, cost=np.abs(core.cost), upper=upper, slack_upper=slack_upper)
        problem = replace(problem, core=core)
    outcomes = problem.uncertainty.outcomes(1)
    stage = Stage.of(problem, 1, outcomes.entries)
    _, values = outcomes.take(0, outcomes.count)
    start = slack_basis(stage.program.rows, stage.program.columns)
    batch = Batch(np.ones(len(values)), values, np.arange(len(values) + 1), start)
    batch.shelf_room = [0, 2 * size, 20 * size**2][seed % 3]
    return Evaluator(stage, outcomes.mean(), path), batch


def as_python(_, *packed):
    return sweep(*(own.record for own in packed))


def by_highs(stage, values, state):
    solver = Solver(stage.program_at(values, state))
    verdict = solver.solve()
    if verdict == Verdict.OPTIMAL:
        return solver.solution().objective
    return np.inf if verdict == Verdict.INFEASIBLE else -np.inf


def assert_cuts_hold(evaluation, state, costs):
    settled = evaluation.settled
    heights = evaluation.intercepts + evaluation.slopes @ state
    assert (heights[settled] <= costs[settled] + 1e-6).all()
    for cut in evaluation.feasibility_cuts:
        assert cut.intercept + cut.slope @ state <= 1e-7 or costs[cut.group] == np.inf


def check_against_highs(seed, size, path):
    """At several states in turn: the same costs, and cuts that hold at all the other states."""
    evaluator, batch = one_group_each(seed, size, path)
    stage = evaluator.stage
    states = np.random.default_rng(seed).integers(-2, 7, (3, len(stage.inputs))) / 2
    truth = np.array([[by_highs(stage, v, state) for v in batch.values] for state in states])
    for state, costs in zip(states, truth, strict=True):
        each = np.tile(state, (batch.groups, 1))
        evaluation, along = evaluator.evaluate(batch, each), evaluator.follow(batch, each)
        assert (evaluation.settled == np.isfinite(costs)).all()
        assert evaluation.unbounded == np.flatnonzero(costs == -np.inf).tolist()
        found = evaluation.objectives[evaluation.settled]
        assert found == pytest.approx(costs[evaluation.settled], abs=1e-7)
        assert all(cut.intercept + cut.slope @ state > 0 for cut in evaluation.feasibility_cuts)
        for other, other_costs in zip(states, truth, strict=True):
            assert_cuts_hold(evaluation, other, other_costs)
            assert_cuts_hold(along, other, other_costs)
        if path != "highs" and np.isfinite(costs).all():
            assert evaluation.tally.highs == 0


@given(seed=seeds, size=strategies.sampled_from([3, 8, 25]), path=paths)
def test_agrees_with_highs(seed, size, path):
    check_against_highs(seed, size, path)


@given(seed=seeds, size=strategies.sampled_from([3, 12]), path=paths)
@settings(max_examples=30)
def test_the_kernel_stays_within_its_arrays(seed, size, path):
    """Compiled code checks no index, so run the same source as Python."""
    with pytest.MonkeyPatch.context() as patch, np.errstate(invalid="ignore"):
        patch.setattr(type(compiled.SWEEP), "__call__", as_python)
        check_against_highs(seed, size, path)


def test_a_shelved_basis_is_not_factorised_again(monkeypatch):
    problem, calls, refactorize = pardecomp.read("example:apl1p"), [], simplex.refactorize
    monkeypatch.setattr(simplex, "refactorize", lambda *own: calls.append(1) or refactorize(*own))
    monkeypatch.setattr(type(compiled.SWEEP), "__call__", as_python)
    outcomes, counts = problem.uncertainty.outcomes(1), []
    stage = Stage.of(problem, 1, outcomes.entries)
    for room in (0, 200):
        evaluator, state = Evaluator(stage, outcomes.mean(), "trickling"), np.full(2, 1500.0)
        basis = evaluator.first_basis(state)
        batch = Batch(*outcomes.take(0, 100), np.array([0, 100]), basis, shelf_room=room)
        first, _ = (evaluator.evaluate(batch, state) for _ in range(2))
        calls.clear()
        assert evaluator.evaluate(batch, state).objectives == pytest.approx(first.objectives)
        counts.append(len(calls))
    assert counts[0] > 10 * counts[1] + 10


def test_highs_takes_what_the_kernel_cannot(monkeypatch):
    evaluator, batch = one_group_each(5, 8, "auto")
    state = np.ones(len(evaluator.stage.inputs))
    expected = evaluator.evaluate(batch, state)
    monkeypatch.setattr(type(compiled.SWEEP), "__call__", lambda *_: UNDECIDED)
    evaluation = evaluator.evaluate(batch, state)
    assert evaluation.tally.highs == batch.nodes == expected.settled.sum()
    assert evaluation.objectives == pytest.approx(expected.objectives)


@pytest.mark.parametrize("path", ["auto", "highs"])
@pytest.mark.parametrize(("room", "is_feasible"), [(-5e-5, False), (5e-5, True)])
def test_a_row_that_is_a_bound_keeps_its_own_tolerance(path, room, is_feasible):
    """Short by 5e-5, the row moves its column's bound by just 5e-9."""
    matrix = np.hstack([np.ones((250, 1)), 1e4 * np.eye(250)])

    def build(first):
        return pardecomp.Problem.from_arrays(np.ones(251), matrix, row_upper=[first] + [1] * 249)

    problem = pardecomp.Problem.from_scenarios(build, [room, 1.0], first_stage="c0")
    outcomes = problem.uncertainty.outcomes(1)
    stage, state = Stage.of(problem, 1, outcomes.entries), np.zeros(1)
    evaluator = Evaluator(stage, outcomes.mean(), path)
    batch = Batch(*outcomes.take(0, 2), np.arange(3), evaluator.first_basis(state))
    assert evaluator.evaluate(batch, np.zeros((2, 1))).settled.tolist() == [is_feasible, True]
