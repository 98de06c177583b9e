import errno
import json
import os
import random
import signal
import subprocess
import time

import numpy as np
import pytest

import pardecomp
from pardecomp.formats.archive import read_archive, write_archive
from pardecomp.lp.solver import Solver
from pardecomp.methods.nested import start as nested_start
from tests.commands import command, needs_mpi, run_json
from tests.instances import assert_case_solved, case
from tests.methods.test_dual import flows

HYDRO = "example:hydro --set stages=5 --set reservoirs=3 --samples 6"
LONG = {
    "lshaped": "example:expansion --set periods=4 --cuts single --stabilize in-out",
    "nested": f"{HYDRO} --method nested",
    "sddp": f"{HYDRO} --method sddp --gap 1e-6",
}


def saved_bounds(path):
    return read_archive(path, "checkpoint").arrays["run/bounds"][:2]


def start(line, path, **how):
    arguments = [*line.split(), "--checkpoint", path, "--resume", "--json"]
    return subprocess.Popen(
        command("solve", *arguments, **how),
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def wait_for_a_save(path, process):
    before = path.exists() and path.stat().st_mtime_ns
    while process.poll() is None and before == (path.exists() and path.stat().st_mtime_ns):
        time.sleep(0.002)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("apl1p", {"method": "lshaped", "cuts": "single"}),
        ("apl1p", {"method": "dantzig-wolfe", "cuts": "single"}),
        ("deep-feasibility", {"method": "nested"}),
        ("deep-feasibility", {"method": "nested", "aggregate": 2}),
        ("farmer-max", {"method": "lagrangian"}),
        ("farmer-max", {"method": "lagrangian", "subgradient": True, "gap": 1e-3}),
        ("farmer-max", {"method": "hedging", "gap": 1e-4}),
        ("farmer-max", {"method": "myopic"}),
        ("apl1p", {"method": "sddp", "gap": 1e-6}),
        ("apl1p", {"method": "sampling", "samples": 200}),
        ("flows", {}),
    ],
)
def test_every_method_resumes(tmp_path, name, options):
    problem = (
        flows(30).with_blocks([f"node{k}_*" for k in range(30)]) if name == "flows" else case(name)
    )
    whole, saving = (
        pardecomp.solve(problem, **options),
        {"checkpoint": tmp_path / "saved", "resume": True},
    )
    first = pardecomp.solve(
        problem, max_iterations=max(1, whole.iterations - 2), **options, **saving
    )
    kept = pardecomp.solve(problem, time_limit=0, **options, **saving)
    assert kept.lower_bound >= first.lower_bound
    assert kept.upper_bound <= first.upper_bound
    second = pardecomp.solve(problem, threads=1, **options, **saving)
    assert second.status == whole.status
    assert second.objective == pytest.approx(
        whole.objective, rel=2 * options.get("gap", 1e-2 if whole.interval else 1e-6)
    )
    if options.get("cuts") or options.get("method") == "sddp":
        assert second.iterations < whole.iterations


def test_replications_are_not_solved_twice(tmp_path):
    options = {"samples": 30, "replications": 6, "checkpoint": tmp_path / "saved", "resume": True}
    assert (
        pardecomp.estimate(case("apl1p"), max_iterations=4, **options).status == "iteration_limit"
    )
    result = pardecomp.estimate(case("apl1p"), **options)
    assert (result.status, result.iterations) == ("converged", 2)


