"""Reads an SMPS stoch file, which says what is random."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from pardecomp.errors import InputError
from pardecomp.formats.smps.continuous import ContinuousReader
from pardecomp.formats.smps.elements import MODES, Element, Elements
from pardecomp.formats.smps.mps import Core
from pardecomp.formats.smps.periods import Periods
from pardecomp.formats.smps.records import Records, is_number
from pardecomp.formats.smps.scenarios import NodeReader, ScenarioReader, TreeReader
from pardecomp.model.entries import Address, Entries
from pardecomp.model.limits import require_room
from pardecomp.model.uncertainty.distributions import FAMILIES
from pardecomp.model.uncertainty.factors import Discrete, Factor
from pardecomp.model.uncertainty.independent import Independent
from pardecomp.model.uncertainty.tree import Level, Tree

_SECTIONS = ("INDEP", "BLOCKS", "SCENARIOS", "NODES", "SIMPLE", "DISTRIB")
_PENALTIES = ("shortage", "surplus"), ("minus", "plus"), (1.0, -1.0)
_SPELLINGS = {"MULT": "MULTIPLY", "LINTRAN": "LINTR"}
_UNSUPPORTED = {
    "CHANCE": "chance constraints are",
    "ICC": "integrated chance constraints are",
    **dict.fromkeys(("ROBUST", "PLINQUAD"), "quadratic penalties are"),
}


@dataclass
class _Table:
    """An INDEP element or a block, as read so far."""

    origin: str
    period: int | None = None
    probabilities: list[float] = field(default_factory=list)
    outcomes: list[dict[Element, float]] = field(default_factory=list)


def read_stoch(
    path: Path, core: Core, periods: Periods
) -> tuple[Independent | Tree, dict[Address, float], tuple[str, ...]]:
    """The uncertainty, the values that overwrite the first stage, and any scenarios' names."""
    reader = _StochReader(path, core, periods)
    return reader.read(), reader.first_stage, reader.scenarios.labels if reader.scenarios else ()


