"""Run by every rank of `mpiexec pytest --only-mpi`."""

import time
from threading import Lock

import pytest

import pardecomp
from pardecomp.parallel.mpi import MpiTeam
from tests.instances import assert_case_solved, case, cases
from tests.parallel.workloads import Counters, Echoes, Failing

pytestmark = pytest.mark.mpi(min_size=2)


def team(dedicated_master=False):
    return MpiTeam(1, workers=None, dedicated_master=dedicated_master)


@pytest.mark.parametrize("name", cases())
@pytest.mark.parametrize("dedicated_master", [False, True])
def test_every_rank_gets_the_result_of_a_local_run(name, dedicated_master):
    method = "lshaped" if case(name).stages == 2 else "nested"
    result = pardecomp.solve(case(name), method=method, dedicated_master=dedicated_master)
    alone = pardecomp.solve(case(name), method=method, backend="local")
    assert_case_solved(name, result)
    assert (result.backend, result.first_stage) == ("mpi", alone.first_stage)


def test_a_sub_communicator_is_used_and_left_open():
    from mpi4py import MPI

    half = MPI.COMM_WORLD.Split(MPI.COMM_WORLD.rank % 2)
    name = ["apl1p", "induced"][MPI.COMM_WORLD.rank % 2]
    result = pardecomp.solve(case(name) if half.rank == 0 else None, comm=half)
    assert_case_solved(name, result)
    assert result.workers == half.allreduce(1)


def test_a_message_goes_in_as_many_chunks_as_it_needs(monkeypatch):
    monkeypatch.setattr("pardecomp.parallel.links._CHUNK", 1000)
    ranks, text = team(), "".join(map(str, range(5000)))

    def job():
        ranks.load(Echoes(ranks.processes), lambda shard: text[shard:])
        return ranks.ask(text)

    assert ranks.lead(job) == [text[shard:] + text for shard in range(ranks.processes)]


def test_an_error_on_one_rank_cuts_the_round_short_on_all():
    ranks = team()

    def job():
        ranks.load(Failing(shards=3000, failing=1))
        ranks.ask(None)

    start = time.perf_counter()
    with pytest.raises(pardecomp.SolverError, match="shard 1 fails"):
        ranks.lead(job)
    assert time.perf_counter() - start < 60  # the whole round would take 100 s


class Unloadable:
    def __reduce__(self):
        return int, ("no number",)


@pytest.mark.parametrize("way", ["share", "message"])
@pytest.mark.parametrize(("thing", "cause"), [(Lock(), "pickle"), (Unloadable(), "no number")])
def test_what_cannot_travel_is_an_error_on_every_rank(way, thing, cause):
    ranks = team(dedicated_master=True)

    def job():
        ranks.load(Echoes(4), lambda _: [thing] * (way == "share"))
        ranks.ask([thing] * (way == "message"))

    with pytest.raises((pardecomp.SolverError, TypeError), match=cause):
        ranks.lead(job)


def test_shards_leave_a_slow_rank_with_their_state():
    ranks = team()

    def job():
        ranks.load(Counters(shards=4 * ranks.processes, slow_every=ranks.processes))
        return [ranks.ask(1) for _ in range(4)], ranks.shards_moved

    replies, moved = ranks.lead(job)
    assert moved > 0
    assert replies[-1] == [(shard, 4) for shard in range(4 * ranks.processes)]
