"""A signal or the time limit ends a run, however long the work in hand would take."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import pardecomp
from pardecomp import Problem


def slow_to_build(seconds):
    def build(demand):
        time.sleep(seconds)
        return Problem.from_arrays([1, 3], [[1, 1]], demand)

    return Problem.from_scenarios(build, range(100_000), "c0")


def hard_mip():
    """Six equations in 50 binaries, which take branch and bound hours."""
    weights = np.random.default_rng(1).integers(0, 100, (6, 50))
    half, binary = weights.sum(axis=1) // 2, np.repeat([False, True, False], [1, 50, 12])
    matrix = np.hstack([np.ones((6, 1)), weights, np.eye(6), -np.eye(6)])
    upper = np.where(binary, 1, 1e4)
    model = Problem.from_arrays(1.0 * ~binary, matrix, half, half, upper=upper, integer=binary)
    return model.with_stages("c0").with_scenarios({"r0": [half[0], half[0] + 1]})


def hard_lp():
    """A covering LP whose bases fill in, so that it takes many minutes."""
    rng, rows = np.random.default_rng(1), 15_000
    places = np.repeat(np.arange(rows), 20), rng.integers(0, 2 * rows, 20 * rows)
    matrix = sparse.coo_array((rng.uniform(0.1, 1, 20 * rows), places), (rows, 2 * rows))
    model = Problem.from_arrays(rng.uniform(1, 2, 2 * rows), matrix, rng.uniform(1, 2, rows))
    return model.with_stages("c0").with_scenarios({"r0": [1, 2]})


CASES = [(hard_mip, "lagrangian"), (hard_lp, "lshaped"), (hard_lp, "nested"), (hard_lp, "sampling")]


@pytest.mark.parametrize(("make", "method"), [*CASES, (lambda: slow_to_build(0.05), "auto")])
def test_the_time_limit(make, method):
    assert pardecomp.solve(make(), method=method, time_limit=1).status == "time_limit"


@pytest.mark.parametrize("case", ["hard_mip()", "hard_lp()", "slow_to_build(3600)"])
def test_a_signal(case):
    script = f"""
import os, signal, threading
from tests.solving.test_stopping import *
problem, method = {case}, "lagrangian" if "mip" in {case!r} else "lshaped"
threading.Timer(2, os.kill, (os.getpid(), signal.SIGTERM)).start()
print(pardecomp.solve(problem, method=method).status)
"""
    root = Path(__file__).parents[2]
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, timeout=120, cwd=root
    )
    assert done.stdout.strip() == b"interrupted", done.stderr
