"""Inventories that are written one stage at a time, beside dynamic programming."""

import json
import os
from pathlib import Path

import highspy
import numpy as np
import pulp
import pyomo.environ as pyo
import pytest
from hypothesis import given, strategies

import pardecomp
from pardecomp.api.convert import convert
from tests.commands import needs_mpi, run, run_json
from tests.generators import random_problem

ROOM, PRICE, HOLDING, PENALTY, FIRST = 6, (2, 3, 1), 0.25, 7, 1
STATES = [("old", "stock", FIRST)]
SOF = Path(os.environ.get("PARDECOMP_SOF", "/nowhere"))
needs_sof = pytest.mark.skipif(not SOF.is_dir(), reason="PARDECOMP_SOF names no folder")


def inventory(set_up=0):
    def build(stage, demand):
        return pardecomp.Problem.from_arrays(
            [0, HOLDING, PRICE[stage % 3], PENALTY, set_up],
            [[1, -1, 1, 1, 0], [0, 0, -1, 0, ROOM]],
            [demand, 0],
            [demand, np.inf],
            upper=[0, ROOM, ROOM, np.inf, 1],
            integer=[False, bool(set_up), False, False, bool(set_up)],
            rows=["balance", "switch"],
            columns=["old", "stock", "order", "short", "on"],
        )

    return build


def optimum(stages, demands, transitions=None, discount=1.0, set_up=0, measure=np.mean):
    """`demands(stage, markov)` are equally likely. Whole data has whole solutions."""
    levels, future = np.arange(ROOM + 1), None
    for t in reversed(range(stages)):
        moves = np.array([[1.0]] if transitions is None else transitions(t))
        values = np.zeros((moves.shape[1], ROOM + 1))
        for markov, old in np.ndindex(values.shape):
            costs = []
            for demand in demands(t, markov):
                short = (levels + demand - old)[:, None] - levels  # by stock and order
                own = PRICE[t % 3] * levels + set_up * (levels > 0) + PENALTY * short
                own = np.where(short >= 0, own, np.inf).min(axis=1) + HOLDING * levels
                costs.append((own + (0 if future is None else discount * future[markov])).min())
            values[markov, old] = measure(costs)
        future = moves @ values
    return future[0, FIRST]


def assert_reaches(problem, value, gap=1e-6, **options):
    result = pardecomp.solve(problem, gap=gap, **options)
    assert result.status in ("optimal", "converged")
    assert all(own.lower_bound <= value + 1e-7 for own in result.history)
    assert result.objective == pytest.approx(value, rel=2 * gap)
    return result


@pytest.mark.parametrize("method", ["extensive", "nested", "sddp"])
@pytest.mark.parametrize("first", [[2], [1, 4]])
def test_a_line(method, first):
    def demands(t, _=0):
        return [1, 3, 4] if t else first

    problem = pardecomp.Problem.from_stages(inventory(), 4, STATES, outcomes=demands, discount=0.9)
    result = assert_reaches(problem, optimum(4, demands, discount=0.9), method=method)
    assert ("order[0]" if len(first) == 1 else "stock[start]") in result.first_stage


def weather(t):
    return [[0.8, 0.2], [0.3, 0.7]] if t else [[0.5, 0.5]]


def by_weather(t, markov):
    return [[1, 2], [2, 4, 5]][markov]


@pytest.mark.parametrize(("method", "stages"), [("extensive", 1), ("nested", 3), ("sddp", 9)])
def test_a_markov_chain_with_noise_of_its_own(method, stages):
    moves = [weather(t) for t in range(stages)]
    problem = pardecomp.Problem.from_stages(
        inventory(), stages, STATES, outcomes=by_weather, transitions=moves
    )
    assert_reaches(problem, optimum(stages, by_weather, weather), method=method)


