from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings, strategies

import pardecomp
from pardecomp.api.convert import convert
from pardecomp.api.problem import public
from pardecomp.examples.sketch import Sketch
from pardecomp.options import SPECS
from tests.generators import (
    assert_agrees_with_extensive,
    random_multistage,
    random_problem,
    seeds,
    with_integers,
)
from tests.instances import (
    EXPECTED_CASES,
    EXPECTED_PUBLIC,
    assert_case_solved,
    assert_public_solved,
    case,
    needs_smps,
    solve_public,
)

STABILIZERS = SPECS["stabilize"].words
BY_SCENARIO = ["lagrangian", "hedging"]


def solve(problem, method, **options):
    return pardecomp.solve(problem, method=method, threads=1, **options)


@pytest.mark.parametrize("name", EXPECTED_CASES)
@pytest.mark.parametrize("cuts", ["single", "multi"])
def test_dantzig_wolfe_on_the_cases(name, cuts):
    assert_case_solved(name, solve(case(name), "dantzig-wolfe", cuts=cuts))


@given(seed=seeds, stages=strategies.integers(2, 4), cuts=strategies.sampled_from(["single", 5]))
def test_dantzig_wolfe_agrees_with_the_extensive_form(seed, stages, cuts):
    problem = random_problem(seed) if stages == 2 else random_multistage(seed, stages)
    assert_agrees_with_extensive(problem, solve(problem, "dantzig-wolfe", cuts=cuts))


@pytest.mark.parametrize("method", BY_SCENARIO)
@pytest.mark.parametrize("name", ["farmer-max", "induced", "uneven-tree", "open-master"])
def test_scenario_methods_close_the_gap(method, name):
    result = solve(case(name), method, gap=1e-4)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(float(EXPECTED_CASES[name]["objective"]), rel=1e-4)


@needs_smps
@pytest.mark.parametrize("method", BY_SCENARIO)
@pytest.mark.parametrize("name", ["sampling/lands", "felt/chem", "smi/KandW3R"])
def test_scenario_methods_on_public_problems(method, name):
    result = solve_public(name, method=method, gap=1e-4)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(float(EXPECTED_PUBLIC[name]["objective"]), rel=1e-4)


@pytest.mark.parametrize(
    "options", [{"stabilize": word} for word in STABILIZERS] + [{"subgradient": True}]
)
def test_every_kind_of_dual_step(options):
    result = solve(case("farmer-max"), "lagrangian", gap=1e-3, **options)
    assert (result.status, result.objective) == ("optimal", pytest.approx(109390, rel=1e-3))


@pytest.mark.parametrize("method", BY_SCENARIO)
def test_the_free_threshold_of_cvar(method):
    risk = {"cvar_weight": 0.5, "cvar_level": 0.6}
    result = solve(case("farmer-max"), method, gap=1e-4, **risk)
    expected = solve(case("farmer-max"), "extensive", **risk).objective
    assert (result.status, result.objective) == ("optimal", pytest.approx(expected, rel=1e-4))


def assert_encloses(problem, result):
    expected = solve(problem, "extensive")
    assert result.status in (expected.status, "stalled", "iteration_limit")
    if expected.status == "optimal":
        slack = 2e-6 * max(1.0, abs(expected.objective))
        for record in (*result.history, result):
            assert record.lower_bound - slack <= expected.objective <= record.upper_bound + slack


