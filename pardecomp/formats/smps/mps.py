"""Reads an MPS file, the core of an SMPS problem."""

import math
from dataclasses import dataclass, field
from pathlib import Path

from pardecomp.errors import InputError
from pardecomp.formats.smps.records import Records, is_number
from pardecomp.model.builder import SLACK_BOUNDS, ProgramBuilder

_SECTIONS = ("OBJSENSE", "OBJNAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS")
_UNSUPPORTED = {
    **dict.fromkeys(("QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX"), "quadratic terms"),
    "CSECTION": "cones",
    "SOS": "special ordered sets",
    "INDICATORS": "indicator constraints",
}
_SENSES = {"MAX": True, "MAXIMIZE": True, "MAXIMISE": True}
_SENSES |= {"MIN": False, "MINIMIZE": False, "MINIMISE": False}
_VALUED_BOUNDS = ("UP", "LO", "FX", "LI", "UI")
_BARE_BOUNDS = ("FR", "MI", "PL", "BV")


@dataclass
class Core(ProgramBuilder):
    """A program by name, with what the time and stoch files need to know of its file."""

    title: str = ""
    objective: str = ""
    maximize: bool = False
    is_fixed: bool = False  # the files are in the fixed format, and names may hold spaces
    free_rows: dict[str, int] = field(default_factory=dict)  # N rows, and how many rows precede
    sets: dict[str, str] = field(default_factory=dict)  # by section, the name of the set in use


def read_core(path: Path) -> Core:
    """In the free format, or else the fixed one. An error is from the one that gets further."""
    free, fixed = _CoreReader(path, is_fixed=False), _CoreReader(path, is_fixed=True)
    try:
        return free.read()
    except InputError as error:
        first = error
    try:
        return fixed.read()
    except InputError:
        if fixed.records.line > free.records.line:
            raise
    raise first


def ranged_slack(sense: str, width: float) -> tuple[float, float]:
    """The bounds on a row's slack that a RANGES value stands for."""
    if sense == "L" or (sense == "E" and width < 0):
        return 0.0, abs(width)
    return -abs(width), 0.0


