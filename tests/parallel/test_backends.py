import os
import re

import numpy as np
import pytest
from distributed import Client, LocalCluster
from hypothesis import given, strategies

import pardecomp
from pardecomp.parallel.balance import affordable, deal, laps, moves
from pardecomp.parallel.sums import Sum
from pardecomp.parallel.team import LocalTeam
from pardecomp.parallel.worker import Call, Order, Worker
from tests.commands import ON_RANKS, needs_mpi, run, run_json, run_on
from tests.instances import SMPS, assert_case_solved, case, needs_smps
from tests.parallel.workloads import Counters, Failing

IDENTICAL = ("lower_bound", "upper_bound", "iterations", "first_stage", "work")
SEVEN = ["example:apl1p", "--samples", 7, "--method", "lshaped", "--recourse", "trickling"]


def assert_identical_everywhere(arguments):
    alone = run_json("solve", *arguments, "--threads", 1)
    others = [(["--threads", 2], None, "local", 1), (["--workers", 2], None, "dask", 2)]
    others += [([], ranks, "mpi", ranks) for ranks in (1, 2, 3, 8)]
    for options, ranks, backend, workers in others:
        result = run_json("solve", *arguments, *options, ranks=ranks)
        assert (result["backend"], result["workers"]) == (backend, workers)
        assert [result[key] for key in IDENTICAL] == [alone[key] for key in IDENTICAL]


@needs_mpi
@pytest.mark.slow
def test_seven_scenarios_are_bit_identical_everywhere():
    assert_identical_everywhere(SEVEN)


@needs_mpi
@needs_smps
def test_ssn_is_bit_identical_everywhere():
    assert_identical_everywhere([SMPS / "sampling/ssn", "--samples", 200, "--seed", 1])


@needs_mpi
@needs_smps
@pytest.mark.parametrize("name", [pytest.param("sgpf5y5", marks=pytest.mark.slow), "pltexpA4_6"])
def test_trees_are_bit_identical_everywhere(name):
    assert_identical_everywhere([SMPS / "posts" / name, "--method", "nested"])


@needs_mpi
@pytest.mark.parametrize(
    "line",
    [
        "solve example:apl1p --method sampling --samples 50",
        "solve example:hydro --set stages=5 --samples 10 --gap 0.05",
        "solve example:apl1p --samples 7 --method hedging --max-iterations 9 --gap 0.01",
        pytest.param("solve example:apl1p --samples 7 --method lagrangian", marks=pytest.mark.slow),
        "estimate example:apl1p --samples 30 --replications 3",
    ],
)
def test_other_methods_are_bit_identical_on_ranks_and_dask(line):
    alone = run_json(*line.split(), "--threads", 1)
    for other in run_json(*line.split(), ranks=3), run_json(*line.split(), "--workers", 2):
        assert [other[key] for key in IDENTICAL] == [alone[key] for key in IDENTICAL]


@needs_mpi
def test_overlap_is_bit_identical_too():
    arguments = ["solve", "example:expansion", "--overlap", "--shards", 32]
    alone, on_ranks = run_json(*arguments), run_json(*arguments, "--dedicated-master", ranks=3)
    assert [alone[key] for key in IDENTICAL] == [on_ranks[key] for key in IDENTICAL]


@needs_mpi
@pytest.mark.parametrize("arguments", [["nowhere"], ["example:farmer", "--gap", "x"]])
def test_bad_input_under_mpi_is_reported_once(arguments):
    done = run("solve", *arguments, ranks=3)
    assert (done.returncode, done.stdout, done.stderr.count("error:")) == (2, "", 1)


@needs_mpi
def test_a_failure_on_a_worker_rank_is_reported_once():
    script = """
from pardecomp.cli import main
from pardecomp.methods.lshaped.shards import Scenarios
from pardecomp.parallel.launcher import launched_rank
if launched_rank() == 2:
    Scenarios.answer = lambda *_: 1 / 0
main()
"""
    done = run("solve", "example:apl1p", ranks=3, program=["-c", script])
    assert (done.returncode, done.stderr.count("ZeroDivisionError")) == (1, 1)


