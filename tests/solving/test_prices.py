"""`nodes` gives optimal duals of the whole problem."""

import numpy as np
import pytest
from hypothesis import given, settings

import pardecomp
from pardecomp.api.problem import public
from pardecomp.model.extensive import ExtensiveForm
from pardecomp.model.rewrites.fixing import with_first_stage
from tests.generators import random_multistage, random_problem, seeds


def peak_load():
    """Capacity costs 10, and binds only at the peak, whose probability is a half."""
    model = pardecomp.Problem.from_arrays(
        [10, 2, 100],
        [[-1, 1, 0], [0, 1, 1]],
        [-np.inf, 0],
        [0, np.inf],
        columns=["capacity", "output", "shed"],
        rows=["limit", "load"],
    )
    return model.with_stages("capacity").with_scenarios({"load": [4, 8]})


@pytest.mark.parametrize("method", ["extensive", "lshaped", "nested", "dantzig-wolfe"])
def test_the_peak_pays_for_the_capacity(method):
    duals = pardecomp.solve(peak_load(), method=method, nodes=True).nodes[1].duals
    assert (duals["load"], duals["limit"]) == (pytest.approx([2, 22]), pytest.approx([0, -20]))


@pytest.mark.parametrize(("stages", "method"), [(2, "lshaped"), (3, "nested"), (4, "lshaped")])
@settings(max_examples=settings().max_examples * 2 // 3)
@given(seed=seeds)
def test_prices_are_feasible_and_prove_the_optimum(stages, method, seed):
    problem = random_problem(seed) if stages == 2 else random_multistage(seed, stages)
    form = ExtensiveForm(problem)
    result = pardecomp.solve(problem, method=method, nodes=True, threads=1)
    if result.status != "optimal" or not form.tree.levels[-1].probabilities.all():
        return

    def flat(table, weighted):
        parts = [
            np.reshape(list(getattr(own, table).values()), (-1, len(own.parents))).T
            * (own.probabilities[:, None] if weighted else 1)
            for own in result.nodes
        ]
        return np.concatenate([part.ravel() for part in parts])

    program, x, duals = form.program, flat("decisions", False), flat("duals", True)
    assert program.misses(x).max(initial=0) < 1e-6
    assert program.cost @ x + program.constant == pytest.approx(result.objective, abs=1e-6)
    reduced = np.append(program.cost - program.matrix.transposed @ duals, -duals)
    lower = np.append(program.lower, program.slack_lower)
    upper = np.append(program.upper, program.slack_upper)
    used = np.abs(reduced) > 1e-7
    proved = duals @ program.rhs + reduced[used] @ np.where(reduced > 0, lower, upper)[used]
    assert proved + program.constant == pytest.approx(result.objective, abs=1e-5)


def cost_of(problem, result):
    fixed = with_first_stage(problem, np.array(list(result.first_stage.values())))
    return pardecomp.solve(public(fixed), method="extensive").objective


@pytest.mark.filterwarnings("ignore::pardecomp.InputWarning")
@pytest.mark.parametrize("seed", [35, 119])
def test_the_policy_of_a_rough_solve_costs_what_is_reported(seed):
    problem = random_multistage(seed, 3)
    result = pardecomp.solve(problem, method="nested", gap=0.2, nodes=True)
    assert result.nodes
    assert result.gap <= 0.2
    assert cost_of(problem, result) <= result.upper_bound + 1e-7


@pytest.mark.filterwarnings("ignore::pardecomp.InputWarning")
@pytest.mark.parametrize("seed", [7, 33])
def test_a_checkpoint_keeps_a_decision_with_its_own_cost(seed, tmp_path):
    problem, how = random_problem(seed, 3, 4), {"method": "nested", "checkpoint": tmp_path / "c"}
    pardecomp.solve(problem, gap=0.1, nodes=True, **how)
    result = pardecomp.solve(problem, resume=True, **how)
    assert cost_of(problem, result) == pytest.approx(result.objective)
