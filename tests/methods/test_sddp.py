import json
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings, strategies

import pardecomp
from pardecomp.api.problem import public
from pardecomp.examples.sketch import Sketch, rhs
from pardecomp.lp.solver import Solver
from pardecomp.methods.sddp import assessment
from pardecomp.methods.sddp.horizon import obstacle
from pardecomp.model.extensive import ExtensiveForm
from pardecomp.model.matrix import Matrix
from tests.generators import random_problem, seeds
from tests.instances import EXPECTED_CASES, EXPECTED_PUBLIC, case, needs_smps, solve_public

HYDRO = {"stages": 4, "reservoirs": 2}


def sddp(problem, **options):
    return pardecomp.solve(problem, **{"method": "sddp", "threads": 1, "gap": 1e-6} | options)


def assert_reached(result, optimum, tolerance=1e-5):
    scale = max(1, abs(optimum))
    assert max(record.lower_bound for record in result.history) <= optimum + 1e-6 * scale
    assert result.lower_bound >= optimum - tolerance * scale


def stock(stages=4, demands=(2.0, 6.0), capacity=np.inf):
    model, kept = Sketch("stock"), None
    for t in range(1, stages + 1):
        if t > 1:
            model.next_stage()
        bought, left = (
            model.column(f"buy{t}", 1.0 + t, upper=capacity),
            model.column(f"keep{t}", 0.2),
        )
        terms = {bought: 1.0, left: -1.0} | ({} if kept is None else {kept: 1.0})
        row, kept = model.row(f"need{t}", terms, "==", 1.0), left
        if t > 1:
            model.factor({rhs(row): demands}, [1 / len(demands)] * len(demands))
    return public(model.problem())


@pytest.mark.parametrize("name", [name for name in EXPECTED_CASES if name != "uneven-tree"])
@pytest.mark.parametrize("cuts", ["single", 3])
def test_cases(name, cuts):
    result, expected = sddp(case(name), cuts=cuts), EXPECTED_CASES[name]
    assert result.status == expected["status"].replace("optimal", "converged")
    if expected["objective"]:
        ends = [result.lower_bound, result.upper_bound]
        assert ends == pytest.approx([float(expected["objective"])] * 2, rel=2e-6)


@needs_smps
@pytest.mark.parametrize("name", ["posts/pltexpA4_6", "posts/pltexpA5_6", "posts/fxm3_16"])
def test_public_problems(name):
    result = solve_public(name, method="sddp", gap=1e-5)
    assert_reached(result, float(EXPECTED_PUBLIC[name]["objective"]), 1e-4)


@given(
    seed=seeds,
    stages=strategies.integers(2, 5),
    cuts=strategies.sampled_from(["single", "multi"]),
    recourse=strategies.sampled_from(["auto", "highs"]),
    keep_cuts=strategies.booleans(),
)
def test_agrees_with_the_extensive_form(seed, stages, **options):
    problem = random_problem(seed, stages, size=4)
    assume(not obstacle(problem))
    expected, result = pardecomp.solve(problem, method="extensive"), sddp(problem, **options)
    assert result.status == expected.status.replace("optimal", "converged")
    if expected.status == "optimal":
        assert_reached(result, expected.objective)
        assert result.objective == pytest.approx(expected.objective, rel=1e-5, abs=1e-5)


@given(seed=seeds)
@settings(max_examples=15)
def test_a_lattice_agrees_with_its_tree(seed):
    rng = np.random.default_rng(seed)
    weights = [rng.integers(0, 4, shape) + np.eye(*shape) for shape in ((1, 2), (2, 3), (3, 3))]
    prices = {f"buy{t}:objective": rng.integers(1, 9, w.shape[1]) for t, w in enumerate(weights, 2)}
    problem = stock(capacity=5).with_lattice(prices, [w / w.sum(1, keepdims=True) for w in weights])
    assert problem.scenarios == problem.tree().levels[-1].size
    assert_reached(sddp(problem), pardecomp.solve(problem, method="extensive").objective)