class _CoreReader:
    def __init__(self, path: Path, is_fixed: bool) -> None:
        self.records = Records(path, (*_SECTIONS, *_UNSUPPORTED), is_fixed=is_fixed)
        self.core = Core(is_fixed=is_fixed)
        self.in_integer_block = False
        self.given: dict[tuple[str, str], float] = {}  # what the file has set so far
        self.bounded_below: set[str] = set()
        self.ignored_sets: set[tuple[str, str]] = set()

    def read(self) -> Core:
        records, core = self.records, self.core
        handlers = {
            "OBJSENSE": self._sense,
            "OBJNAME": self._objective_name,
            "ROWS": self._row,
            "COLUMNS": self._column,
            "RHS": self._rhs,
            "RANGES": self._range,
            "BOUNDS": self._bound,
        }
        for section, *rest in records.sections():
            if section in _UNSUPPORTED:
                raise records.error(f"{section}: {_UNSUPPORTED[section]} are not supported")
            if rest and section in ("OBJSENSE", "OBJNAME"):
                handlers[section](rest)
            for words in records.data():
                handlers[section](words)
        if not core.columns:
            raise records.error("the file has no columns")
        if core.objective not in core.free_rows:
            which = f" named {core.objective!r}" if core.objective else ""
            raise records.error(f"the file has no N row{which} to serve as the objective")
        core.title = records.title
        return core

    def _sense(self, words: list[str]) -> None:
        if words[0].upper() not in _SENSES:
            raise self.records.error(f"the objective sense must be MIN or MAX, not {words[0]!r}")
        self.core.maximize = _SENSES[words[0].upper()]

    def _objective_name(self, words: list[str]) -> None:
        if self.core.columns:
            raise self.records.error("OBJNAME must come before COLUMNS")
        self.core.objective = words[0]

    def _row(self, words: list[str]) -> None:
        core, sense = self.core, words[0].upper()
        if len(words) != 2 or (sense != "N" and sense not in SLACK_BOUNDS):
            raise self.records.error("expected a row's type (N, L, G or E) and its name")
        name = words[1]
        if name in core.rows or name in core.free_rows:
            raise self.records.error(f"row {name!r} is declared twice")
        if sense == "N":
            core.free_rows[name] = len(core.rows)
            core.objective = core.objective or name
        else:
            core.add_row(name, sense)

    def _column(self, words: list[str]) -> None:
        core, records, name = self.core, self.records, words[0]
        if (
            len(words) == 3
            and words[1].strip("'\"").upper() == "MARKER"
            and not is_number(words[2])
        ):
            self._marker(words[2].strip("'\"").upper())
            return
        if len(words) not in (3, 5):
            raise records.error("expected a column, then one or two pairs of a row and a number")
        column = core.columns.get(name)
        if column is None:
            column = core.add_column(name)
            core.integer[column] = self.in_integer_block
        for row, word in zip(words[1::2], words[2::2], strict=True):
            value = records.number(word)
            if row in core.rows:
                if core.coefficients.setdefault((core.rows[row], column), value) != value:
                    raise records.error(f"column {name!r} has two values in row {row!r}")
            elif self._is_objective(row):
                self._once("cost", name, value)
                core.cost[column] = value

    def _marker(self, marker: str) -> None:
        if marker not in ("INTORG", "INTEND"):
            raise self.records.error(f"the marker {marker!r} is not supported")
        self.in_integer_block = marker == "INTORG"

    def _rhs(self, words: list[str]) -> None:
        core = self.core
        for name, word in self._pairs("RHS", words):
            self._once("right-hand side", name, self.records.bound(word))
            if name in core.rows:
                row, value = core.rows[name], self.records.bound(word)
                if (core.senses[row], value) in (("L", math.inf), ("G", -math.inf)):
                    core.slack_bounds[row] = (-math.inf, math.inf)
                else:
                    core.rhs[row] = self.records.number(word)
            elif self._is_objective(name):
                core.constant = -self.records.number(word)

    def _range(self, words: list[str]) -> None:
        core = self.core
        for name, word in self._pairs("RANGES", words):
            self._once("range", name, self.records.bound(word))
            if name in core.rows:
                row = core.rows[name]
                core.slack_bounds[row] = ranged_slack(core.senses[row], self.records.bound(word))
            elif self._is_objective(name):
                raise self.records.error("the objective cannot have a range")

    def _bound(self, words: list[str]) -> None:
        core, records = self.core, self.records
        code, *names = words
        code, value = code.upper(), 0.0
        if code not in _VALUED_BOUNDS + _BARE_BOUNDS:
            raise records.error(f"the bound type {words[0]!r} is not supported")
        if (code in _VALUED_BOUNDS and len(names) > 1) or len(names) == 3:
            value = records.bound(names.pop())
        if len(names) not in (1, 2) or (code in _VALUED_BOUNDS and len(words) < 3):
            raise records.error("expected a bound's type, set, column and value")
        if names[-1] not in core.columns:
            raise records.unknown("column", names[-1], core.columns)
        self._once(f"{code} bound", names[-1], value)
        self._set_bound(code, names[-1], value)

    def _set_bound(self, code: str, name: str, value: float) -> None:
        core, column = self.core, self.core.columns[name]
        lower = {"FR": -math.inf, "MI": -math.inf, "BV": 0.0, "LO": value, "LI": value, "FX": value}
        upper = {"FR": math.inf, "PL": math.inf, "BV": 1.0, "UP": value, "UI": value, "FX": value}
        if lower.get(code) == math.inf or upper.get(code) == -math.inf:
            raise self.records.error(f"no value of {name!r} can meet this infinite bound")
        if code in lower:
            core.lower[column] = lower[code]
            self.bounded_below.add(name)
        elif value < 0 and code in ("UP", "UI") and name not in self.bounded_below:
            self.records.warn(f"{name!r} has a negative upper bound, so its lower bound is -inf")
            core.lower[column] = -math.inf
        if code in upper:
            core.upper[column] = upper[code]
        core.integer[column] |= code in ("BV", "LI", "UI")

    def _pairs(self, section: str, words: list[str]) -> list[tuple[str, str]]:
        """The rows and numbers of a line whose set name may be left out."""
        if not 2 <= len(words) <= 5:
            raise self.records.error("expected a set, then one or two pairs of a row and a number")
        if len(words) % 2:
            if not self._is_first_set(section, words[0]):
                return []
            words = words[1:]
        return list(zip(words[::2], words[1::2], strict=True))

    def _is_first_set(self, section: str, name: str) -> bool:
        first = self.core.sets.setdefault(section, name)
        if name != first and (section, name) not in self.ignored_sets:
            self.ignored_sets.add((section, name))
            self.records.warn(f"only the first {section} set, {first!r}, is used; not {name!r}")
        return name == first

    def _is_objective(self, name: str) -> bool:
        """For a name that is no constraint: other N rows bind nothing, and the rest is an error."""
        if name not in self.core.free_rows:
            raise self.records.unknown("row", name, [*self.core.rows, *self.core.free_rows])
        return name == self.core.objective

    def _once(self, what: str, name: str, value: float) -> None:
        if self.given.setdefault((what, name), value) != value:
            raise self.records.error(
                f"the {what} of {name!r} is given twice, with different values"
            )
