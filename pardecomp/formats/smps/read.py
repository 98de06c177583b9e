"""Reads a problem in SMPS: a core, a time file and a stoch file."""

from pathlib import Path

import numpy as np

from pardecomp.formats.smps.locate import Files
from pardecomp.formats.smps.mps import read_core
from pardecomp.formats.smps.periods import read_periods
from pardecomp.formats.smps.stoch import read_stoch
from pardecomp.formats.text import stem_of
from pardecomp.model.entries import Entries
from pardecomp.model.problem import Names, Problem, deterministic


def read_smps(files: Files) -> Problem:
    core = read_core(files.core)
    periods = read_periods(files.time, core)
    uncertainty, first_stage, labels = read_stoch(files.stoch, core, periods)
    overwrites = Entries.of(first_stage), np.array(list(first_stage.values()))
    names = Names(
        problem=core.title or stem_of(files.core),
        objective=core.objective,
        rows=tuple(core.rows),
        columns=tuple(core.columns),
        stages=tuple(periods.names),
        scenarios=labels,
    )
    return Problem(
        names=names,
        core=core.build().with_values(*overwrites),
        maximize=core.maximize,
        row_stage=np.array(periods.of_row, np.int64),
        column_stage=np.array(periods.of_column, np.int64),
        uncertainty=uncertainty,
    )


def read_mps(path: Path) -> Problem:
    """A deterministic problem."""
    core = read_core(path)
    names = (
        core.title or stem_of(path),
        core.build(),
        list(core.rows),
        list(core.columns),
    )
    return deterministic(*names, maximize=core.maximize, objective=core.objective)
