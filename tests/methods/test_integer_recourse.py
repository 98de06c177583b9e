from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import assume, given, strategies

import pardecomp
from pardecomp.lp.integers import optimum
from pardecomp.methods.lagrangian import LAGRANGIAN, branching
from pardecomp.methods.lagrangian.loop import _ascend_in_box
from pardecomp.methods.lshaped.integers import IntegerMaster
from pardecomp.methods.method import Ending
from pardecomp.methods.run import Listener
from pardecomp.methods.sddp.horizon import obstacle
from pardecomp.model.rewrites.bundles import bundled
from pardecomp.model.stage import Stage
from pardecomp.options import Options
from pardecomp.parallel.team import LocalTeam
from pardecomp.recourse.batch import Batch
from pardecomp.recourse.evaluator import Evaluator
from pardecomp.recourse.integers import solve_nodes
from pardecomp.results.records import Status
from pardecomp.solving.driver import Finding, drive
from tests.commands import needs_mpi, run_json
from tests.generators import assert_agrees_with_extensive, random_problem, with_integers
from tests.instances import SMPS, needs_smps

seeds = strategies.integers(0, 10**6)


def mixed(seed):
    """Binary, general and continuous columns in each stage; the recourse may be incomplete."""
    problem = with_integers(random_problem(seed), seed, 2)
    core = problem.core
    is_binary = core.integer & (np.random.default_rng(seed + 1).random(core.columns) < 0.4)
    upper = np.where(is_binary, np.minimum(core.upper, core.lower.clip(min=0) + 1), core.upper)
    lower = np.where(is_binary, np.maximum(core.lower, upper - 1), core.lower)
    return replace(problem, core=replace(core, lower=lower, upper=upper))


def binary_first(seed):
    problem = mixed(seed)
    core, is_first = problem.core, problem.column_stage == 0
    lower = np.where(is_first, np.zeros(core.columns).clip(core.lower, core.upper), core.lower)
    upper = np.where(is_first, lower + 1, core.upper)
    core = replace(core, lower=lower, upper=upper, integer=core.integer | is_first)
    return replace(problem, core=core)


@given(seeds)
def test_the_kernel_branches_to_the_optimum_of_highs(seed):
    problem = mixed(seed)
    outcomes = problem.independent.outcomes(1)
    stage, (_, values) = Stage.of(problem, 1, outcomes.entries), outcomes.take(0, outcomes.count)
    state, evaluator = np.full(len(stage.inputs), 0.7), Evaluator(stage, outcomes.mean(), "auto")
    batch = Batch(
        np.ones(len(values)), values, np.array([0, len(values)]), evaluator.first_basis(state)
    )
    expected = [optimum(stage.program_at(own, state))[0] for own in values]
    assert solve_nodes(evaluator, batch, state).costs == pytest.approx(expected, abs=1e-6)


@given(
    seeds, strategies.sampled_from(["auto", "single", "multi"]), strategies.sampled_from([3, 32])
)
def test_lshaped_agrees_with_the_extensive_form_after_a_binary_first_stage(seed, cuts, shards):
    problem = binary_first(seed)
    result = pardecomp.solve(problem, method="lshaped", cuts=cuts, shards=shards)
    assert_agrees_with_extensive(problem, result)


@given(seeds)
def test_branching_closes_the_gap_of_the_lagrangian_bound(seed):
    problem = mixed(seed)
    assert_agrees_with_extensive(problem, pardecomp.solve(problem, method="lagrangian"))


@given(seeds, strategies.integers(2, 5))
def test_bundles_are_the_same_problem(seed, size):
    problem = mixed(seed)
    whole = pardecomp.solve(bundled(problem, size), method="extensive")
    assert_agrees_with_extensive(problem, whole)


@given(seeds)
def test_bundles_may_double_at_every_box(seed):
    problem = mixed(seed)
    with patch.object(branching, "_BOXES_PER_BUNDLE", 0):
        assert_agrees_with_extensive(problem, pardecomp.solve(problem, method="lagrangian"))


@given(seeds)
def test_sddp_bounds_a_tree_with_integers(seed):
    problem = with_integers(random_problem(seed, 3, 3), seed, 3)
    assume(not obstacle(problem))
    whole = pardecomp.solve(problem, method="extensive")
    result = pardecomp.solve(problem, method="sddp", max_iterations=8, gap=1e-6)
    if whole.objective is not None:
        assert result.status not in ("infeasible", "unbounded")
        for own in result.history:
            assert own.lower_bound - 1e-6 <= whole.objective <= own.upper_bound + 1e-6


