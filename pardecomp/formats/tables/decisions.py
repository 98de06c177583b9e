"""Reads a first-stage decision: from a result of ours, or from a CSV file of names and values."""

import json
import math
from collections.abc import Collection
from pathlib import Path

from pardecomp.errors import InputError, suggestion
from pardecomp.formats.tables.sheets import is_number, sheets_of
from pardecomp.formats.tables.workbooks import is_binary
from pardecomp.formats.text import lines_of
from pardecomp.results.records import FORMAT_VERSION


def read_decision(path: Path, names: Collection[str]) -> dict[str, float]:
    """A folder stands for the result in it. `names` are the first stage's columns."""
    path = path / "result.json" if path.is_dir() else path
    text = "" if is_binary(path) else "\n".join(lines_of(path))
    if text.lstrip().startswith("{"):
        return _from_result(path, text)
    sheet, decision = sheets_of(path)[0], dict[str, float]()
    for cells in sheet.rows():
        name, *values = [cell for cell in cells if cell]
        if not decision and sorted(map(str.casefold, (name, *values))) == ["name", "value"]:
            continue  # the header, even if a column is called so
        if name not in names and len(values) == 1 and values[0] in names and is_number(name):
            name, values = values[0], [name]
        if name not in names and name.startswith("'"):
            name = name[1:]  # our own guard against spreadsheet formulas
        if name not in names and name.startswith("#"):
            continue
        value = sheet.number(values[0]) if len(values) == 1 else math.nan
        if not (decision or name in names or math.isfinite(value)):
            continue  # a title or a header
        if name not in names:
            raise sheet.error(f"{name!r} is no first-stage column{suggestion(name, names)}")
        if not math.isfinite(value):
            raise sheet.error(f"expected one number after {name!r}, found {values}")
        if decision.setdefault(name, value) != value:
            raise sheet.error(f"{name!r} is given twice, with different values")
    sheet.finish()
    if names and not decision:
        raise sheet.error("no row holds a first-stage column's name and its value")
    return decision


def _from_result(path: Path, text: str) -> dict[str, float]:
    try:
        result = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}:{error.lineno}: not valid JSON: {error.msg}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: this is no result of pardecomp") from None
    if result.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        raise InputError(f"{path}: this result is from a later version of pardecomp")
    if not isinstance(result.get("first_stage"), dict):
        raise InputError(f"{path}: this result holds no first_stage")
    return dict(result["first_stage"])
