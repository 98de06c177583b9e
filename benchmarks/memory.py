"""Each rank's memory when the scenarios come from a function. Run it under mpiexec, on Linux."""

import argparse
import resource

import numpy as np
import psutil
from mpi4py import MPI

import pardecomp

SUPPLIERS = 1500
NAMES = ["reserved", *(f"supplier{n}" for n in range(SUPPLIERS))]
MB = 10**6


def model(seed: int) -> pardecomp.Problem:
    prices = np.append(2.0005, np.random.default_rng(seed).uniform(2, 3, SUPPLIERS))
    return pardecomp.Problem.from_arrays(prices, np.ones((1, len(NAMES))), 1.0, columns=NAMES)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenarios", type=int, default=8000)
    parser.add_argument("--cap", type=int, help="megabytes that a rank may hold in all")
    arguments = parser.parse_args()
    pardecomp.solve(pardecomp.read("example:apl1p"))  # so that the libraries are loaded
    before = psutil.Process().memory_info()
    if arguments.cap:  # the limit is on address space, some of which is never used
        limit = before.data + arguments.cap * MB - before.rss
        resource.setrlimit(resource.RLIMIT_DATA, (limit, limit))
    problem = pardecomp.Problem.from_scenarios(model, range(arguments.scenarios), "reserved")
    result = pardecomp.solve(problem)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    if ranks := MPI.COMM_WORLD.gather((peak / MB, (peak - before.rss) / MB)):
        peak, growth = np.max(ranks, axis=0)
        print(
            f"{result.status}: {8 * SUPPLIERS * arguments.scenarios / MB:.0f} MB on {len(ranks)} "
            f"ranks; the largest has {peak:.0f} MB, and none grew by more than {growth:.0f}"
        )