def test_a_cycle_of_cost_2_that_repeats_with_probability_09():
    def build(stage, outcome):
        m = highspy.Highs()
        m.silent()
        m.addConstr(m.addVariable(obj=1, name="pay") >= 2)
        return m

    assert_reaches(pardecomp.Problem.from_stages(build, 1, [], discount=0.9, cycle=0), 20)


def seasons():
    moves = [weather(t) for t in range(4)]
    return pardecomp.Problem.from_stages(
        inventory(), 3, STATES, outcomes=by_weather, transitions=moves, discount=0.7, cycle=0
    )


def test_a_cycle_of_seasons_and_its_policy(tmp_path):
    problem, value = seasons(), optimum(90, by_weather, weather, 0.7)
    assert_reaches(problem, value, 1e-4).policy.save(tmp_path / "policy.npz")
    found = pardecomp.evaluate(problem, policy=tmp_path / "policy.npz").interval
    assert found.low - 0.1 < value < found.high + 0.1
    with pytest.raises(pardecomp.InputError, match="needs sddp"):
        pardecomp.solve(problem, method="nested")


def test_set_up_costs_with_a_whole_stock():
    def demands(t, _=0):
        return [1, 2, 4] if t else [2]

    problem = pardecomp.Problem.from_stages(inventory(5), 10, STATES, outcomes=demands)
    result = assert_reaches(problem, optimum(10, demands, set_up=5), method="sddp")
    assert result.objective > pardecomp.solve(problem, relax=True, method="sddp").objective + 5
    decision = result.policy.decide(2, {"stock[1]": 3}, outcome=2)
    assert decision["on[2]"] in (0, 1)
    for stage in pardecomp.evaluate(problem, policy=result.policy, samples=20, nodes=True).nodes:
        assert set(stage.decisions[f"on[{stage.name}]"]) <= {0, 1}


def test_risk_may_differ_by_stage_and_be_the_worst_case():
    def demands(t, _=0):
        return [1, 2, 4] if t else [2]

    def problem(risk):
        return pardecomp.Problem.from_stages(inventory(5), 5, STATES, outcomes=demands, risk=risk)

    worst = optimum(5, demands, set_up=5, measure=max)
    assert_reaches(problem((1, 1)), worst)
    mixed = pardecomp.solve(problem(lambda t: (t >= 3, 1)), gap=1e-6).objective
    assert optimum(5, demands, set_up=5) + 0.5 < mixed < worst - 0.5


def test_a_policy_follows_historical_paths():
    problem = pardecomp.Problem.from_stages(
        inventory(), 3, STATES, outcomes=lambda t: [1, 3, 4] if t else [2]
    )
    policy = pardecomp.solve(problem, method="sddp", gap=1e-6).policy
    table = {"balance[1]": [1, 9.5], "balance[2]": [4, 2]}
    result = pardecomp.evaluate(problem, policy=policy, paths=table)
    second = policy.decide(1, policy.decide(0), {"balance[1]": 9.5})
    assert result.nodes[1].decisions["short[1]"][1] == pytest.approx(second["short[1]"])
    assert result.nodes[2].duals["balance[2]"] == pytest.approx([1, 1])
    assert sum(own.decisions["(cost)"] for own in result.nodes) == pytest.approx(
        result.costs.values
    )
    with pytest.raises(pardecomp.InputError, match=r"no column for 'balance\[2\]'"):
        pardecomp.evaluate(problem, policy=policy, paths={"balance[1]": [1]})


def test_a_decision_is_for_the_users_own_markov_state():
    moves = [[1], weather(0), weather(1)]
    problem = pardecomp.Problem.from_stages(
        inventory(),
        3,
        STATES,
        outcomes=lambda t, m: by_weather(t, m) if t else [2],
        transitions=moves,
    )
    policy = pardecomp.solve(problem, method="sddp").policy
    for outcome, demand in ((2, 5), ({"balance[2]": 4.4}, 4.4)):
        decision = policy.decide(2, {"stock[1]": 0}, outcome, markov_state=1)
        assert decision["order[2]"] == pytest.approx(demand)


