"""Faults that a planner meets on long horizons. Each test asserts the right behaviour."""

import tracemalloc
import warnings

import numpy as np
import pytest
from scipy import sparse

import pardecomp

CAPACITY, DEMAND, FIRST_INFLOW = 10, 6, 5


def staged(stages, columns, rows, own, earlier, cost, row_lower, row_upper, upper, integer=False):
    """The same block in every stage. `earlier` has the coefficients of the stage before."""
    matrix = sparse.kron(sparse.eye(stages), own) + sparse.kron(sparse.eye(stages, k=-1), earlier)
    groups = [[f"{name}_{t}" for name in columns] for t in range(1, stages + 1)]
    problem = pardecomp.Problem.from_arrays(
        np.resize(cost, matrix.shape[1]),
        matrix,
        np.resize(row_lower, matrix.shape[0]),
        np.resize(row_upper, matrix.shape[0]),
        upper=np.resize(upper, matrix.shape[1]),
        integer=np.resize(integer, matrix.shape[1]),
        rows=[f"{name}_{t}" for t in range(1, stages + 1) for name in rows],
        columns=[name for group in groups for name in group],
    )
    return problem.with_stages(*groups[:-1])


def fuel_price(stage):
    return 1 + (stage - 1) % 3


def reservoir(stages):
    """Water or fuel meets the demand. The right-hand side of `water_t` is the inflow."""
    return staged(
        stages,
        columns=["stored", "hydro", "thermal"],
        rows=["water", "demand"],
        own=[[1, 1, 0], [0, 1, 1]],
        earlier=[[-1, 0, 0], [0, 0, 0]],
        cost=[[0, 0, fuel_price(t)] for t in range(1, stages + 1)],
        row_lower=[-np.inf, DEMAND],
        row_upper=[FIRST_INFLOW, np.inf],
        upper=[CAPACITY, np.inf, np.inf],
    )


def with_inflows(problem, inflows):
    for t in range(2, problem.stages + 1):
        problem = problem.with_scenarios({f"water_{t}": inflows})
    return problem


def with_weather(problem, inflows, chances):
    """A Markov state for each inflow, which every state leads to with the same chance."""
    values = {f"water_{t}": inflows for t in range(2, problem.stages + 1)}
    later = [[chances] * len(inflows)] * (problem.stages - 2)
    return problem.with_lattice(values, [[chances], *later])


def reservoir_optimum(stages, inflows, chances):
    """By dynamic programming, which is exact for inflows in whole hundredths."""
    levels = np.arange(100 * CAPACITY + 1)

    def best(stage, inflow, future):
        released = levels[:, None] + round(100 * inflow) - levels
        costs = fuel_price(stage) * np.maximum(DEMAND - released / 100, 0) + future
        return costs.min(axis=1, where=released >= 0, initial=np.inf)

    future = np.zeros(len(levels))
    for stage in range(stages, 1, -1):
        future = chances @ np.array([best(stage, inflow, future) for inflow in inflows])
    return best(1, FIRST_INFLOW, future)[0]


def solve(problem, **options):
    return pardecomp.solve(problem, threads=1, **options)


def test_table_reveals_early():
    """A silent change of meaning: without `paths`, stage 2 sees the inflow of stage 3."""
    table = {"water_2": [4, 4, 8, 8], "water_3": [0, 12, 0, 12]}
    with warnings.catch_warnings():
        warnings.simplefilter("error", pardecomp.InputWarning)
        tree = solve(reservoir(3).with_scenarios(table, paths=[["dry"], ["dry"], ["wet"], ["wet"]]))
    assert tree.objective == pytest.approx(8)

    with pytest.warns(pardecomp.InputWarning, match="paths"):
        foresight = solve(reservoir(3).with_scenarios(table))
    assert foresight.objective == pytest.approx(7)


