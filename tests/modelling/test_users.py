import json
import os

import highspy
import numpy as np
import pandas
import pytest
from hypothesis import given, settings
from scipy import sparse

import pardecomp
from pardecomp import Problem
from tests.commands import needs_mpi, run_json
from tests.generators import assert_agrees_with_extensive, random_multistage, seeds
from tests.instances import case


def newsvendor(demand, extra=None, cost=1.0, constant=0.0):
    columns = ["order", "rush", *[extra] * bool(extra)]
    costs, matrix = [cost, 3, 0][: len(columns)], sparse.csr_array([[1, 1, 0][: len(columns)]])
    return Problem.from_arrays(
        costs, matrix, demand, constant=constant, rows=["need"], columns=columns
    )


@given(seed=seeds)
@settings(max_examples=settings().max_examples // 3)
def test_a_tree_of_scenario_models_is_the_same_problem(seed):
    problem = random_multistage(seed, 3)
    tree, names = problem.tree(), problem.names
    paths = tree.paths()

    def build(scenario):
        core = problem.core.with_values(paths.entries, paths.values[scenario])
        order = np.random.default_rng(scenario).permutation(core.columns)
        own = core.select(np.arange(core.rows), order)
        vectors = own.row_lower, own.row_upper, own.lower, own.upper
        columns = [names.columns[column] for column in order]
        return Problem.from_arrays(
            own.cost, own.matrix.dense(), *vectors, constant=core.constant, columns=columns
        )

    stages = [[names.columns[column] for column in problem.columns_of(t)] for t in (0, 1)]
    routes = list(zip(tree.levels[2].parents, range(paths.size), strict=True))
    built = Problem.from_scenarios(
        build, range(paths.size), stages=stages, paths=routes, probabilities=paths.probabilities
    )
    assert_agrees_with_extensive(problem, pardecomp.solve(built, method="nested", threads=1))


def test_only_what_differs_is_kept():
    frame = pandas.DataFrame({"demand": [2, 6], "probability": [0.75, 0.25]}, index=["low", "high"])
    problem = Problem.from_scenarios(
        lambda row: newsvendor(row.demand, constant=row.demand), frame, "order"
    )
    assert (len(problem.uncertainty.entries), problem.names.scenarios) == (2, ("low", "high"))
    result = pardecomp.solve(problem, nodes=True)
    assert result.objective == pytest.approx(5 + 3)
    assert result.to_frame().to_dict("list") == {"name": ["order"], "value": [2]}
    assert list(result.to_frame("decisions").query("name == 'rush'").value) == [0, 4]


@pytest.mark.parametrize(
    ("odd", "first_stage", "cause"),
    [
        ({"extra": "ordre"}, "ord*", "scenario 'plain' lacks the column 'ordre', which .* 'odd'"),
        ({"cost": np.nan}, "order", "NaN for 'order'"),
        ({}, "odrer", "no column matches 'odrer'; did you mean 'order'"),
    ],
)
def test_models_that_do_not_line_up(odd, first_stage, cause):
    problem = Problem.from_scenarios(
        lambda own: newsvendor(4, **own), {"plain": {}, "odd": odd}, first_stage
    )
    with pytest.raises(pardecomp.InputError, match=cause):
        pardecomp.solve(problem)


def test_a_nonlinear_model_is_refused():
    from pyomo import environ

    model = environ.ConcreteModel()
    model.x = environ.Var()
    model.square = environ.Objective(expr=model.x**2)
    with pytest.raises(pardecomp.InputError, match="'square' is not linear"):
        Problem.from_model(model)
    with pytest.raises(pardecomp.InputError, match="needs a column"):
        Problem.from_model(highspy.Highs())


SCRIPT = """
import os, pardecomp

def one(demand):
    with open(FOLDER + "/built", "a") as file:
        file.write(f"{os.getpid()} {demand}\\n")
    print("chatter")
    return pardecomp.Problem.from_arrays([1, 3 / (demand < 99)], [[1, 1]], demand)

def problem(most=6, fair=True):
    return pardecomp.Problem.from_scenarios(one, range(most + fair), "c0")
"""


@pytest.fixture
def script(tmp_path):
    (tmp_path / "model.py").write_text(f"FOLDER = {str(tmp_path)!r}" + SCRIPT)
    return tmp_path / "model.py"


def test_a_model_file_with_settings(script, cli):
    code, out, _ = cli("solve", script, "--set", "most=4", "--set", "fair=false", "--json")
    assert (code, json.loads(out)["scenarios"]) == (0, 4)
    for arguments, cause in (
        ([script, "--set", "most=100"], "model.py:8: ZeroDivisionError"),
        ([f"{script}:problen"], "did you mean 'problem'"),
        ([script, "--set", "most=many"], "most must be a value like 6"),
    ):
        code, _, err = cli("solve", *arguments)
        assert (code, cause in err) == (2, True), err


@needs_mpi
def test_each_scenario_is_built_once_and_the_ranks_share_the_work(script):
    assert run_json("solve", script, ranks=3)["scenarios"] == 7
    builders, built = zip(
        *map(str.split, (script.parent / "built").read_text().splitlines()), strict=True
    )
    assert (len(set(builders)), sorted(built)) == (3, list("0123456"))
    assert str(os.getpid()) not in builders


@pytest.mark.parametrize("method", ["extensive", "lshaped", "hedging"])
def test_an_infeasible_problem_names_its_scenarios_and_rows(method):
    model = Problem.from_arrays([1, 0], [[1, 1], [0, 1]], 0, 0, rows=["exact", "spare"])
    table = {"scenario": ["mild", "same", "harsh"], "exact": [1, 1, 2]}
    result = pardecomp.solve(model.with_stages("c0").with_scenarios(table), method=method)
    assert result.status == "infeasible"
    assert "exact" in result.cause
    assert "in scenario 'harsh'" in result.cause
    assert "in scenario 'mild'" in result.cause


def test_a_callback_sees_trial_decisions_and_can_stop_the_run():
    seen = []
    result = pardecomp.solve(case("apl1p"), callback=lambda r: seen.append(r) or r.iteration == 3)
    assert (result.status, result.iterations) == ("interrupted", 3)
    assert len({tuple(record.decision.items()) for record in seen}) == 3
    assert result.lower_bound < 24642.32 < result.objective


def test_info_warns_of_extreme_ranges(write, cli):
    code, _, err = cli("info", write((" X NEED 1", " X NEED 1e-11")))
    assert (code, "matrix numbers range from 1e-11" in err) == (0, True)