def test_autoregression_agrees_with_a_tree_of_the_summed_demands():
    weights = {
        "need2": {"need1": 0.5},
        "need3": {"need2": 0.5},
        "need4": {"need3": 0.5, "need2": 0.2},
    }
    plain = stock(capacity=9)
    root, *levels = plain.tree().levels
    second = levels[0].values + 0.5
    third = levels[1].values + 0.5 * second[levels[1].parents]
    fourth = levels[2].values + (0.5 * third + 0.2 * second[levels[1].parents])[levels[2].parents]
    summed = map(
        lambda level, values: replace(level, values=values), levels, (second, third, fourth)
    )
    tree = replace(plain, uncertainty=replace(plain.tree(), levels=(root, *summed)))
    optimum = pardecomp.solve(tree, method="extensive").objective
    assert_reached(sddp(plain.with_autoregression(weights)), optimum)


def nested_cvar_optimum(problem, weight, level):
    """The whole tree as one LP, with a value, a threshold and an excess for each node."""
    form = ExtensiveForm(problem)
    program, levels, count = form.program, form.tree.levels, sum(form.tree.nodes())
    firsts, rows = np.cumsum([0, *form.tree.nodes()]), []
    value, threshold, excess = program.columns + np.arange(3 * count).reshape(3, count)
    for t, (stage, level_t) in enumerate(zip(form.stages, levels, strict=True)):
        for node in range(level_t.size):
            at, row = firsts[t] + node, np.zeros(program.columns + 3 * count)
            row[value[at]], row[form.copies(t, stage.columns)[node]] = 1, -stage.program.cost
            if t + 1 < len(levels):
                children = np.flatnonzero(levels[t + 1].parents == node)
                chances, row[threshold[at]] = form.tree.chances(t + 1)[children], -weight
                row[value[firsts[t + 1] + children]] = -(1 - weight) * chances
                row[excess[firsts[t + 1] + children]] = -weight / (1 - level) * chances
            rows.append(row)
            if t:
                rows.append(np.zeros_like(row))
                parent = firsts[t - 1] + level_t.parents[node]
                rows[-1][[excess[at], value[at], threshold[parent]]] = 1, -1, 1
    wider = replace(program, cost=0 * program.cost).with_columns(
        np.eye(3 * count)[0], np.repeat([-np.inf, -np.inf, 0], count), np.full(3 * count, np.inf)
    )
    solver = Solver(wider.with_rows(Matrix.from_dense(np.array(rows)), np.zeros(len(rows))))
    solver.solve()
    return solver.solution().objective


@pytest.mark.parametrize("weight", [0.4, 1.0])
def test_nested_cvar_agrees_with_its_tree(weight, monkeypatch):
    problem, risk = stock(demands=(1, 3, 8), capacity=8), {"cvar_weight": weight, "cvar_level": 0.5}
    optimum, result = nested_cvar_optimum(problem, weight, 0.5), sddp(problem, **risk)
    assert_reached(result, optimum)
    assert result.upper_bound == pytest.approx(optimum)
    monkeypatch.setattr(assessment, "_MOST_NODES", 0)
    result = sddp(problem, **risk)
    assert_reached(result, optimum)
    assert (result.status, result.upper_bound) == ("converged", pytest.approx(optimum))


@pytest.mark.parametrize("sampler", ["auto", "importance"])
def test_a_simulated_interval_covers_the_optimum(sampler, monkeypatch):
    monkeypatch.setattr(assessment, "_MOST_NODES", 0)
    problem = stock(stages=6, demands=(1, 3, 8), capacity=8)
    result = sddp(problem, gap=0.02, sampler=sampler)
    assert (result.status, result.gap <= 0.02) == ("converged", True)
    assert result.interval.low - 1e-6 <= pardecomp.solve(problem).objective <= result.interval.high


@pytest.mark.parametrize("name", ["hydro", "assets"])
def test_the_examples_agree_with_their_trees(name):
    problem = pardecomp.read(f"example:{name}", set={"stages": 4})
    optimum = pardecomp.solve(problem, samples=4, method="extensive").objective
    result = sddp(problem, samples=4)
    assert [result.lower_bound, result.upper_bound] == pytest.approx([optimum] * 2, rel=2e-6)


