"""Each rank's memory, with scenarios from a function or a file. Run it under mpiexec, on Linux."""

import argparse
import resource
import tempfile
from pathlib import Path

import numpy as np
import psutil
from mpi4py import MPI

import pardecomp
from pardecomp.cli.program import run

SUPPLIERS = 1500
NAMES = ["reserved", *(f"supplier{n}" for n in range(SUPPLIERS))]
MB = 10**6


def model(seed: int) -> pardecomp.Problem:
    prices = np.append(2.0005, np.random.default_rng(seed).uniform(2, 3, SUPPLIERS))
    return pardecomp.Problem.from_arrays(prices, np.ones((1, len(NAMES))), 1.0, columns=NAMES)


def write_smps(folder: Path, scenarios: int) -> None:
    suppliers = "".join(f" {name} COST 1 NEED 1\n" for name in NAMES[1:])
    columns = f"COLUMNS\n reserved COST 2.0005 NEED 1\n{suppliers}"
    (folder / "a.cor").write_text(f"ROWS\n N COST\n G NEED\n{columns}RHS\n R NEED 1\nENDATA\n")
    (folder / "a.tim").write_text(f"PERIODS\n reserved COST ONE\n {NAMES[1]} NEED TWO\nENDATA\n")
    with (folder / "a.sto").open("w") as file:
        file.write("SCENARIOS\n")
        for seed in range(scenarios):
            prices = model(seed).core.cost[1:].round(6).tolist()
            file.write(f" SC S{seed} ROOT {1 / scenarios} TWO\n")
            file.writelines(map(" {} COST {}\n".format, NAMES[1:], prices))
        file.write("ENDATA\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenarios", type=int, default=8000)
    parser.add_argument("--cap", type=int, help="megabytes that a rank may hold in all")
    parser.add_argument("--file", action="store_true", help="solve SMPS files with the command")
    parser.add_argument("--nodes", action="store_true", help="with every scenario's solution")
    arguments, scratch = parser.parse_args(), tempfile.TemporaryDirectory()
    if arguments.file and not MPI.COMM_WORLD.rank:
        write_smps(Path(scratch.name), arguments.scenarios)
    pardecomp.solve(pardecomp.read("example:apl1p"))  # so that the libraries are loaded
    before = psutil.Process().memory_info()
    if arguments.cap:  # the limit is on address space, some of which is never used
        limit = before.data + arguments.cap * MB - before.rss
        resource.setrlimit(resource.RLIMIT_DATA, (limit, limit))
    if arguments.file:
        tables = ["--nodes", "--output", f"{scratch.name}/out"] * arguments.nodes
        status = "failed" if run(["solve", scratch.name, *tables]) else "optimal"
    else:
        problem = pardecomp.Problem.from_scenarios(model, range(arguments.scenarios), "reserved")
        status = pardecomp.solve(problem).status
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    if ranks := MPI.COMM_WORLD.gather((peak / MB, (peak - before.rss) / MB)):
        peak, growth = np.max(ranks, axis=0)
        print(
            f"{status}: {8 * SUPPLIERS * arguments.scenarios / MB:.0f} MB on {len(ranks)} "
            f"ranks; the largest has {peak:.0f} MB, and none grew by more than {growth:.0f}"
        )
