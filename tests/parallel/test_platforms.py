"""Runs under launchers, schedulers, systems and installations other than a plain Linux desktop.

Each run is a process of its own, with the other platform imitated by its variables or its gaps.
"""

import json
import os
import shutil
import subprocess
import sys
import tomllib
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement

import pardecomp

TOY = ("solve", "example:apl1p", "--json")  # 1,280 scenarios
TOY_OPTIMUM = pytest.approx(24642.32, rel=1e-4)
COMMAND = "from pardecomp.cli import main\nmain()"


def run(command, seconds=240, **variables):
    """A variable that is None is taken out of the environment."""
    merged = {**os.environ, **variables}
    environment = {name: str(value) for name, value in merged.items() if value is not None}
    try:
        return subprocess.run(
            command, env=environment, capture_output=True, text=True, timeout=seconds
        )
    except subprocess.TimeoutExpired:
        pytest.fail(f"no answer in {seconds} s", pytrace=False)


def python(code, *arguments, **settings):
    return run([sys.executable, "-c", code, *map(str, arguments)], **settings)


def command_line(*arguments, first="", **settings):
    """`first` is code that runs before pardecomp is imported."""
    return python(f"{first}\n{COMMAND}", *arguments, **settings)


@pytest.fixture
def no_compiler(tmp_path):
    """Numba takes two seconds to fail, so that a test leaves no long compilation behind."""
    (tmp_path / "numba.py").write_text("import time\ntime.sleep(2)\nraise ImportError('no Numba')")
    return {"PYTHONPATH": os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])}


def printed(done):
    assert done.returncode == 0, done.stderr[-1500:]
    return json.loads(done.stdout)


# Launchers and schedulers

WIDE_TABLE = """
import resource
import numpy as np
from mpi4py import MPI
import pardecomp

scenarios, suppliers = 500, 4000  # 16 MB of prices
names = [f"y{n}" for n in range(suppliers)]
problem = pardecomp.Problem.from_arrays(
    np.ones(1 + suppliers), np.ones((1, 1 + suppliers)), row_lower=1.0, columns=["x", *names]
).with_stages("x")
prices = np.random.default_rng(0).uniform(2, 3, (scenarios, suppliers))
problem = problem.with_scenarios(prices, columns=[f"{y}:{problem.names.objective}" for y in names])
pardecomp.solve(problem, method="lshaped", recourse="highs", max_iterations=1)
if MPI.COMM_WORLD.rank == 0:
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory in Linux's unit")
def test_memory_of_rank_0_does_not_grow_with_the_ranks():
    """mpi4py's `scatter` pickles every item and joins them in one message, which may not pass 2 GiB
    before MPI 4 (mpi4py issue 119). What all ranks need should be pickled once."""
    places = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    if not (mpiexec := shutil.which("mpiexec", path=places)):
        pytest.skip("there is no mpiexec")
    few, many = (
        printed(run([mpiexec, "-n", ranks, sys.executable, "-c", WIDE_TABLE])) for ranks in "26"
    )
    assert many - few < 32, f"rank 0 peaks at {few} MB with 2 ranks, and {many} MB with 6"


def test_srun_without_pmi_starts_at_most_one_master():
    """Without a PMI plugin, srun gives a task only its SLURM_ variables, and each is alone in MPI
    (Open MPI issues 10286, 13523). A batch script has no step, and is rightly alone."""
    farmer = ("solve", "example:farmer", "--json")
    job = {"SLURM_JOB_ID": 7, "SLURM_NTASKS": 2, "SLURM_NPROCS": 2}
    step = {"SLURM_STEP_ID": 0, "SLURM_STEPID": 0, "SLURM_STEP_NUM_TASKS": 2}
    assert printed(command_line(*farmer, **job, SLURM_PROCID=0))["status"] == "optimal"
    tasks = [
        command_line(*farmer, **job, **step, SLURM_PROCID=task, SLURM_LOCALID=task)
        for task in range(2)
    ]
    assert sum('"objective"' in task.stdout for task in tasks) <= 1, "each task solved it alone"
    assert tasks[0].stdout or tasks[0].returncode, "task 0 neither solved nor refused"


COUNT_THREADS = """
import threading
import pardecomp

counts = []
pardecomp.solve(
    pardecomp.read("example:apl1p"),
    recourse="highs",
    max_iterations=2,
    callback=lambda _: counts.append(threading.active_count()),
)
print(max(counts))
"""


@pytest.mark.skipif((os.cpu_count() or 1) < 2, reason="needs more cores than the job is given")
def test_threads_keep_to_the_cores_that_pbs_gave():
    """PBS Professional tells a job its cores in NCPUS, and need not bind the job to them."""
    job = {"PBS_JOBID": "7.server", "PBS_ENVIRONMENT": "PBS_BATCH"}
    assert printed(python(COUNT_THREADS, **job, NCPUS=1, OMP_NUM_THREADS=1)) == 1


ADAPTIVE = """
from distributed import Client, LocalCluster
import pardecomp

with LocalCluster(
    n_workers=0,
    processes=False,
    threads_per_worker=1,
    dashboard_address=None,
    scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
    host="127.0.0.1",
    protocol="tcp",
) as cluster, Client(cluster) as client:
    cluster.adapt(minimum=0, maximum=1)
    problem = pardecomp.read("example:farmer")
    print(pardecomp.solve(problem, client=client, method="lshaped").objective)