def test_without_an_mpi_library_only_mpi_is_refused():
    broken = os.environ | {"MPI4PY_LIBMPI": "/nowhere/libmpi.so"}
    assert run_json("solve", "example:apl1p", env=broken)["status"] == "optimal"
    done = run("solve", "example:apl1p", "--backend", "mpi", env=broken)
    assert (done.returncode, "MPI cannot be loaded" in done.stderr) == (2, True)


def test_a_script_without_a_main_guard_can_use_dask(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import pardecomp\n"
        "print(pardecomp.solve(pardecomp.read('example:farmer'), workers=2).backend)\n"
    )
    done = run(program=[script])
    assert (done.stdout, done.stderr) == ("dask\n", "")


def test_a_running_scheduler_is_used_and_left_running():
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster:
        result = pardecomp.solve(case("apl1p"), scheduler=cluster.scheduler_address)
        with Client(cluster) as client:
            assert client.submit(abs, -1).result() == 1
    assert (result.backend, result.workers) == ("dask", 2)
    assert_case_solved("apl1p", result)


def test_replies_come_in_the_order_asked():
    team = LocalTeam(threads=3)
    team.load(Counters(shards=9, slow_every=4))
    team.ask(1)
    assert team.lead(lambda: team.ask(1, [8, 0, 3])) == [(8, 2), (0, 2), (3, 2)]


def test_a_failing_thread_ends_the_round():
    team = LocalTeam(threads=2)
    team.load(Failing(shards=10_000, failing=3))
    with pytest.raises(pardecomp.SolverError, match="shard 3 fails"):
        team.lead(lambda: team.ask(None))


def test_shards_move_only_for_a_real_gain():
    owners = np.array([0, 0, 1, 1])
    assert moves(owners, np.array([1.0, 1.0, 0.1, 0.1]), [0, 1]).get(0) == 1
    assert moves(owners, np.array([1.0, 1.0, 1.0, 0.9]), [0, 1]) == {}


def test_helper_threads_start_no_shard_after_the_deadline():
    worker = Worker(0, threads=8)
    call = Call(Counters(shards=64), np.zeros(64, int), range(64), 1, seconds_left=-1)
    assert not any(worker.execute(call, Order()).replies.parts for _ in range(200))
    worker.close()


@given(strategies.integers(1, 70), strategies.integers(1, 9), strategies.randoms())
def test_a_sum_is_bracketed_alike_however_its_terms_are_spread(terms, workers, random):
    class Text(str):
        def __add__(self, other):
            return Text(f"({self}+{other})")

    alone, spread = Sum(terms), [Sum(terms) for _ in range(workers)]
    for place in range(terms):
        assert not alone.is_complete
        alone.add(place, Text(place))
    for place in random.sample(range(terms), terms):
        random.choice(spread).add(place, Text(place))
    for other in spread[1:]:
        spread[0].absorb(other)
    assert spread[0].total == alone.total
    assert re.findall(r"\d+", alone.total) == [str(place) for place in range(terms)]


@pytest.mark.parametrize(("shards", "workers"), [(4096, 1024), (512, 96), (64, 24), (32, 32)])
def test_every_lap_keeps_as_many_workers_busy_as_it_can(shards, workers):
    owners = deal(shards, range(workers))
    assert len(set(owners)) == workers
    for lap in np.split(owners, laps(shards)):
        assert np.bincount(lap).max() == -(-len(lap) // workers)


def test_large_shards_move_few_at_a_time():
    assert affordable([np.zeros(10), {"values": np.zeros(2**21)}]) == 1
    assert affordable([np.zeros(10)]) > 32


@pytest.mark.parametrize("backend", [ON_RANKS, "dask"])
def test_many_shards_overlap_by_default_with_the_same_bits(backend, capsys):
    code = """
import pardecomp
from pardecomp.parallel.team import Team
meanwhile, errands = Team.meanwhile, []
Team.meanwhile = lambda team, errand: meanwhile(team, lambda: errands.append(errand()))
try:
    result = pardecomp.solve(pardecomp.read("example:apl1p"), shards=256, **how)
finally:
    Team.meanwhile = meanwhile
print(result.status, result.objective.hex(), result.iterations, len(errands))
"""
    exec(code, {"how": {"threads": 2}})
    here = capsys.readouterr().out
    assert here.startswith("optimal") and int(here.split()[-1]) > 0
    assert run_on(backend, code) == here