@given(
    seed=seeds,
    stages=strategies.integers(2, 3),
    integers=strategies.booleans(),
    options=strategies.sampled_from(
        [{"method": method} for method in BY_SCENARIO]
        + [{"method": "lagrangian", "subgradient": True}]
    ),
)
@settings(max_examples=2 * settings().max_examples // 3)
def test_bounds_enclose_the_optimum_at_every_iteration(seed, stages, integers, options):
    problem = random_problem(seed, size=3) if stages == 2 else random_multistage(seed, stages)
    problem = with_integers(problem, seed, stages) if integers else problem
    if problem.scenarios <= 24:
        assert_encloses(problem, solve(problem, max_iterations=15, **options))


@given(seed=seeds, cuts=strategies.sampled_from(["single", "auto"]))
def test_an_integer_first_stage_agrees_with_the_extensive_form(seed, cuts):
    problem = with_integers(random_problem(seed), seed, 1)
    result = solve(problem, "lshaped", cuts=cuts)
    assert_agrees_with_extensive(problem, result)
    for name, value in (result.first_stage or {}).items():
        assert value == round(value) or not problem.core.integer[problem.names.columns.index(name)]


@needs_smps
@pytest.mark.parametrize("name", ["scip/4node1", "dsp/farmer"])
def test_public_integer_first_stages(name):
    assert_public_solved(name, solve_public(name, method="lshaped"))


@needs_smps
def test_a_sample_of_cap41():
    result = solve_public("sd/cap41", method="lshaped", samples=5)
    expected = solve_public("sd/cap41", method="extensive", samples=5).objective
    assert (result.status, result.objective) == ("optimal", pytest.approx(expected, rel=2e-6))


def test_a_method_that_cannot_honour_integers_names_those_that_can():
    problem = case("farmer-max")
    problem = replace(problem, core=replace(problem.core, integer=problem.column_stage >= 0))
    with pytest.raises(pardecomp.InputError, match="extensive or sddp or lagrangian or hedging"):
        solve(problem, "lshaped")


def flows(commodities, nodes=12, seed=0):
    rng, model = np.random.default_rng(seed), Sketch("flows")
    arcs = [(a, (a + hop) % nodes) for a in range(nodes) for hop in (1, 3, -2)]
    lengths, loads = rng.uniform(1, 9, len(arcs)), [{} for _ in arcs]
    for k in range(commodities):
        own = [model.column(f"flow{k}_{a}", length) for a, length in enumerate(lengths)]
        source, sink = rng.choice(nodes, 2, replace=False)
        for node in range(nodes):
            terms = {
                j: (a == node) - (b == node)
                for j, (a, b) in zip(own, arcs, strict=True)
                if node in (a, b)
            }
            model.row(f"node{k}_{node}", terms, "==", int(node == source) - int(node == sink))
        for load, column in zip(loads, own, strict=True):
            load[column] = 1.0
    for a, load in enumerate(loads):
        model.row(f"capacity{a}", load, "<=", 0.11 * commodities)
    return public(model.problem())


@pytest.mark.parametrize("suffix", [".mps", ".lp"])
def test_multicommodity_flow_from_files(tmp_path, suffix):
    problem, path = flows(50), tmp_path / f"flows{suffix}"
    convert(problem, path)
    blocks = [f"BLOCK {k + 1}\n" + "\n".join(f"node{k}_{n}" for n in range(12)) for k in range(50)]
    (tmp_path / "flows.dec").write_text(
        "\n".join(["\\ a comment", "PRESOLVED", "0", "NBLOCKS", "50", *blocks])
    )
    result = pardecomp.solve(pardecomp.read(path, dec=tmp_path / "flows.dec"))
    assert (result.method, result.status) == ("dantzig-wolfe", "optimal")
    assert_agrees_with_extensive(problem, result)
    activities = problem.core.matrix @ np.array(
        [result.first_stage[name] for name in problem.names.columns]
    )
    assert activities == pytest.approx(
        activities.clip(problem.core.row_lower, problem.core.row_upper), abs=1e-7
    )


@given(seed=seeds, stabilize=strategies.sampled_from(STABILIZERS))
def test_block_angular_programs_agree_with_highs(seed, stabilize):
    rng, whole = np.random.default_rng(seed), random_problem(seed, stages=1, size=12)
    core = whole.core
    if core.rows:
        of_row, of_column = (
            np.append(0, rng.integers(-1, 3, core.rows - 1)),
            rng.integers(-1, 3, core.columns),
        )
        own = of_row[core.matrix.rows]
        core = replace(
            core, matrix=core.matrix.where((own < 0) | (own == of_column[core.matrix.columns]))
        )
        problem = replace(whole, core=replace(core, rhs=core.rhs * (seed % 2)), row_block=of_row)
        assert_agrees_with_extensive(problem, solve(problem, "dantzig-wolfe", stabilize=stabilize))


def test_generalised_assignment():
    rng, model = np.random.default_rng(3), Sketch("assignment")
    sizes = rng.integers(5, 26, (4, 16))
    costs = 31 - sizes + rng.integers(-4, 5, sizes.shape)
    x = np.array(
        [
            [model.column(f"x{i}_{j}", cost, upper=1) for j, cost in enumerate(own)]
            for i, own in enumerate(costs)
        ]
    )
    for i, own in enumerate(sizes):
        model.row(f"agent{i}", dict(zip(x[i], own, strict=True)), "<=", 0.8 * own.sum() // 4)
    for j, column in enumerate(x.T):
        model.row(f"job{j}", dict.fromkeys(column, 1), "==", 1)
    relaxed = public(model.problem())
    problem = replace(relaxed, core=replace(relaxed.core, integer=np.ones(x.size, bool)))
    result = pardecomp.solve(problem.with_blocks([f"agent{i}" for i in range(4)]))
    optimum = pardecomp.solve(problem).objective
    assert pardecomp.solve(relaxed).objective + 0.1 < result.lower_bound <= optimum + 1e-6
    assert optimum - 1e-6 <= result.objective <= 1.05 * optimum
    assert set(result.first_stage.values()) == {0, 1}


def test_benders_on_a_deterministic_program(tmp_path):
    convert(case("farmer-max"), tmp_path / "whole.mps")
    first = [case("farmer-max").names.columns[column] for column in range(3)]
    problem = pardecomp.read(tmp_path / "whole.mps", first_stage=first)
    assert_case_solved("farmer-max", result := solve(problem, "lshaped"))
    assert list(result.first_stage) == first


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("NBLOCKS 1\nBLOCK 1\nnode0_O\n", "dec:3: unknown row 'node0_O'; did you mean"),
        ("NBLOCKS 1\nBLOCK 1\nnode0_0\nBLOCK 2\nnode1_0\n", "declares 1 blocks, and lists 2"),
        ("BLOCK 1\nnode0_0\nBLOCK 2\nnode0_1\n", "is in two blocks"),
        ("PRESOLVED\n1\n", "dec:2: the blocks of a presolved problem"),
    ],
)
def test_bad_dec_files(tmp_path, text, cause):
    convert(flows(2), tmp_path / "flows.mps")
    (tmp_path / "dec").write_text(text)
    with pytest.raises(pardecomp.InputError, match=cause):
        pardecomp.read(tmp_path / "flows.mps", dec=tmp_path / "dec")


@given(seeds, strategies.integers(2, 3))
def test_the_first_lagrangian_bound_is_at_least_the_relaxations(seed, stages):
    problem = random_problem(seed, size=3) if stages == 2 else random_multistage(seed, stages)
    problem = with_integers(problem, seed, stages)
    relaxed = solve(problem, "extensive", relax=True)
    if relaxed.status == "optimal" and problem.scenarios <= 24:
        first = solve(problem, "lagrangian", max_iterations=1)
        sign, bound = (-1, first.upper_bound) if problem.maximize else (1, first.lower_bound)
        slack = 1e-5 * max(1, abs(relaxed.objective))
        assert first.status == "infeasible" or sign * (bound - relaxed.objective) >= -slack
