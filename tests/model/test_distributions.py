import math
import pickle

import numpy as np
import pytest
from scipy import stats

import pardecomp
from pardecomp.analysis.quality import sample_quality
from pardecomp.api.convert import convert
from pardecomp.model.uncertainty.sampling import Sample
from pardecomp.options import Options
from pardecomp.solving.adjust import adjusted
from tests.formats.tiny import stoch

SAMPLERS = ["monte-carlo", "latin-hypercube", "sobol", "antithetic"]


def draws(problem, size=2**16, sampler="monte-carlo"):
    return problem.uncertainty.sampled(Sample(size, 5, sampler)).outcomes(1).take(0, size)[1]


@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.parametrize(
    ("section", "numbers", "mean", "variance"),
    [
        ("UNIFORM", "2 TWO 8", 5, 3),
        ("NORMAL", "5 TWO 4", 5, 4),
        ("LOGNORM", "1 TWO 0.25", math.exp(1.125), math.expm1(0.25) * math.exp(2.25)),
        ("GAMMA", "2 TWO 3", 6, 12),
        ("BETA", "2 6", 0.25, 1 / 48),
        ("NORMAL ADD", "1 4", 5, 4),
        ("UNIFORM MULTIPLY", "0.5 2", 5, 3),
    ],
)
def test_mean_and_variance(write, sampler, section, numbers, mean, variance):
    problem = pardecomp.read(write(sto=stoch(f"INDEP {section}", f" RHS NEED {numbers}")))
    values = draws(problem, sampler=sampler)
    assert (values.mean(), values.var()) == pytest.approx((mean, variance), rel=0.03)
    (factor,) = problem.uncertainty.factors
    assert (factor.mean().item(), factor.covariance().item()) == pytest.approx((mean, variance))


@pytest.mark.parametrize(
    "lines",
    [
        ["MVNORMAL", " BL B TWO", " RHS NEED 5 4", " Y COST 3 1", " CV RHS NEED", " Y COST 1.2"],
        ["MVNORMAL", " BL B TWO", " RHS NEED 5 4", " Y COST 3 1", " CR RHS NEED", " Y COST 0.6"],
        [
            *("LINTR", " BL B TWO", " RHS NEED 5", " Y COST 3"),
            *(" RV U NORMAL 0 TWO 1", " RHS NEED 2", " Y COST 0.6"),
            *(" RV V NORMAL 0 TWO 4", " Y COST 0.4"),
        ],
    ],
)
def test_dependent_data_and_their_round_trip(write, tmp_path, lines):
    problem = pardecomp.read(write(sto=stoch("BLOCKS " + lines[0], *lines[1:])))
    values = draws(problem)
    assert values.mean(axis=0) == pytest.approx([5, 3], rel=0.01)
    assert np.cov(values.T) == pytest.approx(np.array([[4, 1.2], [1.2, 1]]), rel=0.03)
    convert(problem, tmp_path / "again")
    assert np.array_equal(draws(pardecomp.read(tmp_path / "again")), values)


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["INDEP NORMAL", " RHS NEED 5 -1"], "sto:3: NORMAL needs"),
        (["INDEP UNIFORM", " RHS NEED 5 1"], "sto:3: UNIFORM needs"),
        (["INDEP CAUCHY", " RHS NEED 5 1"], "sto:2: INDEP CAUCHY is not supported"),
        (["INDEP NORMAL", " RHS LIMIT 5 1"], "first period"),
        (
            ["BLOCKS MVNORMAL", " BL B", " RHS NEED 5 4", " Y COST 3 1", " CR Y COST RHS NEED 2"],
            "no distribution has these covariances",
        ),
    ],
)
def test_refusals(write, lines, cause):
    with pytest.raises(pardecomp.InputError, match=cause):
        pardecomp.read(write(sto=stoch(*lines)))


@pytest.mark.parametrize(
    "source", [stats.triang(0.5, 2, 6), lambda generator: generator.triangular(2, 5, 8)]
)
def test_a_distribution_from_python_reaches_the_workers(write, source):
    problem = pardecomp.read(write()).with_distribution("NEED", source)
    values = draws(problem, 4096)
    assert (values.mean(), values.var()) == pytest.approx((5, 1.5), rel=0.06)
    assert np.array_equal(draws(pickle.loads(pickle.dumps(problem)), 4096), values)


def test_the_newsvendor_orders_the_critical_quantile(write):
    problem = pardecomp.read(write()).with_distribution("NEED", stats.uniform(0, 9))
    result = pardecomp.solve(problem)
    assert result.status == "converged"
    assert result.interval.low <= 7.5 <= result.interval.high
    assert result.first_stage["X"] == pytest.approx(6, abs=0.05)


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_any_part_of_a_sample_can_be_drawn_alone(sampler):
    sample = Sample(100, 3, sampler)
    parts = [sample.uniforms([4], start, stop) for start, stop in ((0, 37), (37, 100))]
    assert np.array_equal(np.hstack(parts)[0], sample.uniforms([0, 4], 0, 100)[1])


@pytest.mark.parametrize(("sampler", "size"), [("latin-hypercube", 77), ("sobol", 64)])
def test_stratified_samples_fill_every_cell(sampler, size):
    for stream in Sample(size, 1, sampler).uniforms([0, 1, 9], 0, size):
        assert sorted((stream * size).astype(int)) == list(range(size))


def test_mahalanobis_measures_tell_samplers_apart():
    def measures(sampler):
        options = Options(samples=2000, sampler=sampler)
        return sample_quality(adjusted(pardecomp.read("example:apl1p"), options))[0]

    plain, stratified = measures("monte-carlo"), measures("latin-hypercube")
    assert plain["draw_to_mean"] == {"value": pytest.approx(5, rel=0.05), "expected": 5}
    assert plain["average_to_mean"]["expected"] == 5 / 2000
    assert stratified["average_to_mean"]["value"] < plain["average_to_mean"]["value"] / 100