def in_pulp(stage, outcome):
    m, (old, stock, buy) = (
        pulp.LpProblem(),
        (pulp.LpVariable(n, 0) for n in ("old", "stock", "buy")),
    )
    m += (1 + 4 * stage) * buy
    m += stock == outcome * old + buy - 5 * stage
    return m


def in_pyomo(stage, outcome):
    m = pyo.ConcreteModel()
    m.old, m.stock, m.buy = (pyo.Var(bounds=(0, None)) for _ in range(3))
    m.old.fix(0)
    m.cost = pyo.Objective(expr=(1 + 4 * stage) * m.buy)
    m.balance = pyo.Constraint(expr=m.stock == outcome * m.old + m.buy - 5 * stage)
    return m


@pytest.mark.parametrize("build", [in_pulp, in_pyomo])
def test_an_incoming_column_that_a_library_drops_still_links_the_stages(build):
    """The stock may spoil. Buying 5 early costs 5, and saves 25 half the time."""
    problem = pardecomp.Problem.from_stages(
        build, 2, [("old", "stock", 0)], outcomes=lambda t: [0, 1] if t else [1]
    )
    assert pardecomp.solve(problem).objective == pytest.approx(17.5)


def test_given_prices_are_discounted_as_the_stages_own_are():
    def build(stage, price):
        return pardecomp.Problem.from_arrays([price, 7], [[1, 1]], 2, columns=["buy", "shed"])

    problem = pardecomp.Problem.from_stages(
        build, 3, [], outcomes=lambda t: [1, 4] if t else [1], discount=0.5
    )
    policy = pardecomp.solve(problem, method="sddp").policy
    assert policy.decide(2, {}, {"buy[2]:objective": 4})["buy[2]"] == 2
    paths = {"buy[1]:objective": [4], "buy[2]:objective": [4]}
    assert pardecomp.evaluate(problem, policy=policy, paths=paths).objective == pytest.approx(8)


def test_a_policy_for_the_relaxation_fits_and_one_for_whole_stocks_does_not_go_back():
    problem = pardecomp.Problem.from_stages(inventory(5), 3, STATES, outcomes=[2])
    relaxed, whole = (pardecomp.solve(problem, method="sddp", relax=own) for own in (True, False))
    assert (
        pardecomp.evaluate(problem, policy=relaxed.policy, samples=2).objective >= whole.objective
    )
    with pytest.raises(pardecomp.InputError, match="other stages, states"):
        pardecomp.evaluate(problem, policy=whole.policy, relax=True)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"states": [("old", "stok", 0)]}, "no column 'stok'"),
        ({"states": [("olt", "stock", 0)]}, "no stage has the column 'olt'"),
        ({"cycle": 0}, "below 1 in a cycle"),
        ({"probabilities": [0.5, 0.4]}, "sum to 0.9"),
        ({"transitions": [[1]]}, "expected 2 transition"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(pardecomp.InputError, match=message):
        pardecomp.Problem.from_stages(
            inventory(), 2, **{"states": STATES, "outcomes": [1, 2]} | changes
        )


@needs_sof
@pytest.mark.parametrize(
    ("name", "value"), [("news_vendor", 5), ("electric", 381.853333), ("sldp_example_two_2", -57)]
)
def test_public_sof_files(name, value):
    assert run_json("solve", SOF / f"{name}.sof.json")["objective"] == pytest.approx(value)


@needs_sof
def test_validation_scenarios_give_a_result_file(tmp_path):
    file, trained = SOF / "news_vendor.sof.json", tmp_path / "trained"
    run_json("solve", file, "--method", "sddp", "--output", trained)
    run_json("evaluate", file, "--policy", trained, "--output", tmp_path)
    found = json.loads((tmp_path / "result.sof.json").read_text())["scenarios"]
    assert [[round(own["objective"], 9) for own in path] for path in found] == [
        [-10, 15],
        [-10, 15],
        [-10, 13.5],
    ]
    assert found[2][1]["primal"] | {"x_out": 0} == pytest.approx(
        {"x_in": 10, "x_out": 0, "u": 9, "d": 9}
    )


@given(strategies.integers(0, 10**6), strategies.integers(2, 3))
def test_a_problem_survives_being_written_as_sof(tmp_path_factory, seed, stages):
    problem, file = random_problem(seed, stages, 3), tmp_path_factory.mktemp("sof") / "p.sof.json"
    try:
        convert(problem, file)
    except pardecomp.InputError as error:
        refusal = str(error)
    else:
        ours, theirs = (
            pardecomp.solve(p, method="extensive") for p in (problem, pardecomp.read(file))
        )
        assert (theirs.status, theirs.objective) == (
            ours.status,
            pytest.approx(ours.objective, abs=1e-6),
        )
        return
    assert any(cause in refusal for cause in ("range is random", "infinite", "reveals"))


@needs_mpi
def test_a_cycle_survives_sof_and_has_the_same_bits_on_ranks(tmp_path):
    convert(seasons(), file := tmp_path / "seasons.sof.json")
    alone, ranked = run_json("solve", file), run_json("solve", file, ranks=3)
    assert alone["objective"] == ranked["objective"]
    assert alone["objective"] == pytest.approx(optimum(90, by_weather, weather, 0.7), rel=0.01)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"version": {"major": 1,\n "minor": }}', "p.json:2: this is not JSON"),
        ('{"version": {"major": 2, "minor": 0}}', "major 2, minor 0"),
        ('{"version": {"major": 1, "minor": 0}}', "'nodes' is missing"),
        ("[" * 100_000, "cannot be used"),
    ],
    ids=range(4),
)
def test_bad_sof(tmp_path, text, message):
    (tmp_path / "p.json").write_text(text)
    done = run("solve", tmp_path / "p.json")
    assert (done.returncode, message in done.stderr) == (2, True)