class _StochReader:
    def __init__(self, path: Path, core: Core, periods: Periods) -> None:
        self.records = Records(path, (*_SECTIONS, *_UNSUPPORTED), is_fixed=core.is_fixed)
        self.core, self.periods = core, periods
        self.elements = Elements(self.records, core, periods)
        self.continuous = ContinuousReader(self.records, periods, self.elements)
        self.tables: dict[Element | str, _Table] = {}
        self.scenarios: TreeReader | None = None
        self.first_stage: dict[Address, float] = {}

    def read(self) -> Independent | Tree:
        for section, *rest in self.records.sections():
            if section in _UNSUPPORTED:
                raise self.records.error(f"{section}: {_UNSUPPORTED[section]} not supported")
            words = [_SPELLINGS.get(word.upper(), word.upper()) for word in rest]
            mode = words.pop() if words and words[-1] in MODES else "REPLACE"
            self._reader(section, " ".join(words) or "DISCRETE")(mode)
        return self._uncertainty()

    def _reader(self, section: str, family: str) -> Callable[[str], None]:
        readers: dict[tuple[str, str], Callable[[str], None]] = {
            ("INDEP", "DISCRETE"): self._read_independent,
            **{("INDEP", f): partial(self.continuous.read_independent, f) for f in FAMILIES},
            ("BLOCKS", "DISCRETE"): self._read_blocks,
            ("BLOCKS", "MVNORMAL"): self.continuous.read_normal,
            ("DISTRIB", "MVNORMAL"): self.continuous.read_vectors,
            ("BLOCKS", "LINTR"): self.continuous.read_linear,
            ("SCENARIOS", "DISCRETE"): partial(self._read_tree, ScenarioReader),
            ("NODES", "DISCRETE"): partial(self._read_tree, NodeReader),
            ("SIMPLE", "DISCRETE"): self._read_penalties,
            **{
                ("DISTRIB", f): partial(self.continuous.read_named, f)
                for f in ("DISCRETE", *FAMILIES)
            },
        }
        if family.startswith(("SUB", "USER")):
            raise self.records.error(f"{section} {family}: user routines are not supported")
        if (section, family) not in readers:
            known = ", ".join(name for kind, name in readers if kind == section)
            raise self.records.error(f"{section} {family} is not supported; there are {known}")
        return readers[section, family]

    def _read_tree(self, kind: type[TreeReader], mode: str) -> None:
        self.scenarios = self.scenarios or kind(self.records, self.periods, self.elements)
        if not isinstance(self.scenarios, kind):
            raise self.records.error("SCENARIOS and NODES cannot be combined")
        self.scenarios.read(mode)

    def _read_penalties(self, _: str) -> None:
        """SIMPLE: a set, a row, and the costs of a unit short of and over its right-hand side."""
        core, records, periods = self.core, self.records, self.periods
        for words in records.data():
            if len(words) < 3 or (len(words) > 3 and not any(map(is_number, words[3:]))):
                raise records.error(
                    "expected a set, a row, and the costs of a shortage and a surplus"
                )
            if words[0] != (first := core.sets.setdefault(f"SIMPLE {words[1]}", words[0])):
                records.warn(f"only the row's first SIMPLE set, {first!r}, is used")
                continue
            if words[1] not in core.rows:
                raise records.unknown("row", words[1], core.rows)
            row = core.rows[words[1]]
            if len(periods.names) == 1:
                periods.names.append("(recourse)")
            periods.of_row[row] = max(periods.of_row[row], 1)
            costs = [words[2], periods.number_after(words[3:]) if words[3:] else "0"]
            if len(words) == 3 and core.senses[row] == "L":  # only a surplus breaks such a row
                costs.reverse()
            for kind, alias, sign, word in zip(*_PENALTIES, costs, strict=True):
                if (name := f"{kind}({words[1]})") in core.columns:
                    raise records.error(f"the row {words[1]!r} has its penalties already")
                core.coefficients[row, core.add_column(name, records.number(word))] = sign
                periods.of_column.append(periods.of_row[row])
                if (other := f"{words[1]}.{alias}") not in core.columns:
                    self.elements.aliases[other] = name

    def _read_independent(self, mode: str) -> None:
        for line in self.records.data():
            code, words = self.elements.split_code(line)
            if len(words) < 4:
                raise self.records.error(
                    "expected two names, a value, optionally a period, and a probability"
                )
            element = self.elements.find(code, words[0], words[1])
            if element is None:
                continue
            if element not in self.tables:
                self.tables[element] = _Table(f"{self.records.place}: {element.label}")
                self.elements.claim(element, self.tables[element])
            table = self.tables[element]
            table.outcomes.append({element: self.elements.value(element, words[2], mode)})
            table.probabilities.append(
                self.records.probability(self.periods.number_after(words[3:]))
            )

    def _read_blocks(self, mode: str) -> None:
        table: _Table | None = None
        for words in self.records.data():
            if words[0].upper() == "BL" and self.elements.is_code(words):
                table = self._start_outcome(words)
                continue
            if table is None:
                raise self.records.error("expected a BL line before the first value")
            for element, value in self.elements.settings(words, mode):
                if element not in table.outcomes[0]:
                    self.elements.claim(element, table)
                table.outcomes[-1][element] = value

    def _start_outcome(self, words: list[str]) -> _Table:
        if len(words) < 3:
            raise self.records.error("expected BL, a block, its period and a probability")
        _, name, *period = words
        probability = self.periods.number_after(period)
        if name not in self.tables:
            origin = f"{self.records.place}: block {name!r}"
            self.tables[name] = _Table(origin, self.periods.find(period[:-1]))
        table = self.tables[name]
        table.probabilities.append(self.records.probability(probability))
        table.outcomes.append({})
        return table

    def _uncertainty(self) -> Independent | Tree:
        stages = len(self.periods.names)
        tables = (self._factor(table, stream) for stream, table in enumerate(self.tables.values()))
        factors: list[Factor] = [factor for factor in tables if len(factor.entries)]
        factors += self.continuous.factors(len(self.tables) + bool(self.scenarios))
        if self.scenarios:
            tree = self.scenarios.tree()
            root, *later = tree.levels
            self.first_stage |= zip(root.entries.addresses(), root.values[0], strict=True)
            if stages > 2:
                if factors:
                    raise InputError(
                        f"{factors[0].origin} cannot be combined with a multistage tree"
                    )
                return replace(tree, levels=(Level.root(), *later))
            factors += [
                Discrete(tree.origin, 1, len(self.tables), lv.entries, lv.values, lv.probabilities)
                for lv in later
            ]
        return Independent(stages, tuple(factors))

    def _factor(self, table: _Table, stream: int) -> Discrete:
        """Later outcomes start from the first one, and the first from the core."""
        if not sum(table.probabilities) > 0:
            raise InputError(f"{table.origin} has no outcome with a probability")
        columns: dict[Address, list[float]] = {}
        stages, elements = [], dict.fromkeys(e for outcome in table.outcomes for e in outcome)
        require_room(table.origin, 4 * len(table.outcomes) * len(elements))
        for element in elements:
            first = table.outcomes[0].get(element, element.core_value)
            values = [element.spread(outcome.get(element, first)) for outcome in table.outcomes]
            if element.stage > 0:
                columns |= zip(element.addresses, map(list, zip(*values, strict=True)), strict=True)
                stages.append(element.stage)
            elif len(set(values)) == 1:
                self.first_stage |= zip(element.addresses, values[0], strict=True)
            else:
                raise InputError(
                    f"{table.origin} varies, but {element.label} belongs to the first period, "
                    "which cannot be random"
                )
        stage = min(stages, default=1)
        return Discrete(
            origin=table.origin,
            stage=min(table.period or stage, stage),
            stream=stream,
            entries=Entries.of(columns),
            values=np.array(list(columns.values())).reshape(-1, len(table.outcomes)).T.copy(),
            probabilities=np.array(table.probabilities),
        )