def test_continuous_data_is_sampled_aloud():
    with pytest.warns(pardecomp.InputWarning, match="sample of 50"):
        result = pardecomp.solve(pardecomp.read("example:hydro", set=HYDRO), max_iterations=2)
    assert (result.method, result.scenarios) == ("sddp", 50**3)


def test_an_infeasible_outcome_is_named():
    problem = stock(stages=6, capacity=6)
    factors = list(problem.uncertainty.factors)
    factors[3] = replace(factors[3], values=np.array([[2.0], [99.0]]))
    noise = replace(problem.uncertainty, factors=tuple(factors))
    result = sddp(replace(problem, uncertainty=noise))
    assert result.status == "infeasible"
    assert result.cause == "stage 5 (stage5), outcome 2: the row need5 cannot be met"


def test_a_tree_is_refused():
    with pytest.raises(pardecomp.InputError, match="explicit tree"):
        sddp(case("uneven-tree"))


@pytest.fixture
def trained(tmp_path):
    problem = pardecomp.read("example:hydro", set=HYDRO)
    return problem, sddp(problem, samples=6, max_iterations=2, output=tmp_path), tmp_path


def test_a_reloaded_policy_simulates_to_the_same_costs(trained, cli):
    problem, result, folder = trained
    before = pardecomp.evaluate(problem, policy=result.policy, samples=200)
    settings = [word for pair in HYDRO.items() for word in ("--set", "{}={}".format(*pair))]
    _, out, _ = cli(
        "evaluate", "example:hydro", *settings, "--policy", folder, "--samples", 200, "--json"
    )
    same = ("mean", "quantiles", "stages")
    assert [json.loads(out)[key] for key in same] == [before.to_dict()[key] for key in same]
    assert before.stages[3].marginal_values["volume_2_3"]["mean"] < 0
    assert before.stages[2].decisions["volume_1_3"]["0.05"] >= 0
    inside = pardecomp.evaluate(problem, policy=folder, in_sample=True, samples=4000)
    assert inside.mean == pytest.approx(
        result.objective, rel=1e-6, abs=inside.interval.high - inside.interval.low
    )


def test_a_policy_trains_further_on_its_own_data_only(trained):
    problem, result, folder = trained
    further = sddp(problem, policy=folder)
    assert further.history[0].lower_bound >= result.lower_bound
    assert_reached(further, pardecomp.solve(problem, samples=6, method="extensive").objective)
    with pytest.raises(pardecomp.InputError, match="other data"):
        sddp(problem, policy=folder, samples=7)
    with pytest.raises(pardecomp.InputError, match="other stages"):
        pardecomp.Policy.load(folder, pardecomp.read("example:hydro"))


def test_a_policy_file_is_versioned_and_checked(trained):
    problem, _, folder = trained
    path = folder / "policy.npz"
    assert json.loads(zipfile.ZipFile(path).read("header.json"))["format_version"] == 1
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(pardecomp.InputError, match="damaged"):
        pardecomp.Policy.load(path, problem)


def test_a_policy_decides_along_a_path():
    policy = sddp(stock(stages=3, capacity=7)).policy
    state = policy.decide(0)
    assert state == {"buy1": 7, "keep1": 6}
    assert policy.decide("stage2", state, {"need2": 6}) == policy.decide(1, state, 1)
    assert policy.decide(2, {"keep2": 1}, {"need3": 5.5}) == {"buy3": 4.5, "keep3": 0}
    with pytest.raises(pardecomp.InputError, match="no 'keep2'"):
        policy.decide(2, state)


def test_an_unbounded_outcome_that_cvar_ignores_gives_no_verdict():
    rows = {"row_lower": [1], "rows": ["d"], "columns": ["x", "y"]}
    problem = pardecomp.Problem.from_arrays([1, 3], [[1, 1]], **rows).with_stages("x")
    problem = problem.with_scenarios({"y:objective": [-1, 3]}, probabilities=[0.2, 0.8])
    risk = {"cvar_weight": 1, "cvar_level": 0.5}
    assert pardecomp.solve(problem, method="extensive", **risk).objective == pytest.approx(1)
    assert pardecomp.solve(problem, method="sddp", **risk).status == "stalled"
