"""The Brazilian hydro-thermal system of Shapiro, Tekaya, da Costa and Soares (2013), by stage.

The folder holds the CSV files of msppy's example `hydro_thermal`, by Lingquan Ding.
"""

import argparse
from pathlib import Path

import highspy
import numpy as np
from harness import header, row

import pardecomp

RUNS = {3: (1e-6, 60), 12: (0.01, 60), 120: (0.03, 600)}  # the gap and the seconds


def brazil(folder: Path, stages: int) -> pardecomp.Problem:
    def table(name: str, delimiter: str = ",") -> np.ndarray:
        cells = np.genfromtxt(folder / f"{name}.csv", delimiter=delimiter, encoding="utf-8-sig")
        return cells[1:, 1:]

    lakes, first_inflows, turbines = np.split(table("hydro"), 3)
    demand, tiers, lines, tolls = map(table, ("demand", "deficit", "exchange", "exchange_cost"))
    plants = [table(f"thermal_{region}") for region in range(4)]
    years = np.stack([table(f"hist_{region}", ";") for region in range(4)], axis=-1)
    years = years[~np.isnan(years).any(axis=(1, 2))]

    def month(t: int, inflows: np.ndarray) -> highspy.Highs:
        m = highspy.Highs()
        m.silent()
        pairs = map(tuple, np.argwhere(lines > 0))
        flows = {at: m.addVariable(ub=lines[at], obj=tolls[at]) for at in pairs}
        net = [
            sum(f * (int(b == n) - int(a == n)) for (a, b), f in flows.items()) for n in range(5)
        ]
        for r, load in enumerate(demand[t % 12]):
            old, stored = (
                m.addVariable(name=f"old{r}"),
                m.addVariable(ub=lakes[r, 0], name=f"stored{r}"),
            )
            hydro, spill = m.addVariable(ub=turbines[r, 0]), m.addVariable(obj=0.001)
            supply = [m.addVariable(least, most, cost) for least, most, cost in plants[r]]
            supply += [m.addVariable(ub=share * load, obj=cost) for cost, share in tiers]
            m.addConstr(stored + hydro + spill - old == inflows[r], name=f"water{r}")
            m.addConstr(hydro + m.qsum(supply) + net[r] == load, name=f"demand{r}")
        m.addConstr(net[4] == 0, name="hub")
        return m

    return pardecomp.Problem.from_stages(
        month,
        stages,
        [(f"old{r}", f"stored{r}", lakes[r, 1]) for r in range(4)],
        outcomes=lambda t: years[:, t % 12] if t else [first_inflows[:, 1]],
        discount=0.9906,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("stages", type=int, nargs="*", default=list(RUNS))
    arguments = parser.parse_args()
    header("stages", "status", "bound", "gap", "iterations", "building", "solving")
    for stages in arguments.stages:
        gap, limit = RUNS[stages]
        result = pardecomp.solve(
            brazil(arguments.folder, stages), gap=gap, time_limit=limit, log=True
        )
        seconds = result.seconds.read, result.seconds.total - result.seconds.read
        figures = f"{result.lower_bound:,.0f}", f"{result.gap:.2g}", result.iterations
        row(stages, result.status, *figures, *(f"{own:.1f} s" for own in seconds))
