"""Turns whatever a user points at into a problem."""

import os
import re
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pardecomp.api.problem import Deferred, public
from pardecomp.errors import InputError
from pardecomp.formats.smps.locate import Files, has_companions, locate
from pardecomp.formats.smps.read import read_mps, read_smps
from pardecomp.formats.text import suffix_of
from pardecomp.model.problem import Problem

_EXAMPLE = "example:"

FilePath = str | os.PathLike[str]


@dataclass(frozen=True)
class Source:
    """PROBLEM, and the options that say how to read it. Only the readers it needs are imported."""

    words: Sequence[FilePath]
    settings: Mapping[str, object] = field(default_factory=dict)
    first_stage: Sequence[str] = ()
    dec: FilePath | None = None
    scenarios: Any = None  # a file, or a table in memory

    def read(self) -> Problem:
        start, problem = time.perf_counter(), self._model()
        if self.dec is not None:
            from pardecomp.formats.dec import read_dec
            from pardecomp.modelling.stages import with_blocks

            problem = with_blocks(problem, *read_dec(Path(self.dec), problem.names))
        if self.first_stage:
            problem = public(problem).with_stages(self.first_stage)
        if isinstance(self.scenarios, str | os.PathLike):
            from pardecomp.modelling.table_files import read_scenario_table

            problem = read_scenario_table(Path(self.scenarios), problem)
        elif self.scenarios is not None:
            problem = public(problem).with_scenarios(self.scenarios)
        if isinstance(problem, Deferred):
            return problem
        return replace(problem, read_seconds=time.perf_counter() - start)

    def files(self) -> list[Path]:
        """All that it reads."""
        others = (
            path for path in (self.dec, self.scenarios) if isinstance(path, str | os.PathLike)
        )
        return [*self._model_files(), *map(Path, others)]

    def _model(self) -> Problem:
        if not (files := self._model_files()):
            from pardecomp.examples import build_example

            return build_example(os.fspath(self.words[0]).removeprefix(_EXAMPLE), self.settings)
        if files[0].suffix == ".py":
            from pardecomp.api.scripts import run_script

            return run_script(
                files[0], os.fspath(self.words[0]).rpartition(".py")[2][1:], self.settings
            )
        if self.settings:
            raise InputError(
                "--set is for an example or a model function; files have no parameters"
            )
        if len(files) > 1:
            return read_smps(Files(*files))
        if suffix_of(files[0]) == ".json":
            from pardecomp.modelling.sof import read_sof

            return read_sof(files[0])
        if suffix_of(files[0]) == ".lp":
            from pardecomp.formats.lp import read_lp

            return read_lp(files[0])
        return read_mps(files[0])

    def _model_files(self) -> list[Path]:
        if len(self.words) == 1:
            word = os.fspath(self.words[0])
            path = Path(re.sub(r"\.py:\w+$", ".py", word))
            if word.startswith(_EXAMPLE):
                return []
            is_plain = self.dec or self.first_stage or suffix_of(path) in (".py", ".lp", ".json")
            if path.is_file() and (
                is_plain or (suffix_of(path) == ".mps" and not has_companions(path))
            ):
                return [path]
        return list(locate([Path(word) for word in self.words]))
