"""Large tables stay where they were built, or go only to the shards that need them."""

import json
import pickle

import numpy as np
import pytest

import pardecomp
from pardecomp.model.fingerprint import fingerprint, has_fingerprint
from pardecomp.model.uncertainty.factors import Discrete
from pardecomp.model.uncertainty.outcomes import Outcomes
from pardecomp.model.uncertainty.sampling import Sample
from pardecomp.modelling.owned import Workshop
from tests.commands import ON_RANKS, run_on

MODEL = """
import os, numpy as np, pardecomp, pardecomp.solving.building
pardecomp.solving.building.LARGE_TABLE = 100
NAMES = ["x", *(f"y{n}" for n in range(30))]

def build(seed):
    with open(LOG, "a") as log:
        print(seed, file=log)
    random = np.random.default_rng(seed if IS_PURE else None)
    cost, demand = np.append(2.01, random.uniform(2, 3, 30)), random.uniform(1, 2)
    return pardecomp.Problem.from_arrays(cost, np.ones((1, 31)), demand, columns=NAMES)

problem = pardecomp.Problem.from_scenarios(build, range(200), "x")
"""
SOLVE = """
first = pardecomp.solve(problem, method="lshaped", cvar_weight=0.3, costs=True, **how)
builds = len(open(LOG).readlines())
again = pardecomp.evaluate(problem, first, **how)
found = [first.objective, first.lower_bound, list(first.costs.values), again.objective]
print(json.dumps([found, builds]))
"""


def model(tmp_path, *, is_pure=True):
    return f"LOG, IS_PURE = {str(tmp_path / 'log')!r}, {is_pure}\n{MODEL}"


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.setattr("pardecomp.solving.building.LARGE_TABLE", 0)  # and so it is restored
    (tmp_path / "here").mkdir()
    names = {"json": json, "how": {}}
    exec(model(tmp_path / "here"), names)
    return names


@pytest.mark.parametrize("backend", [ON_RANKS, "dask"])
def test_owned_scenarios_give_the_same_bits_and_are_built_once(tmp_path, here, backend):
    exec(SOLVE, here)
    found, builds = json.loads(run_on(backend, model(tmp_path) + SOLVE))
    assert found == here["found"]
    assert here["builds"] == 200
    assert builds < 215


@pytest.mark.parametrize("backend", [ON_RANKS, "dask"])
def test_a_function_that_draws_afresh_each_time_is_not_called_again(tmp_path, backend):
    (_, _, costs, mean), _ = json.loads(run_on(backend, model(tmp_path, is_pure=False) + SOLVE))
    assert mean == pytest.approx(np.mean(costs))
    assert len((tmp_path / "log").read_text().split()) <= 203


def test_a_function_that_has_travelled_keeps_the_values_that_it_read():
    def build(demand):
        return pardecomp.Problem.from_arrays([price], [[1.0]], demand)

    price, workshop = 2.0, Workshop(build)
    pickle.dumps(workshop)
    price = 3.0
    assert workshop.model(("first", 1.0)).core.cost.tolist() == [2.0]


def test_a_lost_workers_scenarios_are_built_again(tmp_path, here):
    code = """
def kill(record):
    if record.iteration == 1:
        os.kill(next(iter(how["client"].run(os.getpid).values())), 9)
print(pardecomp.solve(problem, method="lshaped", callback=kill, **how).objective)
"""
    whole = pardecomp.solve(here["problem"], method="extensive").objective
    assert float(run_on("dask", model(tmp_path) + code)) == pytest.approx(whole, rel=2e-6)
    assert len((tmp_path / "log").read_text().split()) > 280


def test_a_built_table_is_the_plain_one_and_is_known_by_its_fingerprint(here, monkeypatch):
    built = here["problem"]
    assert built.scenarios == 200
    monkeypatch.setattr("pardecomp.solving.building.LARGE_TABLE", 10**9)
    plain = pardecomp.Problem.from_scenarios(here["build"], range(200), "x")
    assert np.array_equal(built.tree().levels[1].values, plain.tree().levels[1].values)
    assert built.uncertainty.mean() == pytest.approx(plain.uncertainty.mean())
    assert fingerprint(built) != fingerprint(plain)
    assert has_fingerprint(built, fingerprint(plain))


@pytest.mark.parametrize("sample", [None, Sample(500, 1, "latin-hypercube")])
def test_a_shard_is_sent_its_own_rows_only(here, sample):
    entries, random = here["problem"].uncertainty.entries, np.random.default_rng(0)
    large = Discrete("", 1, 0, entries[1:], random.random((4000, 30)), np.full(4000, 1 / 4000))
    small = Discrete("", 1, 1, entries[:1], random.random((3, 1)), np.ones(3) / 3)
    outcomes = Outcomes((large, small), sample)
    sent = pickle.dumps(outcomes.narrowed(100, 200))
    assert len(sent) < large.values.nbytes / 10
    assert all(map(np.array_equal, pickle.loads(sent).take(100, 200), outcomes.take(100, 200)))


@pytest.mark.parametrize("backend", [ON_RANKS, "dask"])
def test_a_dealt_tree_gives_the_same_bits(backend, capsys):
    code = """
import numpy as np, pardecomp
names, random = ["x", "w", *(f"y{n}" for n in range(700))], np.random.default_rng(0)
cost = [2.002, 2.001, *[1] * 700]
problem = pardecomp.Problem.from_arrays(cost, np.ones((1, 702)), 1.0, columns=names)
problem = problem.with_stages("x", "w").with_scenarios(
    random.uniform(2, 3, (100, 700)),
    columns=[f"{y}:objective" for y in names[2:]],
    paths=[[s // 5] for s in range(100)],
)
print(pardecomp.solve(problem, method=METHOD, **how).objective.hex())
"""
    for method in "nested", "extensive":
        exec(code, {"how": {}, "METHOD": method})
    nested, whole = capsys.readouterr().out.split()
    assert run_on(backend, "METHOD = 'nested'" + code).strip() == nested
    assert float.fromhex(nested) == pytest.approx(float.fromhex(whole), rel=1e-6)
