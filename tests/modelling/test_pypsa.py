"""Networks in, and solutions back into them and into the other libraries' models."""

import pickle

import pulp
import pyomo.environ as pyo
import pytest

import pardecomp
from pardecomp import Problem
from tests.modelling.test_libraries import linopy_shop, pyomo_shop
from tests.networks import network, stochastic

WEIGHTS = [0.5, 0.3, 0.2]
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


@pytest.mark.parametrize("risk", [None, {"alpha": 0.7, "omega": 0.4}])
def test_a_stochastic_network_gets_what_its_own_solve_gives(risk):
    ours, theirs = stochastic(WEIGHTS), stochastic(WEIGHTS)
    for n in (ours, theirs) if risk else ():
        n.set_risk_preference(**risk)
    theirs.optimize(include_objective_constant=False, log_to_console=False)
    problem = Problem.from_model(ours)
    result = pardecomp.solve(problem, method="lshaped", nodes=not risk)
    assert (problem.scenarios, len(result.first_stage)) == (3, 3)
    result.apply(ours)
    assert ours.objective == pytest.approx(theirs.objective, rel=2e-6)
    assert ours.generators.p_nom_opt.values == pytest.approx(
        theirs.generators.p_nom_opt.values, rel=1e-3
    )
    prices = [n.buses_t.marginal_price.values for n in (ours, theirs)]
    assert prices[0] == pytest.approx(prices[1], abs=1e-4)
    assert ours.statistics.opex().sum() == pytest.approx(theirs.statistics.opex().sum(), rel=1e-3)


def test_years_with_their_own_dates_line_up():
    problem = Problem.from_scenarios(network, {"a": 0, "b": 1}, probabilities=[0.75, 0.25])
    result = pardecomp.solve(problem)
    assert problem.core.rows == Problem.from_model(network(0)).core.rows
    result.apply(n := network(1), scenario="b")
    assert n.generators.p_nom_opt["wind"] == result.first_stage["Generator-p_nom[wind]"]
    supply = n.generators_t.p.sum(axis=1) + n.storage_units_t.p["battery"]
    assert supply.values == pytest.approx(n.loads_t.p_set["homes"].values)
    with pytest.warns(pardecomp.InputWarning, match="another scenario"):
        result.apply(n, scenario="a")
    with pytest.raises(pardecomp.InputError, match="such as 'a'"):
        result.apply(n, scenario="c")


def test_the_users_own_constraints_count_unless_they_tie_scenarios():
    n = stochastic(WEIGHTS)
    model = n.optimize.create_model(include_objective_constant=False)
    model.add_constraints(model["Generator-p_nom"].sum() <= 100, name="land")
    assert sum(
        list(pardecomp.solve(Problem.from_model(n)).first_stage.values())[:2]
    ) == pytest.approx(100)
    model.add_constraints(model["Generator-p"].sum() <= 1e6, name="fuel")
    with pytest.raises(pardecomp.InputError, match="'fuel' ties several scenarios"):
        Problem.from_model(n)


def test_changes_to_a_network_count_or_are_said_not_to():
    def cost(n):
        return pardecomp.solve(Problem.from_model(n))

    (before := cost(n := stochastic(WEIGHTS))).apply(n)
    n.generators["capital_cost"] *= 2
    assert cost(n).objective > 1.1 * before.objective
    n.optimize(include_objective_constant=False, log_to_console=False)
    with pytest.warns(pardecomp.InputWarning, match="earlier solve"):
        Problem.from_model(n)


def test_a_load_at_an_unknown_bus_is_refused():
    (n := network(0)).add("Load", "lost", bus="Town", p_set=50)
    with pytest.raises(pardecomp.InputError, match="lost"):
        Problem.from_model(n)


def test_each_risk_option_replaces_the_networks_own():
    (n := stochastic(WEIGHTS)).set_risk_preference(alpha=0.7, omega=0.4)
    averse, plain = Problem.from_model(n), Problem.from_model(stochastic(WEIGHTS))
    neutral = pardecomp.solve(averse, cvar_weight=0)
    assert neutral.objective == pytest.approx(pardecomp.solve(plain).objective)
    for given in ({"cvar_weight": 0.9}, {"cvar_level": 0.1}):
        whole = {"cvar_weight": 0.4, "cvar_level": 0.7} | given
        expected = pardecomp.solve(plain, **whole).objective
        assert pardecomp.solve(averse, **given).objective == pytest.approx(expected)


def test_modular_capacity_has_prices():
    (n := stochastic(WEIGHTS)).generators.loc[(slice(None), "wind"), "p_nom_mod"] = 30
    pardecomp.solve(Problem.from_model(n)).apply(n)
    assert n.buses_t.marginal_price.values.mean() > 1


def pulp_shop(demand):
    m = pulp.LpProblem("shop")
    order, rush = m.add_variable("order", 0, 10), m.add_variable("rush", 0)
    m += order + 3 * rush
    m += order + rush >= demand
    return m


def scaled_linopy_shop(demand):
    return linopy_shop(demand, 10, 0.3, 7)


READ = {
    pyomo_shop: lambda m: (m.order.value, m.dual[m.need], pyo.value(m.cost)),
    pulp_shop: lambda m: (m.variables()[0].varValue, m.constraints()[0].pi, m.objective.value()),
    scaled_linopy_shop: lambda m: (m.solution.order.item(), m.dual.need.item(), m.objective.value),
}


@pytest.mark.parametrize("build", READ)
def test_values_and_prices_go_back_into_the_model(build):
    result = pardecomp.solve(Problem.from_scenarios(build, [2, 6], "order"), method="lshaped")
    for scenario, demand, price in ((0, 2, 0), (1, 6, 2)):
        result.apply(model := build(demand), scenario=scenario)
        assert READ[build](model) == pytest.approx((6, price, 6))
    with pytest.warns(pardecomp.InputWarning, match="another scenario"):
        result.apply(build(9), scenario=0)
    with pytest.raises(pardecomp.InputError, match="nodes=True"):
        pickle.loads(pickle.dumps(result)).apply(model, 0)
