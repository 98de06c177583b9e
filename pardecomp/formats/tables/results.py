"""Writes a result to a folder, as JSON and CSV."""

import json
import math
import re
from collections.abc import Iterable
from itertools import chain, islice
from pathlib import Path

from pardecomp.formats.files import replacing, write_lines
from pardecomp.results.records import Result
from pardecomp.results.tables import tables_of

_ALWAYS = ("first_stage", "history")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_QUOTED = re.compile(  # what needs quotes, and what may be taken for a number or a missing value
    r'[",\r\n]|^[\s.$]*\d|^(?:#?n/?a|<na>|nan|null|none|true|false|inf|infinity)$', re.IGNORECASE
)


def write_result(result: Result, folder: Path) -> None:
    """Every table is written anew, so that none is left over from an earlier result."""
    write_lines(folder / "result.json", [json.dumps(result.to_dict(), indent=2, allow_nan=False)])
    for name, (header, rows) in tables_of(result).items():
        path, first = folder / f"{name}.csv", list(islice(rest := iter(rows), 1))
        if first or name in _ALWAYS or path.exists():
            _write(path, header, chain(first, rest))


def _write(path: Path, header: list[str], rows: Iterable[Iterable[object]]) -> None:
    """`csv.writer` cannot quote just the names that look like numbers."""
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        file.writelines(",".join(map(_cell, row)) + "\r\n" for row in chain([header], rows))


def _cell(value: object) -> str:
    """A name never becomes a spreadsheet formula, and an unknown number is an empty cell."""
    if isinstance(value, str):
        text = "'" + value if value.startswith(_FORMULA_STARTS) else value
        return '"' + text.replace('"', '""') + '"' if _QUOTED.search(text) else text
    is_unknown = value is None or (isinstance(value, float) and not math.isfinite(value))
    return "" if is_unknown else str(value)
