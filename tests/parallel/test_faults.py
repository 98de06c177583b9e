import json
import os
import shutil
import signal

import pytest
from distributed import Client, LocalCluster

import pardecomp
from pardecomp.errors import CutShortError
from pardecomp.parallel.dask import DaskTeam
from tests.commands import needs_mpi, run, run_json
from tests.parallel.workloads import Echoes

HYDRO = {"stages": 5, "reservoirs": 2}


@pytest.fixture(scope="module")
def client():
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster) as own,
    ):
        yield own


@pytest.mark.parametrize(("method", "victims"), [("lshaped", 1), ("nested", 2)])
def test_a_killed_dask_workers_shards_are_rebuilt(client, capsys, method, victims):
    def kill(record):
        for pid in list(client.run(os.getpid).values())[:victims]:
            os.kill(pid, signal.SIGKILL)

    client.wait_for_workers(2)
    problem, options = pardecomp.read("example:hydro", set=HYDRO), {"samples": 4, "method": method}
    result = pardecomp.solve(
        problem, client=client, callback=lambda r: r.iteration == 1 and kill(r), log=True, **options
    )
    assert (result.status, result.backend) == ("optimal", "dask")
    assert result.objective == pytest.approx(
        pardecomp.solve(problem, **options).objective, rel=2e-6
    )
    assert "A worker was lost" in capsys.readouterr().err
    assert client.submit(abs, -1).result() == 1


def test_prices_survive_a_lost_worker_whose_successor_skips_the_script(tmp_path):
    (path := tmp_path / "script.py").write_text("""
import os, signal, pardecomp
from pardecomp.methods.nested.messages import Mode
from pardecomp.parallel.dask import DaskTeam
print("start", flush=True)
ask, victims = DaskTeam.ask_each, []
def ask_each(team, messages):
    if not victims and next(iter(messages.values())).mode == Mode.PRICES:
        victims.extend(team._client.run(os.getpid).values())
        for pid in victims:
            os.kill(pid, signal.SIGKILL)
    return ask(team, messages)
DaskTeam.ask_each = ask_each
result = pardecomp.solve(pardecomp.read("example:farmer"), method="lshaped", nodes=True, workers=2)
print(len(victims), result.nodes[1].duals["feed_wheat"].round(6).tolist())
""")
    assert run(program=[path]).stdout == "start\n2 [-170.0, -170.0, -170.0]\n"


@pytest.mark.parametrize("moment", ["load", "move"])
def test_a_stop_loses_nothing_that_dasks_workers_were_yet_to_be_told(client, monkeypatch, moment):
    client.wait_for_workers(2)
    team = DaskTeam(1, workers=2, scheduler=None, client=client)
    team.load(Echoes(4), lambda shard: 100 * shard)
    if moment == "move":
        team.ask(0)
        monkeypatch.setattr("pardecomp.parallel.balance.moves", lambda *_: {0: 1})
    team.should_stop = lambda: moment == "load" or team.shards_moved > 0
    with pytest.raises(CutShortError):
        team.ask(0)
    with team.unhurried():
        assert team.ask(1) == [1, 101, 201, 301]
    team.close()


@needs_mpi
def test_a_second_interrupt_ends_ranks_that_are_in_a_round():
    script = """
import os, signal, time
from pardecomp.parallel.mpi import MpiTeam
class Slow:
    shards = 2
    def create(self, shard, share): ...
    def answer(self, shard, state, master):
        if shard:
            time.sleep(0.3)
            os.kill(master, signal.SIGINT)
            time.sleep(0.3)
        return bytes(2**22)
signal.signal(signal.SIGINT, signal.default_int_handler)
team = MpiTeam(1, workers=None, dedicated_master=False)
team.lead(lambda: (team.load(Slow()), team.ask(os.getpid())))
"""
    done = run(ranks=2, program=["-c", script])
    assert (done.returncode != 0, "KeyboardInterrupt" in done.stderr) == (True, True)


