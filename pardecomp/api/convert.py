"""Saves a problem as SMPS, or as its extensive form."""

import re
import warnings
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from pardecomp.api.sof import sof_text
from pardecomp.errors import InputError, InputWarning
from pardecomp.formats.files import replacing, write_lines
from pardecomp.formats.names import lp_name, mps_name, renamed
from pardecomp.formats.smps.write import smps_files
from pardecomp.formats.smps.write_mps import mps_lines, unused
from pardecomp.lp.solver import Solver
from pardecomp.model.extensive import ExtensiveForm
from pardecomp.model.problem import Problem


def convert(problem: Problem, target: Path, *, keep: Collection[Path] = ()) -> list[Path]:
    """The target's suffix chooses the format. Returns the files written, never one of `keep`."""
    written = _write(problem, target, keep)
    if problem.risk is not None and problem.risk[0]:
        warnings.warn(
            "the model's CVaR is not written; solve the files with "
            "--cvar-weight {} --cvar-level {}".format(*problem.risk),
            InputWarning,
            stacklevel=2,
        )
    return written


def _write(problem: Problem, target: Path, keep: Collection[Path]) -> list[Path]:
    if (suffix := target.suffix.lower()) == ".json":
        _protect([target], keep)
        write_lines(target, [sof_text(problem)])
        return [target]
    if problem.needs_a_policy:
        raise InputError("this format holds neither a cycle nor a risk for each stage")
    if suffix != ".lp":
        problem = _with_mps_names(problem)
    if suffix in (".mps", ".lp"):
        _protect([target], keep)
        _write_extensive(problem, target)
        return [target]
    stem = re.sub(r"[^\w-]+", "_", problem.name)
    files = {target / name: lines for name, lines in smps_files(problem, stem).items()}
    _protect(files, keep)
    for path, lines in files.items():
        write_lines(path, lines)
    return list(files)


def _with_mps_names(problem: Problem) -> Problem:
    names = problem.names
    rows = tuple(renamed(names.rows, mps_name, "row"))
    columns = tuple(renamed(names.columns, mps_name, "column"))
    objective = unused(mps_name(names.objective), rows)
    return replace(problem, names=replace(names, objective=objective, rows=rows, columns=columns))


def _protect(targets: Collection[Path], keep: Collection[Path]) -> None:
    for target in targets:
        if target.exists() and any(target.samefile(source) for source in keep):
            raise InputError(f"{target}: this is an input file; write somewhere else")


def _write_extensive(problem: Problem, path: Path) -> None:
    form = ExtensiveForm(problem)
    rows, columns = form.names()
    if path.suffix.lower() == ".lp":
        rows, columns = renamed(rows, lp_name, "row"), renamed(columns, lp_name, "column")
        with replacing(path) as draft:
            draft.touch()
            Solver(form.program).write(draft, rows, columns, maximize=problem.maximize)
        return
    title, objective = problem.name, problem.names.objective
    write_lines(
        path, mps_lines(form.program, title, objective, rows, columns, maximize=problem.maximize)
    )
