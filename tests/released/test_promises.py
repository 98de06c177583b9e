"""A released version's programs keep working, and its files still open."""

import json
import math
import shutil
from pathlib import Path

import pytest

import pardecomp
from tests.instances import case
from tests.released.interface import interface
from tests.released.runs import RUNS, depot, run

VERSIONS = sorted((Path(__file__).parents[1] / "stored").iterdir())
STABILIZED = [
    name for name in RUNS if name.startswith(("lshaped", "dantzig")) and "tree" not in name
]
SAVE_WORK = [*STABILIZED, "dantzig-wolfe-tree", "nested", "nested-aggregate", "sddp", "estimate"]


@pytest.fixture(params=VERSIONS, ids=lambda folder: folder.name)
def stored(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "stored")


def facts(stored, name):
    return json.loads((stored / "facts.json").read_text())[name]


def test_nothing_public_is_gone(stored):
    then, now = json.loads((stored / "interface.json").read_text()), interface()
    gone = {key: set(words) - set(now.get(key, ())) for key, words in then.items()}
    assert {key: words for key, words in gone.items() if words} == {}


@pytest.mark.parametrize("name", RUNS)
def test_a_checkpoint_resumes(stored, name):
    then, how = facts(stored, name), {"checkpoint": stored / "checkpoints" / name, "resume": True}
    shutil.copy(how["checkpoint"], spare := stored / "spare")
    kept = run(name, time_limit=0, checkpoint=spare, resume=True)
    slack = 1e-9 * abs(then["objective"])
    assert kept.lower_bound >= (then["lower_bound"] or -math.inf) - slack
    assert kept.upper_bound <= (then["upper_bound"] or math.inf) + slack
    if kept.upper_bound == then["upper_bound"] and name != "estimate":
        assert kept.first_stage == pytest.approx(then["first_stage"])

    result, gap = run(name, **how), RUNS[name][1].get("gap", 1e-6)
    assert result.status == then["status"]
    is_rough = name in ("sampling", "estimate", "myopic")
    assert result.objective == pytest.approx(then["objective"], rel=0.02 if is_rough else 2 * gap)


@pytest.mark.parametrize("name", SAVE_WORK)
def test_a_checkpoint_saves_iterations(stored, name):
    """A stabiliser starts afresh, and on runs this short its luck can outweigh the cuts."""
    plain = {"stabilize": "none"} if name in STABILIZED else {}
    resumed = run(name, checkpoint=stored / "checkpoints" / name, resume=True, **plain)
    assert resumed.iterations < run(name, **plain).iterations


def test_a_result_folder_gives_its_decision(stored):
    then = json.loads((stored / "result/result.json").read_text())
    for name in ("result.json", "first_stage.csv"):
        found = pardecomp.evaluate(depot(2), stored / "result" / name)
        assert found.mean == pytest.approx(then["objective"])


def test_a_policy_decides_simulates_and_trains_on(stored):
    optimum = facts(stored, "sddp")["objective"]
    policy = pardecomp.Policy.load(stored / "trained", depot(3))
    decided = policy.decide(1, {"keep_rye_0": 2e4, "keep_oats_0": 5e4}, outcome=6)
    assert decided == pytest.approx(facts(stored, "policy"), abs=1e-6)
    assert pardecomp.evaluate(depot(3), policy=policy).mean == pytest.approx(optimum, rel=0.03)
    trained = pardecomp.solve(depot(3), policy=stored / "trained/policy.npz", gap=1e-6)
    assert trained.history[0].lower_bound == pytest.approx(optimum)


def test_a_scaling_study_is_drawn(stored):
    study = json.loads((stored / "scaling.json").read_text())
    drawn = [list(line.get_ydata()) for line in pardecomp.plot(study).axes[0].lines]
    assert [own["speedup"] for own in study["runs"]] in drawn


@pytest.mark.parametrize("name", ["checkpoint", "policy.npz"])
def test_feasibility_cuts_of_format_1_still_hold(tmp_path, name):
    path = shutil.copy(VERSIONS[0] / name, tmp_path)
    how = {"checkpoint": path, "resume": True} if name == "checkpoint" else {"policy": path}
    result = pardecomp.solve(case("deep-feasibility"), gap=1e-6, **how)
    assert result.history[0].lower_bound == pytest.approx(140.3)
