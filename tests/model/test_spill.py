"""With room for a few numbers only, tables and solutions go to disk, and nothing else changes."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest

import pardecomp
from pardecomp.api.convert import convert
from pardecomp.model import spill
from pardecomp.model.fingerprint import fingerprint, has_fingerprint
from pardecomp.model.uncertainty.generated import is_generated
from tests.commands import ON_RANKS, run_on

NAMES = ["x", "w", *(f"y{n}" for n in range(6))]
HEADINGS = [f"{y}:objective" for y in NAMES[2:]]
TABLE = np.random.default_rng(0).uniform(2, 3, (60, 6))


def core(*stages):
    cost, rows = [2.1, 2.05, *[1] * 6], np.ones((1, 8))
    problem = pardecomp.Problem.from_arrays(cost, rows, 1.0, columns=NAMES)
    return problem.with_stages(*stages) if stages else problem


@pytest.fixture(params=["scenarios", "tree", "csv"])
def reading(request, tmp_path):
    """Code that reads the problem."""
    if request.param == "csv":
        convert(core(), tmp_path / "core.mps")
        header = ",".join(["probability", *HEADINGS])
        table = np.column_stack([np.arange(60) / 1770, TABLE])
        np.savetxt(tmp_path / "t.csv", table, delimiter=",", header=header)
        return (
            f"pardecomp.read('{tmp_path}/core.mps', first_stage='x', scenarios='{tmp_path}/t.csv')"
        )
    paths = [[s // 5] for s in range(60)] if request.param == "tree" else None
    stages = ["x", "w"] if paths else ["x"]
    problem = core(*stages).with_scenarios(TABLE, columns=HEADINGS, paths=paths)
    convert(replace(problem, uncertainty=problem.tree()), tmp_path / "smps")
    return f"pardecomp.read('{tmp_path}/smps')"


def test_a_stored_table_is_the_plain_one(reading, monkeypatch, tmp_path):
    plain = eval(reading)
    monkeypatch.setattr(spill, "LARGE", 40)
    stored = eval(reading)
    assert is_generated(stored.levels()[-1].values) and not is_generated(plain.levels()[-1].values)
    assert stored.uncertainty.mean() == pytest.approx(plain.uncertainty.mean())
    assert has_fingerprint(stored, fingerprint(plain))
    convert(stored, tmp_path / "again")
    for copy in stored, pickle.loads(pickle.dumps(stored)), pardecomp.read(tmp_path / "again"):
        assert np.array_equal(copy.tree().levels[-1].values, plain.tree().levels[-1].values)


SOLVE = """
result = pardecomp.solve(problem, method="nested", nodes=True, costs=True, shards=6, **how)
last = result.nodes[-1]
tables = [*last.decisions.values(), *last.duals.values(), result.costs.values]
print(json.dumps([result.objective, np.array(tables).tolist()]))
"""


@pytest.mark.parametrize("backend", [ON_RANKS, "dask"])
def test_nodes_come_a_few_shards_at_a_time(reading, backend, monkeypatch, capsys):
    for large in spill.LARGE, 40:
        monkeypatch.setattr(spill, "LARGE", large)
        exec(SOLVE, {**globals(), "problem": eval(reading), "how": {}})
    plain, stored = map(json.loads, capsys.readouterr().out.splitlines())
    assert stored[0] == pytest.approx(plain[0]) and np.allclose(stored[1], plain[1])
    start = "import numpy as np, pardecomp.model.spill as spill; spill.LARGE = 40"
    assert json.loads(run_on(backend, f"{start}; problem = {reading}{SOLVE}")) == stored


def test_a_folder_that_takes_no_file_is_named(reading, monkeypatch, tmp_path):
    monkeypatch.setattr(spill, "LARGE", 40)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "missing"))
    with pytest.raises(pardecomp.InputError, match="TMPDIR"):
        eval(reading)
