"""Saves a run's progress as it goes, and gives it to the next run."""

import math
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from pardecomp.errors import InputError, InputWarning
from pardecomp.formats.archive import Archive, read_archive, write_archive
from pardecomp.formats.files import require_folder
from pardecomp.methods.run import Run
from pardecomp.model.arrays import nest, unnest
from pardecomp.model.fingerprint import fingerprint, has_fingerprint
from pardecomp.model.problem import Problem
from pardecomp.model.rewrites.units import Units
from pardecomp.options import flag
from pardecomp.results.records import Iteration, Status
from pardecomp.solving.driver import Finding, Task

_KIND = "checkpoint"
# The options that shape what is saved. All others may change from one run to the next.
_SHAPING = (
    *("method", "samples", "seed", "sampler", "cvar_weight", "cvar_level", "replications"),
    *("cuts", "shards", "merge", "aggregate", "subgradient"),
)


def with_checkpoints(
    task: Task, command: str, is_asked: Callable[[], bool], problem: Problem, run: Run
) -> Finding:
    keeper = _Keeper(command, is_asked, problem, run)
    run.watchers.append(keeper.consider)
    try:
        finding = task(problem, run)
    except InputError:
        raise
    except BaseException:
        keeper.save()
        raise
    if finding.status not in (Status.INFEASIBLE, Status.UNBOUNDED):
        keeper.save()
    return finding


class _Keeper:
    def __init__(
        self, command: str, is_asked: Callable[[], bool], problem: Problem, run: Run
    ) -> None:
        self._path, self._run, self._is_asked = Path(run.options.checkpoint or ""), run, is_asked
        shaping = {name: getattr(run.options, name) for name in _SHAPING}
        shaping["merge"] = shaping["merge"] and list(shaping["merge"])
        self._identity = {
            "fingerprint": fingerprint(problem),
            "command": command,
            "options": shaping,
        }
        self._due = 0.0  # so that a path that cannot be written shows at once
        self._stale: Path | None = None
        require_folder(self._path.parent)
        if self._path.exists():
            self._open(read_archive(self._path, _KIND), problem)
        elif run.options.resume:
            run.listener.note(
                f"There is no checkpoint at {self._path} yet, so the run starts afresh"
            )

    def consider(self, _: Iteration) -> None:
        if self._is_asked() or time.monotonic() >= self._due:
            self.save()

    def save(self) -> None:
        """A failure to write costs neither the last checkpoint nor the run."""
        run = self._run
        if not (run.parts or run.history):
            return
        parts = run.saved | {name: pack() for name, pack in run.parts.items()}
        upper, decision = run.unsettled or (run.upper, run.decision)
        parts["run"] = {"bounds": np.array([run.lower, upper, run.objective])}
        parts["units"] = run.units.pack()
        if decision is not None:
            parts["run"]["decision"] = decision
        try:
            if self._stale:
                self._path.replace(self._stale)
                self._stale = None
            write_archive(self._path, _KIND, Archive(self._identity, nest(parts)))
        except (InputError, OSError) as error:
            message = f"{error}; the run goes on, and any earlier checkpoint stays"
            warnings.warn(message, InputWarning, stacklevel=2)
        self._due = time.monotonic() + run.options.checkpoint_every

    def _open(self, archive: Archive, problem: Problem) -> None:
        run, path = self._run, self._path
        if not run.options.resume:
            self._stale = path.with_name(path.name + ".old")
            run.listener.note(
                f"Without --resume the run starts afresh; {path} will move to {self._stale}"
            )
            return
        self._require_same(archive.header, problem)
        run.saved = unnest(archive.arrays)
        units = run.saved.pop("units", None)  # format 1 has none, and is in the user's
        run.units = Units.unpack(units) if units else Units.of_user(problem)
        own = run.saved.pop("run")
        lower, upper, objective = own["bounds"].tolist()
        run.estimate(lower, upper, objective, own.get("decision"))
        gap = f", at a gap of {run.gap:.1e}" if math.isfinite(run.gap) else ""
        run.listener.note(f"Resuming from {path}{gap}")

    def _require_same(self, header: dict[str, Any], problem: Problem) -> None:
        ours: dict[str, Any] = self._identity
        for name, value in header["options"].items():
            if ours["options"].get(name) != value:
                was = (
                    f"with {flag(name)} {value}"
                    if value not in (None, False)
                    else f"without {flag(name)}"
                )
                raise InputError(f"{self._path}: it was saved {was}; resume it in the same way")
        stored = header["fingerprint"]
        is_same = stored == ours["fingerprint"] or has_fingerprint(problem, stored)
        if not is_same or header["command"] != ours["command"]:
            raise InputError(f"{self._path}: this is the checkpoint of another problem or command")