def test_repeated_solves_leak_nothing():
    script = """
import gc, json, psutil, pardecomp
problem, me, seen = pardecomp.read("example:apl1p"), psutil.Process(), []
for turn in range(200):
    pardecomp.solve(problem, method=["lshaped", "nested"][turn % 2], samples=20, threads=2)
    if turn in (49, 199):
        gc.collect()
        counts = me.num_threads(), me.num_fds(), len(me.children())
        seen.append([me.memory_info().rss / 2**20, *counts])
print(json.dumps(seen))
"""
    before, after = json.loads(run(program=["-c", script]).stdout)
    assert after[0] < before[0] + 3
    assert after[1:] == before[1:]


def test_a_solve_inside_an_event_loop_as_in_a_notebook():
    script = """
import asyncio, pardecomp, psutil
async def cell():
    return pardecomp.solve(pardecomp.read("example:farmer"), workers=2)
status = asyncio.run(cell()).status
print(status, sum("spawn_main" in " ".join(c.cmdline()) for c in psutil.Process().children()))
"""
    assert run(program=["-c", script]).stdout == "optimal 0\n"


def test_a_local_cluster_listens_on_loopback_only():
    script = """
import pardecomp, psutil
def look(_):
    me = psutil.Process()
    sockets = [s for p in (me, *me.children(recursive=True)) for s in p.net_connections()]
    print(sorted({s.laddr.ip for s in sockets if s.status == "LISTEN"}))
    return True
pardecomp.solve(pardecomp.read("example:farmer"), workers=2, callback=look)
"""
    assert run(program=["-c", script]).stdout == "['127.0.0.1']\n"


@needs_mpi
def test_a_launcher_from_another_mpi_is_explained():
    foreign = os.environ | {"MV2_COMM_WORLD_RANK": "0", "MV2_COMM_WORLD_SIZE": "4"}
    done = run("solve", "example:farmer", env=foreign)
    assert (done.returncode, "each is alone in its MPI world" in done.stderr) == (2, True)


@needs_mpi
def test_doctor():
    alone, ranked = run_json("doctor"), run_json("doctor", ranks=3)
    assert (alone["problems"], alone["launcher"]) == ([], shutil.which("mpiexec"))
    assert (ranked["ranks"], sum(ranked["hosts"].values()), ranked["mpi"]) == (3, 3, alone["mpi"])
    assert ranked["round_trip_seconds"] > 0


@needs_mpi
def test_a_silent_rank_ends_the_job_with_an_error(tmp_path):
    script = """
import os, signal
from pardecomp.cli import main
from pardecomp.methods.lshaped.shards import Scenarios
from pardecomp.parallel.launcher import launched_rank
if launched_rank() == 1:
    Scenarios.answer = lambda *_: os.kill(os.getpid(), signal.SIGSTOP)
main()
"""
    impatient = os.environ | {"PARDECOMP_SILENCE": "3"}
    done = run("solve", "example:apl1p", ranks=2, program=["-c", script], env=impatient)
    assert (done.returncode != 0, "rank 1 has been silent" in done.stderr) == (True, True)


FAILING = """import sys, pardecomp
def build(demand):
    if demand == 13:
        sys.exit("no data")
    return pardecomp.Problem.from_arrays([1, 3], [[1, 1]], [demand])
def problem():
    return pardecomp.Problem.from_scenarios(build, range(20), first_stage="c0")
"""


@pytest.mark.parametrize("how", [{}, pytest.param({"ranks": 2}, marks=needs_mpi)])
def test_a_function_that_exits_is_named_with_its_scenario_and_line(tmp_path, how):
    (path := tmp_path / "model.py").write_text(FAILING)
    done = run("solve", path, **how)
    assert done.returncode == 2
    assert f"scenario '13': {path}:4: it ends the program" in done.stderr


def test_a_function_that_exits_leaves_dasks_workers_alive(client):
    def build(demand):
        raise SystemExit(demand)

    problem = pardecomp.Problem.from_scenarios(build, range(4), first_stage="c0")
    with pytest.raises(pardecomp.SolverError, match="SystemExit"):
        pardecomp.solve(problem, client=client)


def test_a_run_that_never_began_replaces_an_earlier_result(tmp_path):
    pardecomp.solve(pardecomp.read("example:farmer"), output=tmp_path)
    problem = pardecomp.Problem.from_scenarios(abs, range(4), first_stage="c0")
    pardecomp.solve(problem, output=tmp_path, time_limit=0)
    assert json.loads((tmp_path / "result.json").read_text())["status"] == "time_limit"
