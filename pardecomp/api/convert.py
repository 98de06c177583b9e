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
    if problem.risk is not None and problem.risk[0]:
        warnings.warn(
            "the model's CVaR is not written; solve the files with "
            "--cvar-weight {} --cvar-level {}".format(*problem.risk),
            InputWarning,
            stacklevel=2,
        )
    if target.suffix.lower() == ".json":
        _protect([target], keep)
        write_lines(target, [sof_text(problem)])
        return [target]
    suffix, problem = target.suffix.lower(), _without_spaces(problem)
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


def _without_spaces(problem: Problem) -> Problem:
    names = problem.names
    rows, columns = (
        [re.sub(r"\s", "_", name) for name in own] for own in (names.rows, names.columns)
    )
    if (rows, columns) != (list(names.rows), list(names.columns)):
        if len(set(rows)) + len(set(columns)) < len(rows) + len(columns):
            raise InputError("two names differ only in spaces and underscores; rename one")
        warnings.warn("spaces in names are written as underscores", InputWarning, stacklevel=2)
    objective = unused("_".join(names.objective.split()), rows)
    return replace(
        problem, names=replace(names, objective=objective, rows=tuple(rows), columns=tuple(columns))
    )


def _with_mps_names(problem: Problem) -> Problem:
    names = problem.names
    objective, *rows = renamed((names.objective, *names.rows), mps_name, "row")
    columns = tuple(renamed(names.columns, mps_name, "column"))
    return replace(
        problem, names=replace(names, objective=objective, rows=tuple(rows), columns=columns)
    )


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
