from itertools import count

import numpy as np
import pytest
from hypothesis import given, strategies
from scipy import stats

import pardecomp
from pardecomp.methods.factorization.loop import _Simplex
from pardecomp.model.entries import Kind
from pardecomp.model.extensive import ExtensiveForm
from tests.commands import needs_mpi, run_json
from tests.generators import assert_agrees_with_extensive, random_problem
from tests.instances import SMPS, assert_public_solved, needs_smps, solve_public

seeds = strategies.integers(0, 10**6)
FIXED_LINK = [Kind.COST, Kind.LOWER, Kind.UPPER, Kind.RHS, Kind.SLACK_LOWER]


@given(seeds)
def test_factorization_ends_with_prices_that_prove_its_optimum(seed):
    problem = random_problem(seed)
    result = pardecomp.solve(problem, method="factorization", nodes=True)
    assert_agrees_with_extensive(problem, result)
    if result.status == "optimal" and result.nodes[1].probabilities.all():
        program = ExtensiveForm(problem).program
        x, prices = (
            np.concatenate([table(stage, name).ravel() for stage in result.nodes])
            for name in ("decisions", "duals")
        )
        assert program.misses(x).max(initial=0.0) < 1e-7
        reduced = program.cost - program.matrix.transposed @ prices
        assert (
            np.where(reduced > 0, x - program.lower, program.upper - x)[abs(reduced) > 1e-7] < 1e-7
        ).all()


def table(stage, name):
    weights = stage.probabilities[:, None] if name == "duals" else 1.0
    return np.reshape(list(getattr(stage, name).values()), (-1, len(stage.parents))).T * weights


@given(seeds)
def test_tenders_agrees_with_the_extensive_form(seed):
    problem = random_problem(seed, kinds=FIXED_LINK)
    assert_agrees_with_extensive(problem, pardecomp.solve(problem, method="tenders"))


def newsvendor(demand):
    """Buy at 1; a shortage costs 3, and a surplus 0.5."""
    problem = pardecomp.Problem.from_arrays([1, 3, 0.5], [[1, 1, -1]], 0, 0).with_stages("c0")
    return problem.with_distribution("r0", demand)


def test_a_normal_newsvendor_needs_no_sample():
    z = stats.norm.ppf(2 / 3.5)
    result = pardecomp.solve(newsvendor(stats.norm(100, 20)), method="tenders")
    assert (result.status, result.is_sample, result.interval) == ("optimal", False, None)
    assert result.objective == pytest.approx(100 + 3.5 * 20 * stats.norm.pdf(z), rel=1e-6)


def test_good_first_tenders_end_the_search_sooner():
    problem = newsvendor(stats.expon(scale=10))
    best = 10 * np.log(3.5 / 1.5)
    starts = [{"c0": best - 0.005}, {"c0": best + 0.005}]
    cold, warm = (pardecomp.solve(problem, method="tenders", start=own) for own in ("auto", starts))
    assert warm.objective == pytest.approx(10 + 1.5 * best, rel=1e-6)
    assert warm.iterations < cold.iterations
    with pytest.raises(pardecomp.InputError, match="several starts"):
        pardecomp.solve(problem, samples=5, start=starts)


def test_tenders_refuses_a_random_technology_matrix():
    with pytest.raises(pardecomp.InputError, match="fixed technology matrix"):
        pardecomp.solve(pardecomp.read("example:farmer"), method="tenders")


@needs_smps
@pytest.mark.parametrize(
    ("method", "name"),
    [(m, n) for m in ("factorization", "tenders") for n in ("lands", "pgp2")]
    + [("tenders", "gbd")],
)
def test_public_problems(method, name):
    assert_public_solved(f"sampling/{name}", solve_public(f"sampling/{name}", method=method))


@needs_mpi
@needs_smps
@pytest.mark.parametrize("method", ["factorization", "tenders"])
def test_the_same_bits_on_ranks_and_dask(method):
    line = "solve", SMPS / "sampling/pgp2", "--samples", 40, "--method", method
    keys, alone = ("lower_bound", "upper_bound", "iterations", "first_stage"), run_json(*line)
    for other in run_json(*line, ranks=3), run_json(*line, "--workers", 2):
        assert [other[key] for key in keys] == [alone[key] for key in keys]


@pytest.mark.parametrize("period", [1, 3])
def test_factorization_survives_the_loss_of_its_shards(monkeypatch, period):
    rng, pivot, turns = np.random.default_rng(0), _Simplex._pivot, count(1)
    matrix = np.hstack([rng.uniform(0, 2, (4, 4)), np.eye(4), -np.eye(4)])
    cost = np.r_[rng.uniform(1, 2, 4), rng.uniform(2, 5, 4), rng.uniform(0, 1, 4)]
    problem = pardecomp.Problem.from_arrays(cost, matrix, 1, 1).with_stages(
        ["c0", "c1", "c2", "c3"]
    )
    problem = problem.with_scenarios({f"r{i}": rng.uniform(5, 15, 60) for i in range(4)})
    calm = pardecomp.solve(problem, method="factorization", threads=1)

    def pivot_and_lose(self, *arguments):
        pivot(self, *arguments)
        if not next(turns) % period:
            self._run.team._worker._states.clear()
            self._run.team._hand_out(range(len(self._edges) - 1))

    monkeypatch.setattr(_Simplex, "_pivot", pivot_and_lose)
    result = pardecomp.solve(problem, method="factorization", threads=1)
    assert next(turns) > 3
    assert (result.status, result.objective) == ("optimal", calm.objective)


def newsvendor_under(demand):
    rows = {"row_lower": [1], "rows": ["d"], "columns": ["x", "y"]}
    problem = pardecomp.Problem.from_arrays([1, 3], [[1, 1]], **rows).with_stages("x")
    return problem.with_distribution("d", demand)


@pytest.mark.parametrize(
    ("demand", "optimum"),
    [
        (stats.pareto(1.2), 6 * 3 ** (1 / 1.2)),
        (stats.t(2), 2.0),
        (stats.rv_histogram(([4, 0, 1, 1], [0, 1, 2, 3, 7]), density=False), 3.75),
        (stats.pearson3(2, 1), 1 + np.log(3)),  # the exponential distribution
    ],
)
def test_tenders_integrate_awkward_tails(demand, optimum):
    """The optimum is three times the demand's expectation over its top third."""
    result = pardecomp.solve(newsvendor_under(demand), method="tenders")
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=2e-6))


def test_tenders_refuse_tails_that_they_cannot_integrate():
    with pytest.raises(pardecomp.InputError, match="--samples"):
        pardecomp.solve(newsvendor_under(stats.pareto(1.02)), method="tenders")
