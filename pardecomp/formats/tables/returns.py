"""Reads a history of returns: a column for each security, and a row for each day."""

import math
from pathlib import Path

import numpy as np

from pardecomp.formats.tables.sheets import Sheet, sheets_of
from pardecomp.model.arrays import Floats

_LABELS = ("", "date", "day", "time")


def read_returns(path: Path) -> tuple[list[str], Floats]:
    """The header is the last row before the first that holds a number."""
    sheet, header, days = sheets_of(path)[0], list[str](), list[list[float]]()
    for cells in sheet.rows():
        if not days and all(math.isnan(sheet.number(cell)) for cell in cells if cell):
            header = cells
            continue
        sheet.refuse_total(cells[0])
        if not header or any(cells[len(header) :]):
            raise sheet.error("expected a heading over every cell, with the security's name")
        pairs = zip(header, cells + [""] * len(header), strict=False)
        days.append(
            [_number(sheet, name, cell) for name, cell in pairs if name.casefold() not in _LABELS]
        )
    sheet.finish()
    names = [name for name in header if name.casefold() not in _LABELS]
    if len(days) < 2 or not names or len(set(names)) < len(names):
        raise sheet.error("expected at least two days, and a different name for each security")
    return names, np.array(days)


def _number(sheet: Sheet, name: str, cell: str) -> float:
    if not math.isfinite(value := sheet.number(cell)):
        raise sheet.error(f"expected a number under {name!r}, found {cell!r}")
    return value
