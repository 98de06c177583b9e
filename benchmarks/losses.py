"""Public problems that take HiGHS over a second, and pardecomp longer. One thread each."""

import csv
import tempfile
from pathlib import Path

from harness import PARDECOMP, header, parser, row, timed, warm_up
from peers import PEER


def main() -> None:
    folder = parser(__doc__).parse_args().smps
    with (folder / "expected.tsv").open() as file:
        instances = [own for own in csv.DictReader(file, delimiter="\t") if own["objective"]]
    warm_up()
    header("problem", "pardecomp", "HiGHS simplex", "HiGHS interior")
    right = 0
    for known in instances:
        name, optimum = next(iter(known.values())), float(known["objective"])
        ours = timed([*PARDECOMP, "solve", folder / name, "--threads", 1, "--json"], 120)
        miss = abs(ours.output["objective"] - optimum) if ours.output else float("inf")
        right += miss <= float(known["tolerance"]) * max(1, abs(optimum))
        if ours.seconds <= 1:
            continue
        with tempfile.TemporaryDirectory() as scratch:
            whole = Path(scratch) / "whole.mps"
            if timed([*PARDECOMP, "convert", folder / name, whole], 10).is_cut_off:
                row(name, f"{ours.seconds:.2f} s", "over 10 s to write", "")
                continue
            peers = [timed([*PEER, how, whole], ours.seconds) for how in ("simplex", "ipm")]
        cells = (f"{own.seconds:.2f} s" if own.output else "longer" for own in peers)
        row(name, f"{ours.seconds:.2f} s", *cells)
    print(f"\n{right} of {len(instances)} reach the known optimum")


if __name__ == "__main__":
    main()
