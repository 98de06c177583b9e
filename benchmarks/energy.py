"""Few scenarios, each a large LP: PyPSA's capacity expansions and saphir, beside HiGHS.

pardecomp's time runs from built linopy models to the result, with its own import. HiGHS gets the
extensive form ready made, and its two methods run side by side unless --in-turn is given.
"""

import json
import statistics
import sys
import tempfile
import time
import types
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from harness import PARDECOMP, Timing, header, parser, row, solve, timed, warm_up
from peers import PEER, agrees, cell

CASES = ("hydrogen", "year", "grid", "battery", "outage")
MODELS = Path(__file__).with_name("energy_models.py")


def from_built_models(name: str, years: int, threads: int, gap: float) -> None:
    """In a process of its own. The generator imports nothing of pardecomp's but its name."""
    import energy_models

    count = years or energy_models.CASES[name].years
    models = [energy_models.scenario(name, year) for year in range(count)]
    is_master = True
    if "--ranks" in sys.argv:
        from mpi4py.MPI import COMM_WORLD

        COMM_WORLD.Barrier()
        is_master = COMM_WORLD.rank == 0
    sys.modules["built"] = built = types.ModuleType("built")  # so that no model is sent to a rank
    built.models = models
    start = time.perf_counter()
    import pardecomp

    problem = pardecomp.Problem.from_scenarios(
        lambda year: sys.modules["built"].models[year], range(count), energy_models.FIRST_STAGE
    )
    result = pardecomp.solve(problem, threads=threads, gap=gap)
    assert result.status == "optimal"
    if is_master:
        print(json.dumps(result.to_dict() | {"measured": time.perf_counter() - start}))


def ours(name: str, years: int = 0, threads: int = 1, gap: float = 1e-6, ranks: int = 0) -> Timing:
    command = [sys.executable, __file__, "--one", json.dumps([name, years, threads, gap])]
    timing = timed(["mpiexec", "-n", ranks, *command, "--ranks"] if ranks else command)
    return Timing(timing.output["measured"], timing.megabytes, timing.output)


def beside_highs(name: str, own: Timing, source: list[object], limit: float, at_once: int) -> float:
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(at_once) as pool:
        timed([*PARDECOMP, "convert", *source[:1], whole := f"{scratch}/whole.mps", *source[1:]])
        peers = list(pool.map(lambda how: timed([*PEER, how, whole], limit), ("simplex", "ipm")))
    optimum = own.output["objective"]
    best = min(peers, key=lambda t: (not (t.is_cut_off or agrees(t, optimum)), t.seconds))
    ratio = f"{'> ' * best.is_cut_off}{best.seconds / own.seconds:.0f}"
    row(
        name,
        own.output["iterations"],
        f"{own.seconds:.1f} s",
        *(cell(t, optimum) for t in peers),
        ratio,
    )
    return best.seconds / own.seconds


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--limit", type=float, default=600, help="seconds until HiGHS is cut off")
    options.add_argument("--ratio", type=float, default=1e9, help="or this many times pardecomp's")
    options.add_argument("--in-turn", action="store_true")
    options.add_argument("--parts", nargs="+", default=["peers", "growth", "hourly"])
    arguments = options.parse_args()
    warm_up()

    def compare(name: str, own: Timing, *source: object) -> float:
        limit = min(arguments.limit, arguments.ratio * own.seconds)
        return beside_highs(name, own, list(source), limit, 1 if arguments.in_turn else 2)

    if "peers" in arguments.parts:
        header("case", "iterations", "pardecomp", "HiGHS simplex", "HiGHS interior", "times faster")
        ratios = [compare(n, ours(n), f"{MODELS}:problem", "--set", f"name={n}") for n in CASES]
        row("geometric mean", "", "", "", "", f"{statistics.geometric_mean(ratios):.0f}")
        saphir = arguments.smps / "saphir/saphir_50", "--maximize"
        compare("saphir_50", solve(*saphir, "--threads", 1), *saphir)
    if "growth" in arguments.parts:
        header("battery", "one", "two", "ratio")
        threads = [ours("battery", threads=count) for count in (1, 2)]
        command = f"{MODELS}:problem", "--set", "name=battery"
        for title, (one, two) in {
            "threads, from built models": [own.seconds for own in threads],
            "threads, the LPs alone": [
                own.output["seconds"]["subproblems"] + own.output["seconds"]["waiting"]
                for own in threads
            ],
            "ranks, from built models": [ours("battery", ranks=count).seconds for count in (1, 2)],
            "ranks, the whole command": [solve(*command, ranks=count).seconds for count in (1, 2)],
        }.items():
            row(title, f"{one:.2f} s", f"{two:.2f} s", f"{one / two:.2f}")
        few, many = ours("battery", years=5).seconds, ours("battery", years=50).seconds
        print(
            f"\n5 years take {few:.2f} s and 50 take {many:.2f} s, {many / few:.1f} times as long"
        )
    if "hourly" in arguments.parts:
        hourly = ours("hourly", threads=2, gap=1e-3)
        print(f"\nFive hourly years to 0.1%: {hourly.seconds:.0f} s, {hourly.megabytes:.0f} MB")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        from_built_models(*json.loads(sys.argv[2]))
    else:
        main()
