"""Tables as people save them: workbooks, or text with any delimiter and local number styles."""

import csv
import math
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

from pardecomp.errors import InputError
from pardecomp.formats.smps.records import parse_number
from pardecomp.formats.tables.workbooks import Number, binary_tables
from pardecomp.formats.text import lines_of

_DELIMITERS = "\t;|,"
_SNIFFED_LINES = 200
_SPACES = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u2019": " ", "'": " "})
_ONE_NUMBER = re.compile(r"\s*[-+]?\d+,\d+ ?%?\s*")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?P<gap>[., ])\d{3}(?:(?P=gap)\d{3})*(?P<tail>[.,]\d*)?")


def sheets_of(path: Path) -> list["Sheet"]:
    """A text file is one sheet. There is at least one."""
    if (tables := binary_tables(path)) is None:
        return [_TextSheet(path)]
    return [Sheet(path, name, rows) for name, rows in (tables or {"": []}).items()]


def is_number(cell: str) -> bool:
    """In any local style. A column in which no cell is one holds remarks."""
    return not math.isnan(Sheet(Path()).number(cell))


class Sheet:
    """`rows()` yields the rows that are not empty, with their cells trimmed."""

    def __init__(self, path: Path, name: str = "", rows: Iterable[list[str]] = ()) -> None:
        self.path, self.name, self.line, self._rows = path, name, 0, rows
        self.gap = 0  # the last line so far that had cells, all of them empty
        self._delimiter = ""
        self._marks = set[str]()  # that cannot be decimal
        self._doubtful: dict[str, str] = {}

    def rows(self) -> Iterator[list[str]]:
        for line, cells in enumerate(self._rows, 1):
            self.line = line
            if any(cells):
                yield cells
            else:
                self.gap = line

    def error(self, cause: str) -> InputError:
        sheet = f"[{self.name}]" if self.name else ""
        return InputError(f"{self.path}{sheet}:{max(self.line, 1)}: {cause}")

    def refuse_total(self, label: str) -> None:
        if label.casefold().rstrip(":") in ("total", "totals", "grand total", "sum"):
            raise self.error(
                f"the row {label!r} looks like a sum of the others; remove or rename it"
            )

    def number(self, cell: str) -> float:
        """NaN if it is none. A percentage is a share of 1."""
        if isinstance(cell, Number):
            return float(cell)
        if cell.endswith("%"):
            return parse_number(self._plain(cell[:-1].rstrip()) + "e-2")
        adds_doubt = cell[-4:-3] == "." and "." not in self._doubtful
        is_plain = self._delimiter == "," and "," not in cell and not adds_doubt
        value = parse_number(cell) if is_plain else math.nan
        return parse_number(self._plain(cell)) if math.isnan(value) else value

    def finish(self) -> None:
        """A number such as 1.234 was read with a decimal mark. Other cells must not deny that."""
        for mark, complaint in self._doubtful.items():
            is_settled = ",.".replace(mark, "") in self._marks
            if mark in self._marks or (mark == "," and self._delimiter != ";" and not is_settled):
                raise InputError(complaint)

    def _plain(self, cell: str) -> str:
        cell = cell.translate(_SPACES).strip()
        if not (grouped := _GROUPED.fullmatch(cell)):
            if not math.isnan(parse_number(plain := cell.replace(",", "."))):
                self._marks |= {"."} if "," in cell else {","} if "." in cell else set()
            return plain
        gap, tail = grouped["gap"], grouped["tail"] or ""
        if gap != " " and not tail and cell.count(gap) == 1:
            cause = (
                f"{cell!r} may be a decimal or a thousands mark; save the numbers without grouping"
            )
            self._doubtful.setdefault(gap, str(self.error(cause)))
            return cell.replace(",", ".")
        self._marks |= {gap} - {" "}
        return "" if tail.startswith(gap) else cell.replace(gap, "").replace(",", ".")


class _TextSheet(Sheet):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._lines = lines_of(path)
        self._head = list(islice(self._lines, _SNIFFED_LINES))
        telling = [own for own in self._head if not own.startswith("#")] or self._head
        bare = [re.sub(r'"[^"]*"', "", line) for line in telling if not _ONE_NUMBER.fullmatch(line)]
        counts = {mark: sum(mark in line for line in bare) for mark in _DELIMITERS}
        self._delimiter = max(_DELIMITERS, key=counts.__getitem__) if any(counts.values()) else ";"
        if self._head and len(self._head[0]) == 5 and self._head[0].lower().startswith("sep="):
            self._delimiter, self._head[0] = self._head[0][4], ""
        if self._delimiter in '"\r\n\0 ':
            raise self.error(f"{self._delimiter!r} cannot separate cells")
        self._marks |= {","} & {self._delimiter}

    def rows(self) -> Iterator[list[str]]:
        record: list[str] = []  # the lines of the row at hand

        def lines() -> Iterator[str]:
            for line in chain(self._head, self._lines):
                record.append(line + "\n")
                yield record[-1]

        reader = csv.reader(lines(), delimiter=self._delimiter, skipinitialspace=True)
        try:
            for cells in reader:
                self._require_closed_quotes(record)
                record.clear()
                self.line, cells = reader.line_num, [cell.strip() for cell in cells]
                if any(cells):
                    yield cells
                elif cells:
                    self.gap = self.line
        except csv.Error as error:
            self._require_closed_quotes(record)
            self.line = reader.line_num
            raise self.error(str(error)) from None

    def _require_closed_quotes(self, record: list[str]) -> None:
        """A row may span lines only within quotes that end where their cell does."""
        if len(record) < 2:
            return
        lines = (re.sub('" +', '"', line) for line in record)
        try:
            list(csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True, strict=True))
        except csv.Error:
            self.line += 1
            raise self.error("a quote in this row is not closed at the end of its cell") from None
