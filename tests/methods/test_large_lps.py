"""Few scenarios, each a large LP: folded rows, steepest-edge pricing, and the starts."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

import pardecomp
from pardecomp import Problem
from pardecomp.model import folding
from pardecomp.model.extensive import ExtensiveForm
from pardecomp.model.problem import deterministic
from pardecomp.model.rewrites.units import Units
from pardecomp.recourse import sizing
from tests.generators import assert_agrees_with_extensive, random_multistage, random_problem, seeds
from tests.instances import case
from tests.networks import stochastic

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


@pytest.mark.parametrize("recourse", ["highs", "trickling"])
@pytest.mark.parametrize(("stages", "method"), [(2, "lshaped"), (3, "nested"), (2, "sddp")])
@settings(max_examples=settings().max_examples * 2 // 3)
@given(seed=seeds)
def test_small_problems_taken_for_large_ones(stages, method, recourse, seed):
    problem = random_problem(seed, size=7) if stages == 2 else random_multistage(seed, stages)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(folding, "_FEWEST_ROWS", 1)
        patch.setattr(sizing, "_LARGE", 0)
        result = pardecomp.solve(problem, method=method, recourse=recourse, threads=1, gap=1e-6)
    if result.status == "converged":
        result = replace(result, status="optimal")
    assert_agrees_with_extensive(problem, result)


@pytest.fixture(scope="module", params=[True, False], ids=["complete", "no-shedding"])
def years(request):
    problem = Problem.from_model(stochastic([0.4, 0.35, 0.25], 520, request.param))
    return problem, pardecomp.solve(problem, method="extensive").objective


def test_bounds_come_from_the_first_iteration_and_the_kernel_solves_it(years):
    problem, optimum = years
    result = pardecomp.solve(problem)
    assert (result.method, result.objective) == ("lshaped", pytest.approx(optimum, rel=2e-6))
    assert all(0 <= own.lower_bound <= optimum * (1 + 1e-9) for own in result.history)
    assert np.isfinite(result.history[:12][-1].upper_bound)
    assert result.work["highs"] <= 2


def test_the_steps_do_not_depend_on_the_columns_units(years):
    problem, optimum = years
    columns = np.ones(problem.core.columns)
    columns[problem.columns_of(0)] = [32, 1, 1 / 16]
    other = Units(np.ones(problem.core.rows), columns, 1.0).restate(problem)
    results = [pardecomp.solve(own) for own in (problem, other)]
    assert results[1].objective == pytest.approx(optimum, rel=2e-6)
    assert results[1].iterations <= 1.5 * results[0].iterations + 3


def test_all_scenarios_in_one_model(years):
    problem, optimum = years
    form = ExtensiveForm(problem)
    whole = deterministic("whole", form.program, *form.names(), maximize=False)
    result = pardecomp.solve(Problem.with_stages(whole, "*_nom*"), log=False)
    assert (result.method, result.objective) == ("lshaped", pytest.approx(optimum, rel=2e-6))


@pytest.mark.parametrize("method", ["auto", "nested"])
def test_a_start_may_be_a_result_values_or_a_file(tmp_path, method):
    problem = case("apl1p")
    best = pardecomp.solve(problem, output=tmp_path)
    for start in (best, best.first_stage, tmp_path, str(tmp_path / "first_stage.csv")):
        tried = []
        result = pardecomp.solve(problem, start=start, method=method, callback=tried.append)
        assert result.objective == pytest.approx(best.objective)
        assert method == "nested" or tried[0].decision == pytest.approx(best.first_stage)
    name = next(iter(best.first_stage))
    assert pardecomp.solve(problem, start={name: -5}).objective == pytest.approx(best.objective)
    with pytest.raises(pardecomp.InputError, match="no first-stage column"):
        pardecomp.solve(problem, start={"typo": 1})


@pytest.mark.parametrize("value", [1e20, -1e300])
def test_a_start_may_be_absurdly_far(value):
    problem = pardecomp.read("example:farmer")
    assert pardecomp.solve(problem, start={"wheat": value}).objective == pytest.approx(108390)
