"""CSV files as spreadsheets save them: any common delimiter, and numbers in local styles."""

import csv
import math
import re
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

from pardecomp.errors import InputError
from pardecomp.formats.smps.records import parse_number
from pardecomp.formats.text import lines_of

_DELIMITERS = "\t;|,"
_SNIFFED_LINES = 200
_SPACES = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u2019": " ", "'": " "})
_ONE_NUMBER = re.compile(r"\s*[-+]?\d+,\d+ ?%?\s*")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?P<gap>[., ])\d{3}(?:(?P=gap)\d{3})*(?P<tail>[.,]\d*)?")


class Sheet:
    """`rows()` yields the rows that are not empty, with their cells trimmed."""

    def __init__(self, path: Path) -> None:
        self.path, self.line = path, 0
        self._lines = lines_of(path)
        self._head = list(islice(self._lines, _SNIFFED_LINES))
        bare = [
            re.sub(r'"[^"]*"', "", line) for line in self._head if not _ONE_NUMBER.fullmatch(line)
        ]
        counts = {mark: sum(mark in line for line in bare) for mark in _DELIMITERS}
        self._delimiter = max(_DELIMITERS, key=counts.__getitem__) if any(counts.values()) else ";"
        if self._head and len(self._head[0]) == 5 and self._head[0].lower().startswith("sep="):
            self._delimiter, self._head[0] = self._head[0][4], ""
        if self._delimiter in '"\r\n\0 ':
            raise self.error(f"{self._delimiter!r} cannot separate cells")
        self._marks = {","} if self._delimiter == "," else set[str]()  # that cannot be decimal
        self._doubtful: dict[str, str] = {}

    def rows(self) -> Iterator[list[str]]:
        lines = (line + "\n" for line in chain(self._head, self._lines))
        reader = csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True)
        try:
            for cells in reader:
                self.line, cells = reader.line_num, [cell.strip() for cell in cells]
                if any(cells):
                    yield cells
        except csv.Error as error:
            self.line = reader.line_num
            raise self.error(str(error)) from None

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}:{max(self.line, 1)}: {cause}")

    def refuse_total(self, label: str) -> None:
        if label.casefold().rstrip(":") in ("total", "totals", "grand total", "sum"):
            raise self.error(
                f"the row {label!r} looks like a sum of the others; remove or rename it"
            )

    def number(self, cell: str) -> float:
        """NaN if it is none. A percentage is a share of 1."""
        if cell.endswith("%"):
            return parse_number(self._plain(cell[:-1].rstrip()) + "e-2")
        is_plain = self._delimiter == "," and "," not in cell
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
