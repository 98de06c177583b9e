"""Integer recourse: pardecomp on all cores, then HiGHS's extensive form beside SCIP's Benders."""

import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from harness import PARDECOMP, Timing, header, parser, row, timed, warm_up
from peers import PEER, peer_files

GAPS = {
    **dict.fromkeys(["sslp_15_45_10", "sslp_10_50_100", "sslp_10_50_1000"], 1e-6),
    **dict.fromkeys(["dcap233_200", "dcap243_300", "dcap332_200", "dcap342_500"], 1e-3),
    "sizes10": 1e-4,
    "smkp_1": 2e-3,
}


def cell(timing: Timing) -> str:
    if timing.is_cut_off:
        return f"> {timing.seconds:.0f} s"
    return f"{timing.seconds:.1f} s" if timing.output else "fails"


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--limit", type=float, default=180, help="seconds for pardecomp")
    options.add_argument("--ratio", type=float, default=20, help="times that, for each peer")
    options.add_argument("names", nargs="*", default=list(GAPS))
    arguments = options.parse_args()
    warm_up()
    header("problem", "gap", "method", "pardecomp", "HiGHS", "SCIP Benders")
    for name in arguments.names:
        source, gap = arguments.smps / "siplib" / name, GAPS[name]
        ours = timed([*PARDECOMP, "solve", source, "--gap", gap, "--json"], arguments.limit)
        with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(2) as both:
            files, whole = peer_files(source, Path(scratch), None)
            commands = [*PEER, "choose", whole, gap], [*PEER, "scip", files, gap]
            peers = list(both.map(timed, commands, [arguments.ratio * ours.seconds] * 2))
        method = ours.output["method"] if ours.output else ""
        row(name, f"{gap:g}", method, *map(cell, (ours, *peers)))


if __name__ == "__main__":
    main()
