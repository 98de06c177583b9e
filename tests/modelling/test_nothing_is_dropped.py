"""What a user's model says is either honoured or refused."""

import highspy
import numpy as np
import pandas
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from scipy import stats

import pardecomp
from pardecomp.model.uncertainty.distributions import Custom
from tests.instances import case


def shortage(demand):
    m = highspy.Highs()
    m.silent()
    m.addConstr(m.addVariable(obj=1, name="x") + m.addVariable(obj=3, name="y") >= demand, name="d")
    return m


def test_pyomo_disjunctions_and_discrete_domains_are_refused():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(domain=pyo.RangeSet(0, 10, 5))
    m.cost = pyo.Objective(expr=m.x)
    with pytest.raises(pardecomp.InputError, match="neither continuous nor integer"):
        pardecomp.Problem.from_model(m)
    m.x.domain = pyo.NonNegativeReals
    m.either = Disjunction(expr=[[m.x >= 3], [m.x >= 5]])
    with pytest.raises(pardecomp.InputError, match="is a Disjunct"):
        pardecomp.Problem.from_model(m)


def test_further_objectives_of_highs_are_refused():
    m, objective = shortage(1), highspy.HighsLinearObjective()
    objective.weight, objective.coefficients = 1.0, [-1.0, 0.0]
    m.addLinearObjective(objective)
    with pytest.raises(pardecomp.InputError, match="several objectives"):
        pardecomp.Problem.from_model(m)


def test_probabilities_follow_their_labels_and_any_case_of_their_heading():
    chances = pandas.Series({"high": 0.1, "low": 0.9})
    table = pandas.DataFrame({"d": [1, 10], "Probability": [0.9, 0.1]})
    records = [{"d": 1, "probability": "0.9"}, {"d": 10, "probability": "0.1"}]
    for problem in (
        pardecomp.Problem.from_scenarios(
            shortage, {"low": 1, "high": 10}, "x", probabilities=chances
        ),
        pardecomp.Problem.from_scenarios(lambda row: shortage(float(row["d"])), table, "x"),
        pardecomp.Problem.from_scenarios(lambda row: shortage(row["d"]), records, "x"),
    ):
        assert pardecomp.solve(problem).objective == pytest.approx(3.7)


def test_the_elements_of_a_vector_distribution_are_independent():
    draws = Custom(stats.norm([10, 20], [1, 2]), 2).draw((np.arange(400) + 0.5) / 400)
    assert abs(np.corrcoef(draws.T)[0, 1]) < 0.2


def test_risk_counts_once_when_auto_takes_sddp():
    risk = {"cvar_weight": 0.1, "cvar_level": 0.5}
    chosen = pardecomp.solve(case("farmer-max"), keep_cuts=True, gap=1e-6, **risk)
    whole = pardecomp.solve(case("farmer-max"), method="extensive", **risk)
    assert (chosen.method, chosen.objective) == ("sddp", pytest.approx(whole.objective))


def test_an_estimate_that_is_cut_short_keeps_a_decision():
    result = pardecomp.estimate(case("apl1p"), samples=20, max_iterations=3)
    assert (result.status, len(result.first_stage), result.objective) == (
        "iteration_limit",
        2,
        None,
    )


@pytest.mark.parametrize("given", ["table.csv", {"d": [1, 2], "probability": [0.5, 0.5]}])
def test_a_file_or_its_columns_are_no_list_of_scenarios(given):
    with pytest.raises(pardecomp.InputError, match="one by one"):
        pardecomp.Problem.from_scenarios(shortage, given, "x")
