"""Speedup on two cores, its projection, growth with the scenario count, and start-up."""

import os
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from harness import PARDECOMP, header, median, parser, row, solve, timed, warm_up

HYDRO = ["example:hydro", "--set", "stages=120", "--set", "reservoirs=4", "--samples", 50]
STUDIES = {
    "ssn-20000": ["1,2,64", "sampling/ssn", "--samples", 20_000],
    "ssn-100000": ["1,64", "sampling/ssn", "--samples", 100_000],
    "storm-100000": ["1,64", "sampling/storm", "--samples", 100_000],
    "P5-Medium": ["1,2", "example:portfolio", "--set", "size=P5-Medium", "--gap", 1e-4],
    "P5-Large": ["1,64", "example:portfolio", "--set", "size=P5-Large", "--gap", 1e-2],
    "hydro": ["1,2,16", *HYDRO],
}


def speedups(ssn: object, repeat: int) -> None:
    """The two sides of each ratio take turns, so that a slow spell of the machine hits both."""
    header("ssn", "samples", "one", "two", "speedup")
    for name, samples, rounds, run in (
        ("MPI ranks", 5000, repeat, lambda n, *a: solve(*a, ranks=n)),
        ("threads", 5000, repeat, lambda n, *a: solve(*a, "--threads", n)),
        ("Dask workers", 20_000, 1, lambda n, *a: solve(*a, "--backend", "dask", "--workers", n)),
    ):
        pairs = [[run(n, ssn, "--samples", samples) for n in (1, 2)] for _ in range(rounds)]
        one, two = (median(list(side)).seconds for side in zip(*pairs, strict=True))
        row(name, f"{samples:,}", f"{one:.1f} s", f"{two:.1f} s", f"{one / two:.2f}")


def study(name: str, smps: Path) -> None:
    """Real ranks, crowded on the cores if need be, and the projections that follow."""
    ranks, problem, *options = STUDIES[name]
    source = problem if ":" in problem else smps / problem
    command = ["scaling", source, *options, "--backend", "mpi", "--workers", ranks, "--json"]
    found = timed([*PARDECOMP, *command]).output
    header(f"{name}: ranks", "seconds", "efficiency", "master", "basis")
    for point in (*found["runs"], *found["projections"]):
        if point["workers"] <= 256:
            shares = (f"{own:.0%}" for own in (point["efficiency"], point["shares"]["master"]))
            row(
                point["workers"], f"{point['seconds']:.2f}", *shares, point.get("basis", "measured")
            )


def pairs(smps: Path) -> None:
    """Beside each speedup, what the cores allow: that of two separate runs at once."""
    header("two ranks", "one", "two", "speedup", "two runs at once", "ceiling")
    for name in ("ssn-20000", "P5-Medium", "hydro"):
        _, problem, *options = STUDIES[name]
        source = problem if ":" in problem else smps / problem
        command = [*PARDECOMP, "solve", source, *options, "--threads", 1, "--json"]
        runs = [timed(["mpiexec", "-n", ranks, *command]) for ranks in (1, 2)]
        with ThreadPoolExecutor(2) as both:
            runs += both.map(timed, [command] * 2)
        one, two, *rivals = (run.output["seconds"]["total"] for run in runs)
        shared = sum(rivals) / 2
        times = [f"{own:.1f} s" for own in (one, two, shared)]
        row(name, *times[:2], f"{one / two:.2f}", times[2], f"{2 * one / shared:.2f}")


def weak(ssn: object) -> None:
    command = ["scaling", ssn, "--samples", 2000, "--weak", "--backend", "mpi"]
    found = timed([*PARDECOMP, *command, "--workers", "1,2,16", "--json"]).output
    header("ssn, 2,000 samples a rank", "seconds", "efficiency", "basis")
    for point in (*found["runs"][:2], *found["projections"]):
        shown = f"{point['seconds']:.2f}", f"{point['efficiency']:.0%}"
        row(point["workers"], *shown, point.get("basis", "measured"))


def crowd(term: object) -> None:
    header("20term, ranks", "seconds", "same bits", "")
    one, many = (solve(term, "--samples", 20_000, ranks=ranks) for ranks in (1, 96))
    is_same = all(one.output[key] == many.output[key] for key in ("lower_bound", "first_stage"))
    row(1, f"{one.seconds:.1f}", "", "")
    row(96, f"{many.seconds:.1f}", is_same, f"{many.seconds / one.seconds:.2f} times")


def growth(storm: object) -> None:
    header("storm, samples", "seconds", "peak memory")
    for samples in (10_000, 100_000):
        run = solve(storm, "--samples", samples, "--threads", 1)
        row(f"{samples:,}", f"{run.seconds:.1f}", f"{run.megabytes:.0f} MB")


def start_up(repeat: int) -> None:
    header("start-up", "seconds")
    row("`solve example:farmer`", f"{solve('example:farmer', repeat=repeat).seconds:.2f}")
    with tempfile.TemporaryDirectory() as empty:
        os.environ["PARDECOMP_CACHE"] = empty
        row("`solve example:apl1p`, compiling the kernel", f"{solve('example:apl1p').seconds:.1f}")
        warm_up()
        row("`solve example:apl1p` again", f"{solve('example:apl1p', repeat=repeat).seconds:.2f}")


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("parts", nargs="*", help="all by default")
    arguments = options.parse_args()
    sampled = arguments.smps / "sampling"
    parts = {
        "speedups": partial(speedups, sampled / "ssn", arguments.repeat),
        **{name: partial(study, name, arguments.smps) for name in STUDIES},
        "pairs": partial(pairs, arguments.smps),
        "weak": partial(weak, sampled / "ssn"),
        "crowd": partial(crowd, sampled / "20term"),
        "growth": partial(growth, sampled / "storm"),
        "start-up": partial(start_up, arguments.repeat),
    }
    warm_up()
    for name in arguments.parts or parts:
        parts[name]()
