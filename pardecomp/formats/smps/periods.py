"""Reads an SMPS time file, which assigns each row and column to a stage."""

from dataclasses import dataclass
from itertools import dropwhile, takewhile
from pathlib import Path

import numpy as np

from pardecomp.errors import InputError
from pardecomp.formats.smps.mps import Core
from pardecomp.formats.smps.records import Records, is_number


@dataclass
class Periods:
    names: list[str]
    of_row: list[int]
    of_column: list[int]

    def find(self, words: list[str]) -> int | None:
        """The period that these words start with, if any: its name may hold spaces."""
        folded = [name.casefold() for name in self.names]
        for length in range(len(words), 0, -1):
            name = " ".join(words[:length]).casefold()
            if name in folded:
                return folded.index(name)
        return None

    def number_after(self, words: list[str]) -> str:
        """The number that follows a period's name, if there is one, and comes before any comment.

        A name that the time file lacks may end in a number itself, as in `STAGE 2`.
        """
        if len(words) > 1 and (period := self.find(words[:-1])) is not None:
            rest = words[len(self.names[period].split()) :]
            if rest and is_number(rest[0]):
                return rest[0]
        numbers = list(takewhile(is_number, dropwhile(lambda word: not is_number(word), words)))
        return (numbers or words)[-1]


def read_periods(path: Path, core: Core) -> Periods:
    records = Records(path, ("PERIODS", "ROWS", "COLUMNS"), is_fixed=core.is_fixed)
    periods = Periods([], [-1] * len(core.rows), [-1] * len(core.columns))
    explicit = False
    for section, *rest in records.sections():
        if section == "PERIODS":
            explicit = [word.upper() for word in rest] == ["EXPLICIT"]
            if explicit:
                for words in records.data():
                    is_placed = len(words) > 2 and words[0] in core.columns
                    _add_period(records, periods, words[2:] if is_placed else words)
            else:
                _read_implicit(records, core, periods)
        elif not explicit:
            if not periods.names:
                raise records.error(f"a {section} section needs PERIODS EXPLICIT before it")
            records.warn(f"the {section} section is passed over, as the periods are not EXPLICIT")
            for _ in records.data():
                pass
        elif section == "ROWS":
            _read_explicit(records, core, periods, "row")
        else:
            _read_explicit(records, core, periods, "column")
    if not periods.names:
        raise records.error("the file names no periods")
    _check(path, core, periods)
    return periods


def _add_period(records: Records, periods: Periods, words: list[str]) -> None:
    name = " ".join(words)
    if name in periods.names:
        raise records.error(f"period {name!r} is declared twice")
    periods.names.append(name)


def _read_implicit(records: Records, core: Core, periods: Periods) -> None:
    """Each line gives a period's first column and first row; the core's order does the rest."""
    first_columns: list[int] = []
    first_rows: list[int] = []
    without_rows: list[int] = []
    for words in records.data():
        if len(words) < 3:
            raise records.error("expected a period's first column, its first row and its name")
        column, row, *name = words
        if column not in core.columns:
            raise records.unknown("column", column, core.columns)
        if row not in core.rows and row not in core.free_rows and not _is_no_row(row):
            raise records.unknown("row", row, core.rows)
        first_column = core.columns[column]
        first_row = core.rows.get(row, core.free_rows.get(row, first_rows[-1] if first_rows else 0))
        if row not in core.rows and row not in core.free_rows:
            without_rows.append(len(first_rows))
        if not first_rows:
            if first_column > 0:
                raise records.error(f"{column!r} is not the core's first column")
            first_row = 0
        elif first_column < first_columns[-1] or first_row < first_rows[-1]:
            raise records.error("this period starts before the previous one in the core's order")
        _add_period(records, periods, name)
        first_columns.append(first_column)
        first_rows.append(first_row)
    for period in reversed(without_rows):
        first_rows[period] = [*first_rows, len(core.rows)][period + 1] if period else 0
        if period == 0 and len(first_rows) > 1:
            first_rows[1] = 0
    for starts, stages in ((first_rows, periods.of_row), (first_columns, periods.of_column)):
        stages[:] = (np.searchsorted(starts, np.arange(len(stages)), side="right") - 1).tolist()


def _is_no_row(word: str) -> bool:
    return word.strip("'\"").upper() == "UNCONS"


def _read_explicit(records: Records, core: Core, periods: Periods, what: str) -> None:
    known, stages = (
        (core.rows, periods.of_row) if what == "row" else (core.columns, periods.of_column)
    )
    for name, *words in records.data():
        period = " ".join(words)
        if what == "row" and name in core.free_rows:
            continue
        if name not in known:
            raise records.unknown(what, name, known)
        if period not in periods.names:
            raise records.unknown("period", period, periods.names)
        if stages[known[name]] >= 0:
            raise records.error(f"{what} {name!r} is given a period twice")
        stages[known[name]] = periods.names.index(period)


def _check(path: Path, core: Core, periods: Periods) -> None:
    rows, columns = list(core.rows), list(core.columns)
    for what, names, stages in (
        ("row", rows, periods.of_row),
        ("column", columns, periods.of_column),
    ):
        if -1 in stages:
            raise InputError(f"{path}: {what} {names[stages.index(-1)]!r} is in no period")
    for (row, column), value in core.coefficients.items():
        if value and periods.of_column[column] > periods.of_row[row]:
            raise InputError(
                f"{path}: row {rows[row]!r} of period {periods.names[periods.of_row[row]]!r} uses "
                f"column {columns[column]!r} of the later period "
                f"{periods.names[periods.of_column[column]]!r}"
            )
