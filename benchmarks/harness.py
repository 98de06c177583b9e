"""What the benchmarks share: the problem folder, timed processes, and Markdown tables."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

PARDECOMP = [sys.executable, "-m", "pardecomp"]


def parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    folder = os.environ.get("PARDECOMP_SMPS")
    parser.add_argument(
        "--smps", type=Path, default=folder, required=not folder, help="the public problems"
    )
    parser.add_argument(
        "--repeat", type=int, default=3, help="runs of pardecomp; the median counts"
    )
    return parser


@dataclass(frozen=True)
class Timing:
    """Of a whole process. `output` is its JSON, or None if it was cut off or failed."""

    seconds: float
    megabytes: float
    output: dict[str, Any] | None
    is_cut_off: bool = False


def timed(command: list[Any], limit: float = 3600) -> Timing:
    with tempfile.TemporaryFile() as out:
        start = time.perf_counter()
        streams = {"stdin": subprocess.DEVNULL, "stdout": out, "stderr": subprocess.DEVNULL}
        process = subprocess.Popen([str(word) for word in command], **streams)
        alarm = threading.Timer(limit, process.kill)
        alarm.start()
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        alarm.cancel()
        out.seek(0)
        text = out.read().decode()
    output = json.loads(text[text.index("{") :]) if status == 0 and "{" in text else None
    return Timing(seconds, usage.ru_maxrss / 1024, output, seconds >= limit)


def solve(*arguments: Any, ranks: int = 0, repeat: int = 1) -> Timing:
    """The median run of `pardecomp solve`, which must end optimal."""
    launcher = ["mpiexec", "-n", ranks] if ranks else []
    runs = [timed([*launcher, *PARDECOMP, "solve", *arguments, "--json"]) for _ in range(repeat)]
    if not all(run.output for run in runs):
        sys.exit(f"pardecomp solve {' '.join(map(str, arguments))} did not end optimal")
    return median(runs)


def median(runs: list[Timing]) -> Timing:
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]


def warm_up() -> None:
    """As after an install: the modules are byte-compiled, and `doctor` compiles the kernel."""
    timed([sys.executable, "-m", "compileall", "-q", Path(__file__).parents[1] / "pardecomp"])
    timed([*PARDECOMP, "doctor"])
    solve("example:apl1p")


def header(*titles: str) -> None:
    print()
    row(*titles)
    print("|---|" + "--:|" * (len(titles) - 1))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