@needs_mpi
@pytest.mark.parametrize("method", LONG)
@pytest.mark.parametrize("kills", [1, pytest.param(17, marks=pytest.mark.slow)])
def test_a_killed_master_loses_nothing(tmp_path, method, kills):
    path, chance, line = (
        tmp_path / "saved",
        random.Random(kills),
        f"{LONG[method]} --checkpoint-every 0",
    )
    whole, lower, killed = run_json("solve", *LONG[method].split()), -np.inf, 0
    while killed < kills:
        with start(line, path) as process:
            wait_for_a_save(path, process)
            time.sleep(chance.uniform(0, whole["seconds"]["subproblems"] / 8))
            process.kill()
        assert saved_bounds(path)[0] >= lower
        lower, killed = saved_bounds(path)[0], killed + (process.returncode == -signal.SIGKILL)
        if process.returncode == 0:
            path.unlink()
            lower = -np.inf
    result = run_json("solve", *line.split(), "--checkpoint", path, "--resume", ranks=3)
    assert result["lower_bound"] >= min(lower, result["upper_bound"])  # they may cross by rounding
    assert result["objective"] == pytest.approx(whole["objective"], rel=2e-6)


def test_signals_save(tmp_path):
    path, line = (
        tmp_path / "saved",
        "example:expansion --set periods=60 --cuts single --stabilize none",
    )
    with start(line, path) as process:
        wait_for_a_save(path, process)
        process.send_signal(signal.SIGUSR1)
        wait_for_a_save(path, process)
        assert process.poll() is None
        process.terminate()
        out, err = process.communicate()
    assert (process.returncode, "starts afresh" in err) == (143, True)
    assert saved_bounds(path)[1] == json.loads(out)["upper_bound"]


@needs_mpi
def test_a_rank_that_dies_ends_the_job_and_leaves_the_checkpoint(tmp_path):
    script = """
import os, signal
from pardecomp.cli import main
from pardecomp.methods.lshaped.shards import Scenarios
from pardecomp.parallel.launcher import launched_rank
answer, calls = Scenarios.answer, []
def dying(*arguments):
    calls.append(1)
    return os.kill(os.getpid(), signal.SIGKILL) if len(calls) > 40 else answer(*arguments)
if launched_rank() == 1:
    Scenarios.answer = dying
main()
"""
    with start(LONG["lshaped"], tmp_path / "saved", ranks=2, program=["-c", script]) as process:
        process.communicate(timeout=60)
    assert process.returncode != 0
    assert np.isfinite(saved_bounds(tmp_path / "saved")[1])


