"""Draws the README's figure from the first table of docs/benchmarks.md."""

import re
from pathlib import Path

from matplotlib.figure import Figure

DOCS = Path(__file__).parents[1] / "docs"

if __name__ == "__main__":
    table = (DOCS / "benchmarks.md").read_text().split("## ")[1]
    rows = [line.strip("| ").split(" | ") for line in table.splitlines() if " s |" in line]
    figure = Figure((7.5, 3.0), layout="constrained")
    axes = figure.subplots()

    def seconds(cell: str) -> float:
        return float(re.sub(r"[^\d.]", "", cell) or "inf")  # a peer may fail

    for shift, label, color, cells in (
        (-0.2, "pardecomp", "#1f5fa8", [row[1] for row in rows]),
        (0.2, "best of HiGHS and SCIP", "#9aa3ad", [min(row[2:5], key=seconds) for row in rows]),
    ):
        places = [at + shift for at in range(len(rows))]
        bars = axes.barh(places, list(map(seconds, cells)), 0.4, color=color, label=label)
        axes.bar_label(bars, cells, padding=3, fontsize=8)
    axes.set_yticks(range(len(rows)), [row[0] for row in rows])
    axes.invert_yaxis()
    axes.margins(x=0.12)
    axes.set_xlabel("seconds on one thread; > means that the peers were cut off unfinished")
    figure.legend(frameon=False, loc="outside upper center", ncols=2)
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(DOCS / "peers.png", dpi=110)
