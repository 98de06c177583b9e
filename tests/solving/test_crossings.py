"""Odd units and folded rows, crossed with maximisation, CVaR, checkpoints, nodes and policies."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings, strategies

import pardecomp
from pardecomp.model import folding
from pardecomp.model.entries import Kind
from pardecomp.model.extensive import ExtensiveForm
from pardecomp.model.rewrites.fixing import with_first_stage
from pardecomp.model.rewrites.units import Units
from tests.generators import random_problem, seeds, with_integers
from tests.methods.test_integer_recourse import binary_first, mixed

few = settings(max_examples=settings().max_examples // 3)


def in_odd_units(problem, seed, maximize):
    """The same problem, and what its objective is multiplied by."""
    rng, core = np.random.default_rng(seed), problem.core
    columns = np.where(core.integer, 1.0, 10.0 ** rng.integers(-3, 4, core.columns))
    factor = 10.0 ** rng.integers(0, 6) * (-1 if maximize else 1)
    odd = Units(10.0 ** rng.integers(-3, 4, core.rows), columns, 1 / factor).restate(problem)
    return replace(odd, maximize=maximize), factor


@pytest.fixture(autouse=True, scope="module")
def folded():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(folding, "_FEWEST_ROWS", 1)
        yield


def assert_is_a_policy(problem, result):
    program = ExtensiveForm(problem).program
    x = np.concatenate([np.array(list(own.decisions.values())).T.ravel() for own in result.nodes])
    assert (program.misses(x) <= 1e-6 * (1 + program.terms(x))).all()
    return program.cost @ x + program.constant


@pytest.mark.parametrize(("stages", "method"), [(2, "lshaped"), (3, "nested"), (2, "lagrangian")])
@few
@given(seed=seeds, maximize=strategies.booleans(), is_averse=strategies.booleans())
def test_a_resumed_run_gives_the_optimum_and_its_nodes(
    tmp_path_factory, stages, method, seed, maximize, is_averse
):
    plain = random_problem(seed, stages, size=4)
    risk = {"cvar_weight": 0.5, "cvar_level": 0.6} if is_averse and stages == 2 else {}
    whole = pardecomp.solve(plain, method="extensive", **risk)
    odd, factor = in_odd_units(plain, seed, maximize)
    how = {"method": method, "checkpoint": tmp_path_factory.mktemp("run") / "saved", **risk}
    pardecomp.solve(odd, max_iterations=2, **how)
    has_nodes = method != "lagrangian"
    result = pardecomp.solve(odd, resume=True, nodes=has_nodes, **how)
    assert result.status == whole.status
    if whole.status == "optimal":
        assert result.objective / factor == pytest.approx(whole.objective, rel=1e-5, abs=1e-5)
    if whole.status == "optimal" and has_nodes:
        mean = assert_is_a_policy(odd, result) / factor
        assert mean <= whole.objective + 1e-4 * (1 + abs(mean))  # a CVaR is at least the mean


@few
@given(seed=seeds, maximize=strategies.booleans())
def test_a_saved_policy_is_in_the_users_units(tmp_path_factory, seed, maximize):
    plain = random_problem(seed, 3, size=4, kinds=[Kind.RHS])
    whole, (odd, factor) = pardecomp.solve(plain), in_odd_units(plain, seed, maximize)
    if whole.status != "optimal":
        return
    path = tmp_path_factory.mktemp("run") / "policy.npz"
    pardecomp.solve(odd, method="sddp", gap=1e-6).policy.save(path)
    first = pardecomp.solve(odd, policy=path, gap=1e-6, max_iterations=1)
    bound = first.upper_bound if maximize else first.lower_bound
    assert bound / factor == pytest.approx(whole.objective, rel=1e-4, abs=1e-4)
    decided = np.array(list(pardecomp.Policy.load(path, odd).decide(0).values()))
    fixed = pardecomp.solve(with_first_stage(odd, decided), method="extensive")
    assert fixed.objective / factor == pytest.approx(whole.objective, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize(
    ("make", "method"),
    [
        (lambda seed: with_integers(random_problem(seed), seed, 1), "lshaped"),
        (binary_first, "lshaped"),
        (mixed, "lagrangian"),
    ],
)
@few
@given(seed=seeds, maximize=strategies.booleans())
def test_integers_on_a_sample(make, method, seed, maximize):
    plain, sample = make(seed), {"samples": 7, "seed": seed}
    whole = pardecomp.solve(plain, method="extensive", **sample)
    odd, factor = in_odd_units(plain, seed, maximize)
    result = pardecomp.solve(odd, method=method, **sample)
    assert result.status == whole.status
    if whole.status == "optimal":
        assert result.objective / factor == pytest.approx(whole.objective, rel=1e-5, abs=1e-5)