@pytest.mark.parametrize(
    ("damage", "change", "cause"),
    [
        (lambda data: data[: len(data) // 2], {}, "damaged"),
        (lambda data: data[:900] + bytes(40) + data[940:], {}, "damaged"),
        (lambda data: b"my notes", {"resume": False}, "no checkpoint of pardecomp"),
        (bytes, {"maximize": True}, "another problem"),
        (bytes, {"cuts": 3}, "saved with --cuts auto"),
    ],
)
def test_a_wrong_file_is_refused_and_left_untouched(tmp_path, damage, change, cause):
    path = tmp_path / "saved"
    pardecomp.solve(case("apl1p"), checkpoint=path, max_iterations=2)
    path.write_bytes(data := damage(path.read_bytes()))
    with pytest.raises(pardecomp.InputError, match=cause):
        pardecomp.solve(case("apl1p"), **{"checkpoint": path, "resume": True} | change)
    assert path.read_bytes() == data


def test_a_run_without_resume_moves_the_old_file_aside(tmp_path):
    pardecomp.solve(case("apl1p"), checkpoint=tmp_path / "saved")
    before = (tmp_path / "saved").read_bytes()
    pardecomp.solve(case("apl1p"), checkpoint=tmp_path / "saved", max_iterations=1)
    assert (tmp_path / "saved.old").read_bytes() == before


def test_a_full_disk_keeps_the_last_checkpoint_and_the_run(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    saving = {"checkpoint": tmp_path / "saved", "resume": True}
    pardecomp.solve(case("apl1p"), max_iterations=1, **saving)
    before = (tmp_path / "saved").read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.warns(pardecomp.InputWarning, match="No space left"):
        assert_case_solved("apl1p", pardecomp.solve(case("apl1p"), **saving))
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


def failing(monkeypatch, fails):
    run, calls = Solver._run, []
    monkeypatch.setattr(
        Solver, "_run", lambda self: None if calls.append(1) or fails(len(calls)) else run(self)
    )


@pytest.mark.parametrize("method", ["lshaped", "nested"])
def test_highs_fails_on_chosen_calls(monkeypatch, capsys, method):
    failing(monkeypatch, lambda call: call % 7 < 3)
    assert_case_solved(
        "farmer-max", pardecomp.solve(case("farmer-max"), method=method, threads=1, log=True)
    )
    assert "HiGHS was retried" in capsys.readouterr().err


def test_an_lp_that_always_fails_is_named_and_the_bounds_survive(monkeypatch, tmp_path):
    failing(monkeypatch, lambda call: call > 1500)
    result = pardecomp.solve(
        case("apl1p"), recourse="highs", threads=1, checkpoint=tmp_path / "saved"
    )
    assert (result.status, result.cause.split()[0]) == ("stalled", "scenario")
    assert result.lower_bound < 24642.32 < result.objective == saved_bounds(tmp_path / "saved")[1]


def shortage():
    names = {"rows": ["d"], "columns": ["x", "y"]}
    return pardecomp.Problem.from_arrays([1, 3], [[1, 1]], [0], **names).with_stages("x")


def test_a_rare_change_of_a_distribution_is_another_problem(tmp_path):
    def problem(peak):
        return shortage().with_distribution("d", lambda g: peak if g.random() < 0.02 else 1.0)

    how = {"samples": 300, "checkpoint": tmp_path / "saved", "resume": True}
    pardecomp.solve(problem(100), **how)
    with pytest.raises(pardecomp.InputError, match="another problem"):
        pardecomp.solve(problem(9000), **how)


def test_cuts_of_a_sample_are_not_resumed_on_the_whole(tmp_path):
    problem, saved = shortage().with_scenarios({"d": np.arange(100.0)}), tmp_path / "saved"
    trained = pardecomp.solve(problem, method="sddp", samples=3, seed=1)
    assert trained.is_sample
    pardecomp.solve(problem, policy=trained.policy, checkpoint=saved)
    with pytest.raises(pardecomp.InputError, match="saved by sddp on 3 "):
        pardecomp.solve(problem, method="sddp", checkpoint=saved, resume=True)


def test_bounds_that_cross_prove_nothing(tmp_path):
    how = {"method": "lshaped", "checkpoint": tmp_path / "saved", "resume": True}
    pardecomp.solve(case("induced"), **how)
    archive = read_archive(how["checkpoint"], "checkpoint")
    archive.arrays["run/bounds"][0] += 1
    write_archive(how["checkpoint"], "checkpoint", archive)
    result = pardecomp.solve(case("induced"), **how)
    assert (result.status, "cross" in result.cause) == ("stalled", True)


@pytest.mark.parametrize("is_stated", [True, False])
def test_a_tree_resumes_on_the_shards_that_it_was_saved_with(tmp_path, monkeypatch, is_stated):
    """Format 1 does not state their number, and had a finer rule for it."""
    problem, path = (
        pardecomp.read("example:portfolio", set={"size": "P4-Small"}),
        tmp_path / "saved",
    )
    with monkeypatch.context() as patch:
        patch.setattr(nested_start, "_OVERHEAD", 4)
        patch.setattr(nested_start, "_LEAST_WORK", 1)
        first = pardecomp.solve(problem, checkpoint=path, max_iterations=2)
    archive = read_archive(path, "checkpoint")
    assert archive.arrays["shards/count"] == 32
    if not is_stated:
        del archive.arrays["shards/count"]
        write_archive(path, "checkpoint", archive)
    second = pardecomp.solve(problem, checkpoint=path, resume=True, max_iterations=1)
    assert second.gap < first.gap / 2
    assert read_archive(path, "checkpoint").arrays["shards/count"] == 32
