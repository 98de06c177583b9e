"""The runs whose files are kept under `tests/stored`. They use the public interface alone.

`python -m tests.released.runs FOLDER` makes the files with the installed version. Do that once for
each new format version, and never change a file that is there.
"""

import json
import sys
from pathlib import Path

import numpy as np

import pardecomp
from tests import commands
from tests.released.interface import interface

INF = np.inf
GRAMS = 1e4  # in a sack


def depot(stages, *, integer=False):
    """Two goods are bought ahead, in sacks, and stored in grams. A shortage is dear."""
    columns, cost, upper, rows = [], [], [], {}
    for t in range(stages):
        for good, price in (("rye", 3e4), ("oats", 2e4)):
            buy, keep, short = (f"{what}_{good}_{t}" for what in ("buy", "keep", "short"))
            columns += [buy, keep, short]
            cost += [price * (1 + 0.6 * t), 0.11, 4 * price]
            upper += [30, INF, INF if t else 0]
            before = {f"keep_{good}_{t - 1}": 1 / GRAMS} if t else {}
            rows[f"need_{good}_{t}"] = {buy: 1, short: 1, keep: -1 / GRAMS, **before}, 0, INF
        rows[f"room_{t}"] = {f"keep_rye_{t}": 1, f"keep_oats_{t}": 1.5}, -INF, 41.5 * GRAMS
    matrix = [[terms.get(name, 0) for name in columns] for terms, _, _ in rows.values()]
    ends = np.array([own[1:] for own in rows.values()]).T
    whole = [integer and name in ("buy_rye_0", "buy_oats_0") for name in columns]
    problem = pardecomp.Problem.from_arrays(
        cost, matrix, *ends, upper=upper, integer=whole, rows=list(rows), columns=columns
    ).with_stages(*(f"*_{t}" for t in range(stages - 1)))
    for t in range(1, stages):
        problem = problem.with_scenarios({f"need_rye_{t}": [4.5, 11, 17.5, 26, 39]})
        problem = problem.with_scenarios({f"need_oats_{t}": [3, 9.5, 21, 35]})
    return problem


def mills():
    """Four mills share a supply, which is counted in grams."""
    rng = np.random.default_rng(0)
    own = np.kron(np.eye(4), np.ones((2, 3))) * rng.integers(1, 9, (8, 12))
    matrix = np.vstack([own, GRAMS * rng.integers(1, 9, (3, 12))])
    most = np.append(np.full(8, 40), np.full(3, 55 * GRAMS))
    model = pardecomp.Problem.from_arrays(-1e3 * rng.integers(1, 9, 12), matrix, row_upper=most)
    return model.with_blocks([[f"r{2 * mill}", f"r{2 * mill + 1}"] for mill in range(4)])


RUNS = {
    "lshaped": (depot(2), {"method": "lshaped", "cuts": "single"}),
    "lshaped-cvar": (depot(2), {"method": "lshaped", "cuts": "single", "cvar_weight": 0.5}),
    "lshaped-integer": (depot(2, integer=True), {"method": "lshaped", "cuts": "single"}),
    "lshaped-merged": (depot(3), {"method": "lshaped", "cuts": "single"}),
    "dantzig-wolfe": (depot(2), {"method": "dantzig-wolfe", "cuts": "single"}),
    "dantzig-wolfe-tree": (depot(3), {"method": "dantzig-wolfe"}),
    "dantzig-wolfe-blocks": (mills(), {}),
    "nested": (depot(3), {"method": "nested"}),
    "nested-aggregate": (depot(3), {"method": "nested", "aggregate": 2}),
    "myopic": (depot(3), {"method": "myopic"}),
    "sddp": (depot(3), {"method": "sddp", "gap": 1e-6}),
    "sampling": (depot(2), {"method": "sampling", "samples": 200}),
    "lagrangian": (depot(2), {"method": "lagrangian"}),
    "subgradient": (depot(2), {"method": "lagrangian", "subgradient": True, "gap": 1e-2}),
    "hedging": (depot(2), {"method": "hedging", "gap": 1e-3}),
    "estimate": (depot(2), {"samples": 30, "replications": 6}),
}


def run(name, **more):
    problem, options = RUNS[name]
    function = pardecomp.estimate if name == "estimate" else pardecomp.solve
    return function(problem, threads=1, **options, **more)


def store(folder):
    """Each checkpoint is from two iterations before the end."""
    (folder / "checkpoints").mkdir(parents=True, exist_ok=True)
    facts = {}
    for name in RUNS:
        whole = run(name)
        path, count = folder / "checkpoints" / name, max(1, whole.iterations - 2)
        cut = run(name, checkpoint=path, max_iterations=count).to_dict()
        facts[name] = {key: cut[key] for key in ("lower_bound", "upper_bound", "first_stage")}
        facts[name] |= {"status": whole.status, "objective": whole.objective}
    pardecomp.solve(depot(2), method="lshaped", nodes=True, output=folder / "result")
    policy = pardecomp.solve(depot(3), method="sddp", gap=1e-6, output=folder / "trained").policy
    facts["policy"] = policy.decide(1, {"keep_rye_0": 2e4, "keep_oats_0": 5e4}, outcome=6)
    study = commands.run_json("scaling", "example:apl1p", "--backend", "local")
    for name, content in {"facts": facts, "scaling": study, "interface": interface()}.items():
        (folder / f"{name}.json").write_text(json.dumps(content, indent=1) + "\n")


if __name__ == "__main__":
    store(Path(sys.argv[1]))
