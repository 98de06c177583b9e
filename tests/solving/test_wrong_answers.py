"""Problems in odd units, with penalties, rare outcomes and big Ms, and their right answers."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

import pardecomp
from pardecomp import Problem
from pardecomp.api.problem import public
from pardecomp.methods.catalog import METHODS
from pardecomp.methods.method import Ending, Method
from pardecomp.results.records import Status
from tests.generators import random_problem, seeds
from tests.solving.odd_problems import outcomes

INF = np.inf
EXACT = ["extensive", "lshaped", "dantzig-wolfe", "nested", "sddp"]


def solve(problem, method, **options):
    return pardecomp.solve(problem, method=method, threads=1, **{"gap": 1e-6, **options})


def newsvendor(shortage, demands, probabilities, most_short=INF):
    model = Problem.from_arrays([1, shortage], [[1, 1]], 0, upper=[INF, most_short])
    return model.with_stages("c0").with_scenarios({"r0": demands}, probabilities=probabilities)


def stock(unit, bought):
    """Goods cost 1, and a shortage 3. The stock and the purchase have units of their own."""
    model = Problem.from_arrays([bought, 0, 3], [[-bought, unit, 0], [0, unit, 1]], 0, [0, INF])
    return model.with_stages("c0", "c1").with_scenarios({"r1": [60, 100]})


def side_income(most):
    model = Problem.from_arrays([2, 1, -1e-9], [[1, 1, 0]], [0], upper=[INF, INF, most])
    return model.with_stages("c0").with_scenarios({"r0": [1, 3]})


def idle_penalties():
    rows = [[1, 2, 0, 0, 0], [-1, 0, -2, 2, 1], [-1, 0, 2, 1, 0]]
    model = Problem.from_arrays([2, 9, 1, 1, 1e9], rows, [17, 0, 0], upper=[INF, 12, INF, 9, INF])
    table = {"r1": [-19, -17], "r2": [17, 16], "probability": [3 / 7, 4 / 7]}
    yield model.with_stages("c[0-2]").with_scenarios(table), 62.5
    rows = [[1e-3, 1e-3, 0, 0], [0, 0, 0, 1]]
    model = Problem.from_arrays([7e-3, 1e-3, 1e12, 1], rows, [15, 0], upper=[11e3, INF, INF, INF])
    yield model.with_stages("c[0-2]").with_scenarios({"r1": [1, 3]}), 17
    rows, upper = [[0, -2, 0, 3, 1, 0, 0], [0, 0, 0, 1, 0, 2, -1]], [9, INF, INF, INF, INF, 11, 12]
    model = Problem.from_arrays([6, 0, 1e9, 1, 1e9, 4, 4], rows, [16, 14], [16, 14], upper=upper)
    yield model.with_stages("c[0-2]", "c[34]"), 14


KNOWN = [
    (stock(1e-10, 1e-10), 100),
    (stock(1e-8, 1e-8), 100),
    (stock(1e-12, 1), 100),
    (
        Problem.from_arrays([3e-9, 50, 4], [[2e-9, 0, 2]], 14, upper=[INF, INF, 13]).with_stages(
            "c[01]"
        ),
        21,
    ),
    (side_income(1e11), -98),
    (newsvendor(1e9, [10, 100], [1 - 1e-10, 1e-10]), 19),
    (newsvendor(1e10, [10, 100], [1 - 1e-9, 1e-9]), 100),
    (newsvendor(3, [6, 10, 50], [0.5, 0.5, 0], most_short=5), 45),
    *idle_penalties(),
]


@pytest.mark.parametrize("method", EXACT)
@pytest.mark.parametrize(("problem", "optimum"), KNOWN)
def test_known_optima(problem, optimum, method):
    result = solve(problem, method)
    assert result.status in ("optimal", "converged")
    assert (result.objective, result.lower_bound) == pytest.approx((optimum, optimum), rel=1e-5)


@pytest.mark.parametrize("method", ["hedging", "lagrangian"])
def test_a_scenario_without_probability_is_priced(method):
    result = solve(newsvendor(3, [6, 10, 50], [0.5, 0.5, 0], most_short=5), method, gap=0.01)
    assert (result.status, result.objective) == ("optimal", pytest.approx(45, rel=0.011))


@pytest.mark.parametrize("method", METHODS)
def test_every_method_gives_the_verdicts(method):
    resale = Problem.from_arrays([1, -3], [[1, -1]], 0).with_stages("c0")
    scarce = Problem.from_arrays([1, 3], [[1, 1]], 0, upper=[4, 5]).with_stages("c0")
    problems = side_income(INF), *(own.with_scenarios({"r0": [6, 10]}) for own in (resale, scarce))
    verdicts = [solve(problem, method).status for problem in problems]
    assert verdicts == ["unbounded", "unbounded", "infeasible"]


@settings(max_examples=settings().max_examples * 2 // 3)
@given(seed=seeds)
def test_odd_units_penalties_and_rare_outcomes(seed):
    found = outcomes(seed)
    assert set(found.values()) <= {"right", "stalled"}, found
    assert list(found.values()).count("stalled") <= 2


def plants(seed):
    """Three plants with big Ms; the second-stage ones may open once demand is known."""
    rng = np.random.default_rng(seed)
    big, opening, making = (
        10.0 ** rng.integers(6, 13),
        rng.integers(20, 200, 3),
        rng.integers(1, 9, 3),
    )
    matrix = np.vstack(
        [np.hstack([-big * np.eye(3), np.eye(3), np.zeros((3, 1))]), [0] * 3 + [1] * 4]
    )
    is_switch, demands, early = np.arange(7) < 3, rng.integers(1, 15, 3), rng.integers(1, 4)
    ends = [-INF] * 3 + [0], [0] * 3 + [INF]
    model = Problem.from_arrays(
        [*opening, *making, 30], matrix, *ends, upper=np.where(is_switch, 1, INF), integer=is_switch
    )

    def cost(is_open, demand):
        return opening @ is_open + demand * making[np.array(is_open, bool)].min(initial=30)

    late = list(itertools.product((0, 1), repeat=3 - early))
    optimum = min(
        np.mean([min(cost(first + rest, demand) for rest in late) for demand in demands])
        for first in itertools.product((0, 1), repeat=early)
    )
    return model.with_stages(f"c[0-{early - 1}]").with_scenarios({"r3": demands}), early, optimum


@settings(max_examples=settings().max_examples // 3)
@given(seed=seeds)
def test_a_big_m_opens_nothing_for_free(seed):
    problem, early, optimum = plants(seed)
    for method in ["extensive", "lagrangian", "hedging", *["lshaped"] * int(early == 3)]:
        result = solve(problem, method, **{"max_iterations": 30} if method != "extensive" else {})
        assert result.lower_bound - 1e-4 <= optimum <= result.upper_bound + 1e-4, method
        assert set(result.first_stage.values()) <= {0, 1}
        assert result.status == "optimal" or method in ("lagrangian", "hedging")


def test_evaluate_takes_a_nearly_closed_plant_as_closed():
    model = Problem.from_arrays(
        [100, 1, 30], [[-1e8, 1, 0], [0, 1, 1]], [-INF, 0], [0, INF], integer=[1, 0, 0]
    )
    problem = model.with_stages("c0").with_scenarios({"r1": [5, 9]})
    assert pardecomp.evaluate(problem, {"c0": 1e-7}).objective == pytest.approx(210)


@pytest.mark.parametrize(
    ("excess", "status"), [(0, "optimal"), (1e-8, "optimal"), (1e-3, "stalled")]
)
def test_the_last_check_repairs_a_decision_or_names_its_row(monkeypatch, excess, status):
    """A sloppy method orders more than there is room for, where a shortage costs 1,000."""

    def sloppy(problem, run):
        if problem.core.lower[0]:
            return METHODS["extensive"].solve(problem, run)
        run.offer(10 + excess + 1e3 * (1 - excess), np.array([10 + excess]))
        run.prove(run.upper)
        return Ending(Status.OPTIMAL)

    monkeypatch.setitem(METHODS, "nested", Method("nested", sloppy, ()))
    model = Problem.from_arrays(
        [1, 1e3, 1e4], [[1, 0, 0], [1, 1, 1]], [-INF, 11], [10, INF], rows=["room", "need"]
    )
    result = solve(model.with_stages("c0"), "nested")
    assert result.status == status
    assert (
        "room (1 c0)" in result.cause
        if status == "stalled"
        else result.first_stage["c0"] < 10 + 2e-8
    )


def test_a_coefficient_that_no_units_can_save_is_named():
    model = Problem.from_arrays([1, 1, 1], [[1, 1, 1e-40], [1, 2, 1], [2, 1, 1]], 1).with_stages(
        "c0"
    )
    with pytest.warns(pardecomp.InputWarning, match="'c2' in 'r0'"):
        assert solve(model, "lshaped").objective == pytest.approx(1)


@pytest.mark.parametrize("method", ["lshaped", "nested"])
@pytest.mark.parametrize("seed", [2, 68, 97])
def test_a_penalty_does_not_loosen_the_row_of_a_cvar(seed, method):
    core = (problem := random_problem(seed)).core
    cost = core.cost.copy()
    cost[np.flatnonzero((cost > 0) & (core.lower >= 0) & (problem.column_stage > 0))[-2:]] *= (
        10.0 ** (5 + seed % 3)
    )
    problem = public(replace(problem, core=replace(core, cost=cost)))
    risk = {"cvar_weight": 0.5, "cvar_level": 0.7}
    result, truth = solve(problem, method, **risk), solve(problem, "extensive", **risk)
    assert (result.status, result.objective) == ("optimal", pytest.approx(truth.objective, 2e-6))


def test_an_estimates_gap_is_in_the_users_units():
    def gap(unit):
        rows = {"row_lower": [1], "rows": ["d"], "columns": ["x", "y"]}
        problem = Problem.from_arrays([unit, 3 * unit], [[1, 1]], **rows).with_stages("x")
        problem = problem.with_scenarios({"d": np.arange(1.0, 40.0)})
        return pardecomp.estimate(problem, samples=5, replications=5).decision_gap.high

    assert 0 < gap(2**20) == pytest.approx(2**20 * gap(1), rel=1e-3)


@pytest.mark.parametrize("whole", [0, 1])
def test_large_blocks_keep_their_own_integrality(whole):
    """Two chains of columns start at 0.5 or more, less the first stage's dear column."""
    length = 1100
    chain = np.eye(length) - np.eye(length, k=-1)
    starts = np.arange(2 * length) % length == 0
    problem = Problem.from_arrays(
        np.append(10, starts),
        np.column_stack([starts, np.kron(np.eye(2), chain)]),
        np.where(starts, 0.5, -100),
        upper=np.append(1, np.full(2 * length, 50)),
        integer=np.isin(np.arange(2 * length + 1), [0, 1 + whole * length]),
    )
    assert solve(problem.with_stages("c0"), "lshaped").objective == pytest.approx(1.5)


@pytest.mark.filterwarnings("ignore::pardecomp.InputWarning")
@pytest.mark.parametrize("arranged", [{"aggregate": 2}, {"merge": [2, 1, 1, 1]}])
def test_nodes_leave_a_checkpoint_its_own_cuts(arranged, tmp_path):
    problem = pardecomp.read("example:assets")
    how = {"samples": 3, "checkpoint": tmp_path / "saved", "resume": True, **arranged}
    solve(problem, "nested", max_iterations=1, nodes=True, **how)
    truth = solve(problem, "extensive", samples=3).objective
    assert solve(problem, "nested", **how).objective == pytest.approx(truth, rel=2e-6)


@pytest.mark.parametrize("seed", [257, 342])
def test_the_cuts_of_a_search_for_feasibility_are_not_kept(seed):
    assert outcomes(seed, ["nested"]) == {"nested": "right"}
