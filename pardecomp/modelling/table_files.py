"""Reads a table of scenarios: a row for each, and a column for each random entry."""

import math
from array import array
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from pardecomp.errors import InputError
from pardecomp.formats.tables.sheets import Sheet
from pardecomp.model.limits import require_room
from pardecomp.model.problem import Problem
from pardecomp.modelling.tables import (
    LABEL,
    PROBABILITY,
    Heading,
    ScenarioTable,
    heading_of,
    with_table,
)

_MOST_TITLE_ROWS = 20


def read_scenario_table(path: Path, problem: Problem) -> Problem:
    sheet = Sheet(path)
    rows = sheet.rows()
    header, headings = _header(sheet, rows, problem)
    numeric = [at for at, heading in enumerate(headings) if heading not in (LABEL, None)]
    numbers, labels = array("d"), []
    for cells in rows:
        cells += [""] * (len(header) - len(cells))
        for at in (
            at for at, cell in enumerate(cells) if cell and (at >= len(header) or not headings[at])
        ):
            raise sheet.error(
                f"cell {at + 1}, {cells[at]!r}, has no heading; is a decimal comma unquoted?"
            )
        for at in numeric:
            numbers.append(value := sheet.number(cells[at]))
            if not math.isfinite(value):
                found = repr(cells[at]) if cells[at] else "an empty cell"
                raise sheet.error(f"expected a number under {header[at]!r}, found {found}")
            if value < 0 and headings[at] == PROBABILITY:
                raise sheet.error(f"the probability {cells[at]} is negative")
        if LABEL in headings:
            labels.append(cells[headings.index(LABEL)])
            sheet.refuse_total(labels[-1])
        require_room(str(path), len(numbers), len(numbers) // len(numeric))
    sheet.finish()
    columns = np.frombuffer(numbers).reshape(-1, len(numeric)).T
    table = ScenarioTable.of(
        str(path), {headings[at]: own for at, own in zip(numeric, columns, strict=True)}, labels
    )
    return with_table(problem, table)


def _header(
    sheet: Sheet, rows: Iterator[list[str]], problem: Problem
) -> tuple[list[str], list[Heading | None]]:
    """The first row with a known heading. Any rows above it are titles, which hold no numbers."""
    complaint = sheet.error("the file has no header")
    for cells in islice(rows, _MOST_TITLE_ROWS):
        found, errors = list[Heading | None](), []
        for cell in cells:
            try:
                found.append(heading_of(problem, cell) if cell else None)
            except InputError as error:
                errors.append(sheet.error(str(error)))
        known = [heading for heading in found if heading]
        if known and errors:
            raise errors[0]
        if len(set(known)) < len(known):
            raise sheet.error("two columns have the same heading")
        if set(known) - {LABEL, PROBABILITY}:
            return cells, found
        if any(math.isfinite(sheet.number(cell)) for cell in cells[-1:]) and len(errors) == sum(
            map(bool, cells)
        ):
            break
        complaint = errors[0] if errors else sheet.error("no column names a row or a coefficient")
    raise complaint
