import json
import os
import pty
import re
import shutil
import signal
import subprocess
import sys

import psutil
import pytest

from tests.commands import ON_RANKS, command, needs_mpi
from tests.instances import CASES

CONTRACT = (
    "status objective lower_bound upper_bound gap iterations method backend workers scenarios "
    "first_stage interval seconds"
)
ENDLESS = "solve example:expansion --set periods=60 --cuts single --stabilize none --gap 0 --json"


def test_json_is_one_object_in_the_users_sense(cli):
    code, out, err = cli("solve", "example:farmer", "--json", "--method", "lshaped")
    result = json.loads(out)
    assert code == 0
    assert set(result) >= {*CONTRACT.split(), "format_version"}
    assert set(result["seconds"]) == {"total", "read", "master", "subproblems", "waiting"}
    assert result["lower_bound"] == result["objective"] == pytest.approx(108390)
    assert result["first_stage"] == pytest.approx({"wheat": 170, "corn": 80, "beets": 250})
    assert "lower bound" in err


def test_the_log_says_which_path_settled_the_lps(cli):
    code, out, err = cli("solve", "example:apl1p")
    assert (code, out.split()[:2]) == (0, ["status", "optimal"])
    assert "24642.32" in out
    assert "bunching" in err


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ([CASES / "infeasible"], 3),
        ([CASES / "unbounded"], 4),
        (["example:apl1p", "--max-iterations", 1], 5),
        (["example:apl1p", "--time-limit", 0], 5),
    ],
)
def test_exit_codes(cli, arguments, expected):
    code, out, _ = cli("solve", *arguments, "--json")
    assert code == expected
    assert "Infinity" not in out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("solve nowhere", "nowhere: no such file"),
        ("solve example:nothing", "unknown example"),
        ("solve example:farmer --cuts 0", "--cuts must be auto, single, multi or a whole number"),
        ("solve example:farmer --gap nan", "--gap must be"),
        ("solve example:farmer --method simplex", "--method must be"),
        ("solve example:farmer --method extensive --cuts multi", "does not apply"),
        ("solve example:farmer --backend local --workers 2", "one process"),
        ("solve example:farmer --sample 5", "--samples"),
        ("solve example:expansion --set period=3", "did you mean 'periods'"),
        ("solve example:expansion --set periods=many", "like 10"),
        ("info", "PROBLEM"),
    ],
)
def test_bad_usage_gets_one_message(cli, arguments, cause):
    code, out, err = cli(*arguments.split())
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert cause in err


def test_info(cli):
    summary = json.loads(cli("info", CASES / "apl1p", "--json")[1])
    sizes = [summary[key] for key in ("stages", "scenarios", "rows", "columns", "nonzeros")]
    assert sizes == [2, 1280, 2 + 5 * 1280, 2 + 9 * 1280, 2 + 17 * 1280]
    assert "right-hand sides (3), technology matrix (2)" in cli("info", "example:apl1p")[1]


def test_every_listed_example_can_be_built(cli):
    names = [word for word in cli("examples")[1].split() if word.startswith("example:")]
    assert {"example:apl1p", "example:farmer"} <= set(names)
    assert all(cli("info", name)[0] == 0 for name in names)


def test_a_converted_sample_is_the_sample_that_solve_draws(cli, tmp_path):
    sample = ["--samples", 20, "--seed", 4]
    assert cli("convert", "example:apl1p", tmp_path, *sample)[0] == 0
    drawn = json.loads(cli("solve", "example:apl1p", *sample, "--json")[1])
    written = json.loads(cli("solve", tmp_path, "--json")[1])
    assert written["objective"] == pytest.approx(drawn["objective"], rel=1e-12)


def test_convert_never_overwrites_its_input(cli, tmp_path):
    shutil.copytree(CASES / "apl1p", tmp_path / "copy")
    code, _, err = cli("convert", tmp_path / "copy", tmp_path / "copy", "--samples", 2)
    assert (code, "input file" in err) == (2, True)


@pytest.mark.parametrize(
    ("number", "ranks", "options"),
    [
        (signal.SIGINT, None, []),
        (signal.SIGTERM, None, []),
        (signal.SIGINT, None, ["--workers", 2]),
        pytest.param(signal.SIGINT, 2, [], marks=needs_mpi),
    ],
)
def test_a_signal_returns_the_best_decision(number, ranks, options):
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    arguments = command(*ENDLESS.split(), *options, ranks=ranks)
    with subprocess.Popen(arguments, text=True, start_new_session=True, **pipes) as process:
        next(line for line in process.stderr if line.split()[:1] == ["3"])
        if ranks:  # as a queue does it; Open MPI's launcher would give them only a second
            for child in psutil.Process(process.pid).children(recursive=True):
                if child.name().startswith("python"):
                    child.send_signal(number)
        else:
            os.killpg(process.pid, number)
        out, err = process.communicate(timeout=60)
    result = json.loads(out[out.index("{") : out.rindex("}") + 1])
    assert result["status"] == "interrupted"
    assert ranks or process.returncode == 128 + number
    assert result["objective"] == result["upper_bound"]
    assert len(result["first_stage"]) == 360
    assert "Traceback" not in err


def test_a_terminal_gets_a_live_display():
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "TTY_INTERACTIVE": "1"}
    arguments = command("solve", "example:farmer")
    subprocess.run(arguments, stdout=subprocess.DEVNULL, stderr=theirs, env=environment, check=True)
    shown = os.read(ours, 100_000).decode()
    os.close(ours), os.close(theirs)
    assert "\x1b[" in shown
    assert "[108390, 108390] gap" in shown


@pytest.mark.parametrize("backend", ["local", "dask", ON_RANKS])
def test_scaling(cli, tmp_path, backend):
    options = ["--workers", "1,2", "--backend", backend, "--plot", tmp_path / "plot.png", "--json"]
    study = json.loads(cli("scaling", "example:apl1p", *options)[1])
    one, two = study["runs"]
    assert one["objective"] == two["objective"] == pytest.approx(24642.32)
    assert two["efficiency"] == pytest.approx(one["seconds"] / two["seconds"] / 2)
    assert sum(two["shares"].values()) == pytest.approx(1)
    assert (study["projections"][-1]["workers"], study["projections"][-1]["projected"]) == (
        1024,
        True,
    )
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_scaling_marks_what_is_not_a_fair_measurement(cli):
    workers = f"1,{os.cpu_count() + 1}"
    lines = cli("scaling", "example:apl1p", "--workers", workers, "--backend", "local")[1].split(
        "\n"
    )
    assert lines[3][-1].isdigit()
    assert lines[4].endswith("more workers than cores")
    assert lines[5].endswith("projected: timing model")


def test_a_plain_solve_imports_only_what_it_uses(write):
    """Start-up is a third of a short run."""
    command = [sys.executable, "-X", "importtime", "-m", "pardecomp", "solve", write()]
    run = subprocess.run([*command, "--method", "lshaped"], capture_output=True, text=True)
    assert "optimal" in run.stdout and "pardecomp.methods.lshaped.loop" in run.stderr
    unused = "scipy numba numpy.ma numpy.random modelling examples analysis sddp.start nested.loop"
    assert not [name for name in unused.split() if re.search(rf"\b{name}\b", run.stderr)]