def test_random_first_stage():
    """A silent change of meaning: a table moves a first-stage row to stage 2, so that the first
    decision must suit the driest inflow. `with_distribution` refuses the same entry."""
    with pytest.warns(pardecomp.InputWarning, match="water_1"):
        result = solve(reservoir(2).with_scenarios({"water_1": [0, 10]}))
    assert result.objective == pytest.approx(8)


def test_sampler_calls():
    """Wasted work: a sampling function, which may be a slow simulator, is called far too often."""
    draws = []

    def inflow(generator):
        draws.append(generator.uniform(0, 10))
        return draws[-1]

    result = solve(reservoir(3).with_distribution("water_2", inflow), method="sddp", samples=50)
    assert result.status == "converged"
    assert len(draws) <= 10 * 50


def test_lattice_memory():
    """Wasted memory: each Markov state of an LP with 2 rows and a few dozen cuts takes far more
    than those numbers need, so that a lattice of realistic size does not fit."""
    stages, states = 10, 20
    solve(with_inflows(reservoir(3), [1, 8]), method="sddp")  # whatever is loaded only once
    problem = with_weather(reservoir(stages), np.linspace(0, 10, states), [1 / states] * states)
    tracemalloc.start()
    try:
        solve(problem, method="sddp", max_iterations=4)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak / (stages * states) < 100_000


def test_rounded_transitions():
    """A needless refusal: `normalize` rescales a table's probabilities, but not a lattice's."""
    rounded = solve(with_weather(reservoir(3), [0, 5, 10], [0.333] * 3), normalize=True)
    assert rounded.objective == pytest.approx(reservoir_optimum(3, [0, 5, 10], np.full(3, 1 / 3)))


def test_integer_states_long():
    """No answer: no method takes a long horizon whose state is whether one plant is running."""
    stages, loads, size, running, starting, fuel, market = 36, [1, 7], 10, 8, 12, 1, 4
    problem = staged(
        stages,
        columns=["on", "start", "output", "bought"],
        rows=["switch", "limit", "load"],
        own=[[-1, 1, 0, 0], [size, 0, -1, 0], [0, 0, 1, 1]],
        earlier=[[1, 0, 0, 0], [0, 0, 0, 0], [0, 0, 0, 0]],
        cost=[running, starting, fuel, market],
        row_lower=[0, 0, loads[0]],
        row_upper=np.inf,
        upper=[1, 1, np.inf, np.inf],
        integer=[True, False, False, False],
    )
    for t in range(2, stages + 1):
        problem = problem.with_scenarios({f"load_{t}": loads})

    def best(load, future):
        off, on = market * load + future[0], running + fuel * load + future[1]
        return min(off, on + starting), min(off, on)

    future = np.zeros(2)  # if the plant is off, and if it is on
    for _ in range(stages - 1):
        future = np.mean([best(load, future) for load in loads], axis=0)
    optimum = best(loads[0], future)[0]

    result = solve(problem, time_limit=50)
    assert 0.97 * optimum <= result.lower_bound <= optimum + 1e-4
    assert result.objective == pytest.approx(optimum, rel=0.03)


def test_risk_has_no_verdict():
    """No verdict: under nested CVaR a policy with many reachable states gets no upper bound."""
    inflows = [0.17, 0.41, 2.7, 5.44, 6.07, 6.37, 7.29, 8.13, 9.13, 9.35]
    # More water never costs more, so the worst fifth of the outcomes is always the two driest.
    chances = 0.5 * np.full(10, 0.1) + 0.5 * np.array([0.5] * 2 + [0] * 8)
    optimum = reservoir_optimum(24, inflows, chances)

    problem = with_inflows(reservoir(24), inflows)
    result = solve(problem, cvar_weight=0.5, cvar_level=0.8, gap=0.05, time_limit=45)
    assert result.lower_bound <= optimum + 1e-4
    assert 0.99 * optimum <= result.upper_bound <= 1.06 * optimum
    assert result.status in ("converged", "optimal")
