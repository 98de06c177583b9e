import numpy as np
import pytest
from hypothesis import given, settings

import pardecomp
from pardecomp.model.blocks import components
from pardecomp.model.extensive import ExtensiveForm, extensive_size
from pardecomp.model.rewrites.tenders import over_tenders
from pardecomp.model.uncertainty.outcomes import Outcomes
from pardecomp.model.uncertainty.sampling import Sample
from tests.generators import assert_agrees_with_extensive, random_problem, seeds
from tests.instances import case

FACTORS = case("apl1p").uncertainty.factors


@pytest.mark.parametrize("sample", [None, Sample(1280, 3)])
def test_a_range_does_not_depend_on_how_the_rest_is_cut(sample):
    outcomes = Outcomes(FACTORS, sample)
    for whole, part in zip(outcomes.take(0, 1280), outcomes.take(700, 900), strict=True):
        assert np.array_equal(whole[700:900], part)


def test_a_sample_follows_the_distributions_independently():
    outcomes = Outcomes(FACTORS, Sample(100_000, 1))
    _, sampled = outcomes.take(0, outcomes.count)
    weights, values = Outcomes(FACTORS).take(0, 1280)
    spread = np.sqrt(np.diag(np.cov(values.T, aweights=weights)))
    assert (np.abs(sampled.mean(axis=0) - outcomes.mean()) < 4 * spread / 316).all()
    assert np.corrcoef(sampled.T) == pytest.approx(np.eye(5), abs=0.015)


def test_a_seed_always_gives_the_same_numbers():
    assert Sample(2, 1).uniforms([0], 0, 2).tolist() == [[0.6935121390102293, 0.9717668398552314]]
    assert Sample(2, 2).uniforms([0], 0, 2).tolist() != [[0.6935121390102293, 0.9717668398552314]]


def test_components():
    labels = components(7, np.array([5, 3, 1, 6]), np.array([3, 1, 0, 4]))
    assert labels.tolist() == [0, 0, 2, 0, 4, 0, 4]


@given(seed=seeds)
@settings(max_examples=40)
def test_sizes_are_those_of_the_extensive_form(seed):
    problem = random_problem(seed, stages=3)
    size, program = extensive_size(problem), ExtensiveForm(problem).program
    assert (size.rows, size.columns) == program.matrix.shape
    assert size.nonzeros >= len(program.matrix.values)


@given(seed=seeds)
@settings(max_examples=60)
def test_tenders_change_no_optimum(seed):
    problem = random_problem(seed)
    assert_agrees_with_extensive(
        problem, pardecomp.solve(over_tenders(problem), method="extensive")
    )