def knapsack(first):
    """Capacity is bought in lots of 3 and 5 before the demand for whole crates of 2 is known."""
    matrix = [[-3, -5, 2, 0], [0, 0, 2, 1]]
    return (
        pardecomp.Problem.from_arrays(
            [4, 6, 0.5, 3],
            matrix,
            [-np.inf, 0],
            [0, np.inf],
            upper=[1, 1, 9, np.inf],
            integer=[first, first, True, False],
        )
        .with_stages(["c0", "c1"])
        .with_scenarios({"r1": [1, 3, 6, 7, 9]})
    )


@pytest.mark.parametrize("is_binary", [True, False])
def test_every_command_keeps_the_recourse_whole(is_binary):
    problem = knapsack(is_binary)
    whole = pardecomp.solve(problem, method="extensive", costs=True)
    assert whole.objective > pardecomp.solve(problem, relax=True).objective + 0.05
    assert np.mean(whole.costs.values) == pytest.approx(whole.objective)
    assert pardecomp.evaluate(problem, whole).mean == pytest.approx(whole.objective)
    analysis = pardecomp.analyze(problem, pairs=True)
    assert analysis.ws <= analysis.spev <= analysis.sp + 1e-9 <= analysis.eev + 2e-9
    assert analysis.sp == pytest.approx(whole.objective)
    interval = pardecomp.estimate(problem, samples=20, replications=3).interval
    assert [interval.low, interval.high] == pytest.approx([whole.objective] * 2)
    risky = [
        pardecomp.solve(problem, method=own, cvar_weight=0.5, cvar_level=0.7)
        for own in ("extensive", "lagrangian")
    ]
    assert (risky[1].status, risky[1].objective) == ("optimal", pytest.approx(risky[0].objective))


def test_boxes_from_a_checkpoint_may_be_bundled():
    problem = knapsack(False)

    def task(problem, run):
        found = _ascend_in_box(problem, run, None, 2)
        assert found.bundle == 2 and len(found.prices) == 3 * 2
        return Finding("lagrangian", Ending(Status.STALLED))

    result, _ = drive(problem, Options(), LocalTeam(1), Listener(), bool, task)
    assert -np.inf < result.lower_bound <= pardecomp.solve(problem).objective + 1e-6


def test_nodes_are_whole_and_a_run_resumes(tmp_path):
    problem, how = knapsack(True), {"method": "lshaped", "checkpoint": tmp_path / "saved"}
    assert pardecomp.solve(problem, max_iterations=2, **how).status == "iteration_limit"
    result = pardecomp.solve(problem, resume=True, nodes=True, **how)
    assert_agrees_with_extensive(problem, result)
    crates = result.nodes[1].decisions["c2"]
    assert crates.any()
    assert (crates == crates.round()).all()


def test_lshaped_refuses_a_state_that_is_not_binary():
    with pytest.raises(pardecomp.InputError, match="only binary first-stage columns"):
        pardecomp.solve(knapsack(False), method="lshaped")


@needs_mpi
@needs_smps
def test_sslp_has_the_same_bits_on_ranks():
    problem = SMPS / "siplib/sslp_5_25_50"
    alone, ranked = run_json("solve", problem), run_json("solve", problem, ranks=3)
    assert (alone["method"], alone["objective"]) == ("lshaped", pytest.approx(-121.6))
    keys = "method", "lower_bound", "upper_bound", "iterations", "work"
    assert [alone[key] for key in keys] == [ranked[key] for key in keys]


def knapsacks(seed):
    rng = np.random.default_rng(seed)
    matrix = np.hstack([-rng.uniform(0, 25, (2, 3)), rng.uniform(3, 12, (2, 10))])
    cost = np.r_[rng.uniform(5, 20, 3), -rng.uniform(5, 12, 10)]
    problem = pardecomp.Problem.from_arrays(cost, matrix, row_upper=10, upper=1, integer=True)
    return problem.with_stages(["c0", "c1", "c2"]).with_scenarios(
        {row: rng.uniform(5, 40, 4) for row in ("r0", "r1")}
    )


