import math

import pytest
from hypothesis import given, settings, strategies

import pardecomp
from pardecomp.master import projection
from pardecomp.methods.lshaped import tactics
from pardecomp.options import SPECS
from pardecomp.recourse import sizing
from tests import instances
from tests.generators import assert_agrees_with_extensive, random_problem, seeds
from tests.instances import assert_case_solved, case, needs_smps, solve_public

STABILIZERS, PATHS = SPECS["stabilize"].words, SPECS["recourse"].words
TWO_STAGE = instances.cases(stages=2)


def lshaped(problem, **options):
    return pardecomp.solve(problem, method="lshaped", **options)


@pytest.mark.parametrize("name", TWO_STAGE)
@pytest.mark.parametrize("cuts", ["auto", "single", "multi", 2])
@pytest.mark.parametrize("recourse", PATHS)
def test_cases_under_each_cut_and_path(name, cuts, recourse):
    assert_case_solved(name, lshaped(case(name), cuts=cuts, recourse=recourse, threads=1))


@pytest.mark.parametrize("name", TWO_STAGE)
@pytest.mark.parametrize("stabilize", STABILIZERS)
def test_cases_under_each_stabilizer(name, stabilize):
    assert_case_solved(name, lshaped(case(name), stabilize=stabilize))


@settings(max_examples=3 * settings().max_examples)
@given(
    seed=seeds,
    size=strategies.sampled_from([3, 5, 9]),
    cuts=strategies.sampled_from(["single", "multi", 3]),
    stabilize=strategies.sampled_from(STABILIZERS),
    recourse=strategies.sampled_from(PATHS),
    shards=strategies.sampled_from([1, 2, 32]),
    overlap=strategies.booleans(),
)
def test_agrees_with_the_extensive_form(seed, size, **options):
    problem = random_problem(seed, size=size)
    assert_agrees_with_extensive(problem, lshaped(problem, threads=1, **options))


@pytest.mark.parametrize(("seed", "size"), [(2854, 9), (3130, 9)])
def test_a_stabilizer_does_not_chase_an_unbounded_problem(seed, size):
    assert lshaped(random_problem(seed, size=size), recourse="highs").status == "unbounded"


@given(seed=seeds)
@settings(max_examples=40)
def test_maximizes_the_same_sample_as_the_extensive_form(seed):
    problem, options = random_problem(seed), {"samples": 11, "seed": seed, "maximize": True}
    assert_agrees_with_extensive(problem, lshaped(problem, **options), **options)


@pytest.mark.parametrize("stabilize", STABILIZERS)
def test_a_gap_of_zero_terminates(stabilize):
    result = lshaped(case("apl1p"), gap=0, stabilize=stabilize)
    assert result.status == "optimal"
    assert result.gap <= 1e-9


@pytest.mark.parametrize("stabilize", ["level", "proximal"])
def test_survives_a_failing_qp(monkeypatch, stabilize):
    calls = []
    monkeypatch.setattr(projection, "solve_qp", lambda *_: calls.append(1))
    monkeypatch.setattr(projection, "solve_compiled_qp", lambda *_: None)
    assert_case_solved("apl1p", lshaped(case("apl1p"), stabilize=stabilize))
    assert calls


@pytest.mark.parametrize("stabilize", STABILIZERS)
def test_an_iteration_limit_leaves_a_decision_and_valid_bounds(stabilize):
    result = lshaped(case("apl1p"), max_iterations=2, cuts="single", stabilize=stabilize)
    assert (result.status, result.iterations) == ("iteration_limit", 2)
    assert result.lower_bound < 24642.32 < result.upper_bound == result.objective
    assert set(result.first_stage) == {"X1", "X2"}


def test_a_time_limit_of_zero_claims_nothing():
    result = lshaped(case("apl1p"), time_limit=0)
    assert (result.status, result.objective, result.first_stage) == ("time_limit", None, None)
    assert (result.lower_bound, result.upper_bound) == (-math.inf, math.inf)


def test_partial_iterations_skip_scenarios():
    result = lshaped(case("apl1p"), shards=32, stabilize="none")
    assert_case_solved("apl1p", result)
    assert result.history[-1].lps < 1280 * result.iterations


def test_a_rehearsal_changes_the_start_and_not_the_optimum(monkeypatch):
    problem, options = pardecomp.read("example:expansion", set={"periods": 4}), {"samples": 4000}
    plain = lshaped(problem, **options)
    monkeypatch.setattr(tactics, "_WORTH_REHEARSING", 0)
    rehearsed = lshaped(problem, **options)
    assert rehearsed.objective == pytest.approx(plain.objective, rel=2e-6)
    assert rehearsed.history[0].upper_bound < plain.history[0].upper_bound


@given(seed=seeds, stabilize=strategies.sampled_from(STABILIZERS))
def test_agrees_with_the_extensive_form_after_two_rehearsals(seed, stabilize):
    problem, options = random_problem(seed), {"samples": 12, "seed": seed}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tactics, "_SMALL_STATE", -1)
        patch.setattr(tactics, "_rehearsals", lambda *_: (1, 4))
        result = lshaped(problem, threads=1, stabilize=stabilize, **options)
    assert_agrees_with_extensive(problem, result, **options)


def test_independent_blocks_add_up():
    problem = pardecomp.read("example:expansion", set={"periods": 6})
    result = lshaped(problem)
    assert (result.status, result.scenarios) == ("optimal", 729**6)
    assert result.history[0].lps == 6 * 729
    assert_agrees_with_extensive(problem, lshaped(problem, samples=30), samples=30)


def test_too_many_scenarios_are_refused(monkeypatch):
    monkeypatch.setattr(sizing, "MAX_LPS", 1000)
    with pytest.raises(pardecomp.InputError, match=r"1,280 scenarios .* --samples"):
        lshaped(case("apl1p"))


@pytest.mark.parametrize(
    ("recourse", "used", "unused"),
    [
        ("highs", "highs", "trickled"),
        ("trickling", "trickled", "bunched"),
        ("bunching", "bunched", "sifted"),
        ("sifting", "sifted", "highs"),
    ],
)
def test_each_path_does_its_own_work(recourse, used, unused):
    work = lshaped(case("apl1p"), recourse=recourse, cuts="single").work
    assert work[used] > 1000
    assert work[unused] == 0


@needs_smps
def test_the_lower_bound_follows_a_proximal_run(monkeypatch):
    """Even if the master's own LP is hardly ever solved."""
    monkeypatch.setattr("pardecomp.methods.lshaped.loop._LPS_PER_MASTER_PIVOT", 10**9)
    result = solve_public("sampling/ssn", samples=200, stabilize="proximal")
    bounds = [step.lower_bound for step in result.history]
    assert result.status == "optimal"
    assert len(set(bounds)) > len(bounds) / 2
    assert max(bounds) <= result.objective + 1e-9
