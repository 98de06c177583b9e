"""Patterson's twelve instances on two ranks, and HiGHS on the Small ones' extensive forms."""

import argparse
import subprocess
import tempfile
from pathlib import Path

from harness import PARDECOMP, header, row, solve, timed, warm_up
from peers import PEER, cell

GAPS = {"Small": 1e-6, "Medium": 1e-4, "Large": 1e-2}


def highs(problem: list[str], optimum: float, limit: float) -> list[str]:
    with tempfile.TemporaryDirectory() as scratch:
        whole = Path(scratch) / "whole.mps"
        subprocess.run([*PARDECOMP, "convert", *problem, whole], check=True, capture_output=True)
        return [cell(timed([*PEER, name, whole], limit), optimum) for name in ("simplex", "ipm")]


def main() -> None:
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument(
        "sizes", nargs="*", default=[f"P{t}-{size}" for size in GAPS for t in "2345"]
    )
    options.add_argument(
        "--limit", type=float, default=600, help="seconds for HiGHS; 0 leaves it out"
    )
    options.add_argument("--ratio", type=float, default=1000, help="or this multiple of our time")
    options.add_argument("--gap", type=float, help="in place of each size's own")
    arguments = options.parse_args()
    warm_up()
    header(
        "size",
        "gap",
        "iterations",
        "seconds",
        "peak memory of a rank",
        "HiGHS simplex",
        "HiGHS interior",
    )
    for size in arguments.sizes:
        problem = ["example:portfolio", "--set", f"size={size}"]
        run = solve(*problem, "--gap", arguments.gap or GAPS[size[3:]], ranks=2)
        found, has_peer = run.output, arguments.limit and "Small" in size
        limit = min(arguments.limit, arguments.ratio * run.seconds)
        peers = highs(problem, found["objective"], limit) if has_peer else ["", ""]
        figures = (
            f"{found['gap']:.1e}",
            found["iterations"],
            f"{run.seconds:.1f}",
            f"{run.megabytes:,.0f} MB",
        )
        row(size, *figures, *peers)


if __name__ == "__main__":
    main()