@pytest.mark.parametrize(
    ("build", "outcomes", "message"),
    [
        (lambda stage, demand, markov: None, [1], r"must take \(stage, outcome\)"),
        (inventory(), lambda stage, markov: [1], r"`outcomes` must take \(stage\)"),
        (inventory(), 4.0, "stage 0: the outcomes must be a list"),
    ],
)
def test_functions_of_the_wrong_shape_are_named(build, outcomes, message):
    with pytest.raises(pardecomp.InputError, match=message):
        pardecomp.Problem.from_stages(build, 2, STATES, outcomes=outcomes)


def test_a_failing_function_is_told_its_stage():
    with pytest.raises(ZeroDivisionError, match="stage 0 for the outcome 7"):
        pardecomp.Problem.from_stages(lambda t, demand: demand / t, 2, STATES, outcomes=[7])


def test_swapped_state_columns_are_doubted():
    with pytest.warns(pardecomp.InputWarning, match="right order"):
        pardecomp.Problem.from_stages(inventory(), 2, [("stock", "short", 1)], outcomes=[2])


def test_a_policy_says_what_it_needs_and_keeps_the_names_of_paths():
    problem = pardecomp.Problem.from_stages(inventory(), 2, STATES, outcomes=[1, 4])
    policy = pardecomp.solve(problem, method="sddp").policy
    with pytest.warns(pardecomp.InputWarning, match="takes no state"):
        policy.decide(0, {"stock": 3})
    with pytest.raises(pardecomp.InputError, match=r"stage '1' needs stock\[0\]"):
        policy.decide("1", {"stock": 3})
    with pytest.raises(pardecomp.InputError, match=r"no others: balance\[0\]"):
        policy.decide(1, {"stock[start]": 3}, {"balance[1]": 2})
    years = {"scenario": ["1976", "1977"], "balance[0]": [1, 2], "balance[1]": [3, 4]}
    costs = pardecomp.evaluate(problem, policy=policy, paths=years).costs
    assert list(costs.scenarios) == years["scenario"]