"""


def test_adaptive_dask_cluster_grows_from_no_workers():
    """Dask's `Scheduler.adaptive_target` asks for a first worker only when a task waits for one."""
    assert printed(python(ADAPTIVE, seconds=40)) == pytest.approx(108390, rel=1e-4)


# Dependencies


def test_highspy_1_16_0_is_not_allowed():
    """highspy 1.16.0 prints its banner to standard output, ahead of `--json`; 1.16.1 does not."""
    project = Path(pardecomp.__file__).parents[1] / "pyproject.toml"
    if project.exists():
        declared = tomllib.loads(project.read_text())["project"]["dependencies"]
    else:
        declared = metadata.requires("pardecomp")
    (highspy,) = (need for need in map(Requirement, declared) if need.name == "highspy")
    assert "1.16.0" not in highspy.specifier


BROKEN_PACKAGE = """
import sys

class Broken:
    def find_spec(self, name, *_):
        if name == "{package}":
            raise {error}("{package} cannot be loaded")

sys.meta_path.insert(0, Broken())
"""


@pytest.mark.parametrize(("package", "error"), [("numba", "ImportError"), ("llvmlite", "OSError")])
def test_highs_takes_over_if_the_kernel_cannot_be_had(tmp_path, package, error):
    """Numba raises ImportError beside a numpy that is too new for it, and llvmlite OSError if its
    library will not load. HiGHS needs neither."""
    (tmp_path / "sitecustomize.py").write_text(BROKEN_PACKAGE.format(package=package, error=error))
    path = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))
    done = command_line(*TOY, PYTHONPATH=path, PARDECOMP_CACHE=tmp_path / "cache")
    assert printed(done)["objective"] == TOY_OPTIMUM


# The kernel's cache


def test_first_small_solve_does_not_wait_for_the_compiler(tmp_path, no_compiler):
    done = command_line(*TOY, PARDECOMP_CACHE=tmp_path, **no_compiler)
    assert printed(done)["objective"] == TOY_OPTIMUM
    assert printed(done)["work"]["trickled"] == 0


NO_ACCOUNT = """
import pwd

def unknown(uid):
    raise KeyError(uid)

pwd.getpwuid = unknown
"""


@pytest.mark.skipif(os.name != "posix", reason="imitates a container")
def test_user_without_a_home(tmp_path, no_compiler):
    """Python's `Path.expanduser` raises RuntimeError if HOME is unset and the user has no account,
    as can be so in a container."""
    unset = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "PARDECOMP_CACHE"])
    done = command_line(*TOY, first=NO_ACCOUNT, TMPDIR=tmp_path, **unset, **no_compiler)
    assert printed(done)["objective"] == TOY_OPTIMUM


NO_TEMPORARY_FOLDER = """
import tempfile

def missing():
    raise FileNotFoundError("no temporary folder can be written")

tempfile.gettempdir = missing
"""


def test_file_system_that_is_read_only(tmp_path, no_compiler):
    """Python's `tempfile.gettempdir` raises FileNotFoundError if it can write in no folder."""
    (tmp_path / "file").touch()
    cache = tmp_path / "file" / "cache"  # not even root can make this
    done = command_line(*TOY, first=NO_TEMPORARY_FOLDER, PARDECOMP_CACHE=cache, **no_compiler)
    assert printed(done)["objective"] == TOY_OPTIMUM


# Windows


def test_without_fcntl():
    """Python's documentation has `fcntl` for Unix only."""
    hide = "import sys\nsys.modules['fcntl'] = None"
    done = command_line("solve", "example:farmer", "--json", first=hide)
    assert printed(done)["status"] == "optimal"


@pytest.mark.slow
def test_without_getuid(tmp_path):
    """Python's documentation has `os.getuid` for Unix only. The kernel must still compile."""
    hide = "import os\nvars(os).pop('getuid', None)"
    done = command_line(*TOY, "--recourse", "trickling", first=hide, PARDECOMP_CACHE=tmp_path)
    assert printed(done)["objective"] == TOY_OPTIMUM


NO_SIGUSR1 = "import signal\nvars(signal).pop('SIGUSR1', None)\n"


def test_checkpoint_without_sigusr1(tmp_path):
    """Python's documentation has `signal.SIGUSR1` for Unix only."""
    arguments = ("solve", "example:farmer", "--json", "--method", "lshaped")
    done = command_line(*arguments, "--checkpoint", tmp_path / "saved", first=NO_SIGUSR1)
    assert printed(done)["status"] == "optimal"
    assert (tmp_path / "saved").exists()


CTRL_C = """
import json
import pardecomp

result = pardecomp.solve(
    pardecomp.read("example:apl1p"),
    recourse="highs",
    callback=lambda _: signal.raise_signal(signal.SIGINT),
)
print(json.dumps(result.to_dict()))
"""


def test_ctrl_c_without_sigusr1():
    """Python's documentation has `signal.SIGINT` on Windows too, so Ctrl-C must work there."""
    assert printed(python(NO_SIGUSR1 + CTRL_C))["status"] == "interrupted"
