"""pardecomp beside HiGHS and SCIP: whole processes, one thread, the same scenarios."""

import math
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from harness import PARDECOMP, Timing, header, parser, row, solve, timed, warm_up

PEER = [sys.executable, Path(__file__).with_name("peer.py")]
INSTANCES = {
    "20term": ("sampling/20term", 1000),
    "ssn": ("sampling/ssn", 1000),
    "storm": ("sampling/storm", 1000),
    "stormG2_1000": ("posts/stormG2_1000", None),
    "4node_1024": ("felt/4node_1024", None),
    "assets_large": ("felt/assets_large", None),
}
AGREEMENT = 3e-5  # at its default tolerances HiGHS is no closer on scenarios of low probability


def convert(source: Path, target: Path, samples: int | None, seed: int = 0) -> Path:
    sample = ["--samples", str(samples), "--seed", str(seed)] if samples else []
    subprocess.run(
        [*PARDECOMP, "convert", source, target, *sample], check=True, capture_output=True
    )
    return target


def peer_files(source: Path, folder: Path, samples: int | None, seed: int = 0) -> tuple[Path, Path]:
    """SMPS files as SCIP wants them, and the extensive form."""
    files = convert(source, folder / "smps", samples, seed)
    stem = next(files.glob("*.cor")).stem
    (files / f"{stem}.smps").write_text(f"{stem}.cor\n{stem}.tim\n{stem}.sto\n")
    return files, convert(files, folder / "whole.mps", None)


def race(peers: dict[str, Path], optimum: float, limit: float) -> dict[str, Timing]:
    """Once a peer has the right answer, the others get no longer than it took."""
    timings = {}
    for name, path in peers.items():
        timings[name] = timing = timed([*PEER, name, path], limit)
        if agrees(timing, optimum):
            limit = timing.seconds
    return timings


def agrees(timing: Timing, optimum: float) -> bool:
    found = timing.output["objective"] if timing.output else math.nan
    return abs(found - optimum) <= AGREEMENT * max(1.0, abs(optimum))


def cell(timing: Timing, optimum: float) -> str:
    if timing.is_cut_off:
        return f"> {timing.seconds:.1f} s"
    if not timing.output:
        return "fails"
    wrong = f", wrong: {timing.output['objective']:.7g}" * (not agrees(timing, optimum))
    return f"{timing.seconds:.1f} s{wrong}"


def compare(name: str, ours: Timing, peers: dict[str, Path], limit: float) -> float:
    """Print one row, and return how many times faster pardecomp is than the best peer."""
    optimum = ours.output["objective"]
    timings = race(peers, optimum, limit)
    valid = [t for t in timings.values() if t.is_cut_off or agrees(t, optimum)]
    valid = valid or [
        timing for timing in timings.values() if timing.output
    ]  # the row says "wrong"
    ratio = min(timing.seconds for timing in valid) / ours.seconds
    bound = "> " * all(timing.is_cut_off for timing in valid)
    cells = (cell(timing, optimum) for timing in timings.values())
    row(name, f"{ours.seconds:.2f} s", *cells, f"{bound}{ratio:.{int(ratio < 10)}f}")
    return ratio


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--limit", type=float, default=300, help="seconds until a peer is cut off")
    options.add_argument("--ratio", type=float, default=1000, help="or this multiple of our time")
    options.add_argument("--seed", type=int, default=0, help="of the samples")
    options.add_argument("names", nargs="*", default=[*INSTANCES, "LandS"])
    arguments = options.parse_args()
    warm_up()
    header(
        "problem", "pardecomp", "SCIP Benders", "HiGHS interior", "HiGHS simplex", "times faster"
    )
    ratios = []
    for name in filter(INSTANCES.get, arguments.names):
        path, samples = INSTANCES[name]
        with tempfile.TemporaryDirectory() as scratch:
            files, whole = peer_files(arguments.smps / path, Path(scratch), samples, arguments.seed)
            ours = solve(files, "--threads", 1, repeat=arguments.repeat)
            peers = {"scip": files, "ipm": whole, "simplex": whole}
            limit = min(arguments.limit, arguments.ratio * ours.seconds)
            ratios.append(compare(name, ours, peers, limit))
    if ratios:
        row("geometric mean", "", "", "", "", f"{statistics.geometric_mean(ratios):.0f}")
    if "LandS" not in arguments.names:
        return
    with tempfile.TemporaryDirectory() as scratch:
        lands = arguments.smps / "sampling/lands_lsw"
        whole = convert(lands, Path(scratch) / "whole.mps", 10_000)
        optimum = solve(lands, "--samples", 10_000).output["objective"]
        best = min(t.seconds for t in race({"ipm": whole, "simplex": whole}, optimum, 300).values())
        ours = solve(lands, "--threads", 1, repeat=arguments.repeat)
    print(f"\nLandS: {ours.seconds:.2f} s for 1,000,000 scenarios; HiGHS {best:.2f} s for 10,000")


if __name__ == "__main__":
    main()