def test_a_decision_that_was_costed_roughly_is_costed_again_when_all_agree_on_it():
    result = pardecomp.solve(knapsacks(69), method="lagrangian")
    assert (result.status, result.objective) == ("optimal", pytest.approx(-45.795667))


def test_auto_resumes_with_the_method_that_an_earlier_version_chose(tmp_path, monkeypatch):
    problem, path = knapsacks(69), tmp_path / "saved"
    with monkeypatch.context() as earlier:
        earlier.setattr("pardecomp.solving.choice._best_method", lambda *_: (LAGRANGIAN, ""))
        pardecomp.solve(problem, checkpoint=path, max_iterations=1)
    result = pardecomp.solve(problem, checkpoint=path, resume=True)
    assert (result.method, result.objective) == ("lagrangian", pytest.approx(-45.795667))


def test_a_tighter_gap_opens_the_boxes_that_a_checkpoint_dropped(tmp_path):
    rng, path = np.random.default_rng(2), tmp_path / "saved"
    matrix = np.hstack([rng.uniform(0.5, 1.5, (2, 2)), 2 * np.eye(2)])
    problem = pardecomp.Problem.from_arrays([1, 1, 2.3, 2.6], matrix, 1, upper=9, integer=True)
    problem = problem.with_stages(["c0", "c1"]).with_scenarios(
        {row: rng.uniform(2, 12, 4) for row in ("r0", "r1")}
    )
    assert pardecomp.solve(problem, method="lagrangian", gap=1e-2, checkpoint=path).gap > 1e-3
    result = pardecomp.solve(problem, method="lagrangian", checkpoint=path, resume=True)
    assert (result.status, result.lower_bound) == ("optimal", pytest.approx(9.3))


@given(seeds, strategies.sampled_from([1e-6, 0.1]))
def test_a_master_in_highs_that_stops_once_the_gap_is_closed_keeps_true_bounds(seed, gap):
    problem = binary_first(seed)
    whole = pardecomp.solve(problem, method="extensive")
    with patch.object(IntegerMaster, "_search", return_value=None):
        result = pardecomp.solve(problem, method="lshaped", gap=gap)
    assert result.status == whole.status
    if whole.status == "optimal":
        slack = 1e-5 * (1 + abs(whole.objective))
        assert result.lower_bound - slack <= whole.objective <= result.upper_bound + slack


def test_an_integer_is_whole_beside_a_big_m_two_rows_away():
    rows = [[-1, 1, 0, 0, 0], [0, 1, -4000, 0, 0], [0, 0, 1, -4000, 0], [0, 0, 0, 1, -1]]
    model = pardecomp.Problem.from_arrays(
        [2, -1, 0, 0, 1], rows, row_upper=0, upper=[1, *[np.inf] * 3, 1], integer=[1, 0, 0, 0, 1]
    )
    problem = model.with_stages("c0").with_scenarios({"r0": np.linspace(0.2, 0.9, 20)})
    assert pardecomp.solve(problem, method="lshaped").objective == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("method", ["lshaped", "extensive"])
@pytest.mark.parametrize(("origin", "seed"), [(1e7, 5), (1e7, 17), (1e7, 217), (1e8, 13)])
def test_integers_far_from_zero(method, origin, seed):
    rng = np.random.default_rng(seed)
    height, width = rng.integers(1, 4), rng.integers(3, 6)
    matrix, cost = rng.integers(-7, 8, (height, width)), rng.integers(-5, 6, width)
    cost[-1] -= cost.sum()  # so that the origin costs nothing
    points = np.indices([4] * width).reshape(width, -1).T
    room, sums = rng.choice([0, np.inf], height), points @ matrix.T
    limits = sums[rng.integers(len(points), size=6)]
    best = [(points @ cost)[((sums <= own) & (own - sums <= room)).all(1)].min() for own in limits]
    model = pardecomp.Problem.from_arrays(
        [1000, *cost],
        np.c_[np.ones(height), matrix],
        -room,
        0,
        lower=[0, *[origin] * width],
        upper=[1, *[origin + 3] * width],
        integer=True,
    )
    table = np.tile(limits, (4, 1)) + origin * matrix.sum(1)
    problem = model.with_stages("c0").with_scenarios(
        {f"r{i}": own for i, own in enumerate(table.T)}
    )
    result = pardecomp.solve(problem, method=method)
    assert result.objective == pytest.approx(np.mean(best), abs=1e-4)
