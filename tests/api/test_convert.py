import tempfile
from dataclasses import replace
from pathlib import Path

import highspy
import numpy as np
import pytest
from hypothesis import given, settings, strategies

import pardecomp
from pardecomp.api.convert import convert
from pardecomp.model.extensive import ExtensiveForm
from tests.generators import random_problem, seeds
from tests.instances import assert_case_solved, case, cases


@pytest.mark.parametrize("name", cases())
def test_cases_survive_a_write_and_a_read(name, tmp_path):
    convert(case(name), tmp_path)
    assert_case_solved(name, pardecomp.solve(pardecomp.read(tmp_path)))


@given(seed=seeds, stages=strategies.integers(2, 4))
@settings(max_examples=80)
def test_random_problems_come_back_unchanged(seed, stages):
    problem = random_problem(seed, stages)
    with tempfile.TemporaryDirectory() as folder:
        convert(problem, Path(folder))
        before, after = (ExtensiveForm(p).program for p in (problem, pardecomp.read(folder)))
    assert np.array_equal(before.matrix.dense(), after.matrix.dense())
    for vector in ("cost", "lower", "upper", "row_lower", "row_upper", "constant"):
        assert np.array_equal(getattr(before, vector), getattr(after, vector))


@pytest.mark.parametrize("suffix", [".mps", ".lp"])
@pytest.mark.parametrize(("name", "optimum"), [("farmer-max", 109390), ("uneven-tree", 50.8)])
def test_another_solver_reads_the_extensive_form(name, optimum, suffix, tmp_path):
    (path,) = convert(case(name), tmp_path / f"whole{suffix}")
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(path))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(optimum)


def named(*columns):
    problem = pardecomp.Problem.from_arrays([-5, -1], [[2, 3]], [-np.inf], [7])
    return replace(problem, names=replace(problem.names, columns=columns))


@pytest.mark.parametrize(
    ("suffix", "name", "written"),
    [
        *((".lp", own, "_" + own) for own in ("007", "1e5", "2x", ".5", "inf", "end", ";a")),
        (".lp", "x[1]", "x(1)"),
        (".lp", "a-b", "a_b~1"),
        (".mps", "*x", "_*x"),
        *((suffix, "a b", "a_b~1") for suffix in (".lp", ".mps")),
    ],
)
def test_a_name_that_the_format_cannot_hold(suffix, name, written, tmp_path):
    with pytest.warns(pardecomp.InputWarning, match="is written as"):
        (path,) = convert(named(name, "a_b"), tmp_path / f"whole{suffix}")
    assert (again := pardecomp.read(path)).names.columns == (written, "a_b")
    assert pardecomp.solve(again).objective == pytest.approx(-17.5)


def test_a_models_own_risk_is_not_lost_silently(tmp_path):
    with pytest.warns(pardecomp.InputWarning, match="--cvar-weight 0.5 --cvar-level 0.9"):
        convert(replace(named("x", "y"), risk=(0.5, 0.9)), tmp_path / "whole.mps")
