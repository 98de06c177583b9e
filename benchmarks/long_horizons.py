"""SDDP's intervals on a reservoir with a known optimum, a large lattice's memory, and building."""

import argparse
import resource
import sys
import time
from pathlib import Path

import numpy as np

import pardecomp

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.methods import test_long_horizons as models

INFLOWS = [0.17, 0.41, 2.7, 5.44, 6.07, 6.37, 7.29, 8.13, 9.13, 9.35]


def coverage() -> None:
    optimum = models.reservoir_optimum(24, INFLOWS, np.full(10, 0.1))
    problem = models.with_inflows(models.reservoir(24), INFLOWS)
    results = [pardecomp.solve(problem, seed=seed, threads=1) for seed in range(100)]
    covered = sum(own.interval.low - 1e-9 <= optimum <= own.interval.high for own in results)
    print(
        f"{covered} of 100 intervals cover, at a mean gap of "
        f"{np.mean([r.gap for r in results]):.2%}"
    )


def lattice() -> None:
    """Each Markov state has transitions of its own, so none shares its cuts."""
    inflows = np.linspace(0, 10, 50)
    moves = np.exp(-np.abs(inflows - inflows[:, None]))
    moves /= moves.sum(axis=1, keepdims=True)
    values = {f"water_{t}": inflows for t in range(2, 121)}
    problem = models.reservoir(120).with_lattice(values, [moves[25:26], *[moves] * 118])
    result = pardecomp.solve(problem, threads=1, time_limit=90)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(
        f"120 stages of 50 states: {result.iterations} iterations, a gap of {result.gap:.1%}, "
        f"{megabytes:.0f} MB"
    )


def building() -> None:
    for stages in (60, 480):
        problem, start = models.reservoir(stages), time.process_time()
        models.with_inflows(problem, [1, 8])
        print(f"a table for each of {stages} stages: {time.process_time() - start:.2f} s")


if __name__ == "__main__":
    parts = {own.__name__: own for own in (lattice, coverage, building)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    for name in parser.parse_args().parts:
        parts[name]()
