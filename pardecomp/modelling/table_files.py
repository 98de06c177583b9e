"""Reads a table of scenarios: a row for each, and a column for each random entry."""

import math
import re
import warnings
from array import array
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np

from pardecomp.errors import InputError, InputWarning
from pardecomp.formats.tables.sheets import Sheet, is_number, sheets_of
from pardecomp.model.entries import Address, Entries
from pardecomp.model.limits import require_room
from pardecomp.model.problem import Problem
from pardecomp.model.spill import Store
from pardecomp.model.uncertainty.stored import stored_table
from pardecomp.modelling.tables import (
    LABEL,
    PROBABILITY,
    Heading,
    ScenarioTable,
    chances_of,
    heading_of,
    open_end,
    with_table,
)

_MOST_TITLE_ROWS = 20
_NUMBERED = re.compile(r"# ?\d+")
# What a spreadsheet shows in place of a number, in any language.
_FAILED = re.compile(r"#N[AV]|#\w/\w|#[¡¿]?[\w/.]+[!?]|#YOK|#HIÁNYZIK|#GETTING_DATA")


class _Header(NamedTuple):
    """A column with an unknown heading may hold remarks. A number there raises its complaint."""

    cells: list[str]
    headings: list[Heading | None]
    complaints: dict[int, InputError]


def read_scenario_table(path: Path, problem: Problem) -> Problem:
    return with_table(problem, read_table(path, problem))


def read_table(path: Path, problem: Problem) -> ScenarioTable:
    sheet, rows, header = _find_table(path, problem)
    headings = header.headings
    numeric = [at for at, heading in enumerate(headings) if heading not in (LABEL, None)]
    random = [at for at in numeric if headings[at] != PROBABILITY]
    store, given, labels = Store(), array("d"), []
    may_lose_rows, start = not {LABEL, PROBABILITY}.intersection(headings), sheet.line
    for cells in rows:
        cells += [""] * (len(headings) - len(cells))
        if _is_comment(sheet, cells, headings, numeric):
            continue
        if may_lose_rows and sheet.gap > start:
            may_lose_rows = False
            doubt = sheet.error(
                f"row {sheet.gap} above has no values and is left out; if it is a scenario, "
                "fill it in, as the others now share its probability"
            )
            warnings.warn(str(doubt), InputWarning, stacklevel=2)
        for at, cell in enumerate(cells):
            if cell and not (at < len(headings) and headings[at]) and is_number(cell):
                raise header.complaints.get(at) or sheet.error(
                    f"cell {at + 1}, {cell!r}, has no heading; is a decimal comma unquoted?"
                )
        numbers = array("d")
        for at in numeric:
            (given if headings[at] == PROBABILITY else numbers).append(
                value := sheet.number(cells[at])
            )
            if not math.isfinite(value) and value != open_end(headings[at]):
                found = repr(cells[at]) if cells[at] else "an empty cell"
                raise sheet.error(f"expected a number under {header.cells[at]!r}, found {found}")
            if value < 0 and headings[at] == PROBABILITY:
                raise sheet.error(f"the probability {cells[at]} is negative")
        if LABEL in headings:
            labels.append(str(cells[headings.index(LABEL)]))
        for at in (at for at, heading in enumerate(headings) if heading in (LABEL, None)):
            sheet.refuse_total(cells[at])
        store.append(numbers)
        require_room(str(path), store.size, store.size // len(random))
    sheet.finish()
    count, width = store.size // len(random), len(random)
    chances = chances_of(given or None, count, str(path))
    if store.is_large:
        starts, widths = np.arange(count) * width, np.full(count, width)
        values = stored_table(store, starts, widths, np.zeros(width), chances)
    else:
        values = store.whole().reshape(count, width)
    entries = Entries.of(cast(Address, headings[at]) for at in random)
    return ScenarioTable(str(path), entries, values, chances, labels)


def _is_comment(
    sheet: Sheet, cells: list[str], headings: list[Heading | None], numeric: list[int]
) -> bool:
    """A row that starts with # is one, unless that is a label such as #3 or #dry beside numbers."""
    first = next(cell for cell in cells if cell)
    if not first.startswith("#") or (first.isupper() and _FAILED.fullmatch(first)):
        return False
    if not any(is_number(cells[at]) for at in numeric):
        return True
    if _NUMBERED.fullmatch(first) and 0 not in numeric:
        return False
    is_label = headings[0] == LABEL and not first.startswith("# ")
    taken = "a scenario's name; put a space after # to leave it out" if is_label else "a comment"
    warnings.warn(str(sheet.error(f"{first!r} is taken for {taken}")), InputWarning, stacklevel=2)
    return not is_label


def _find_table(path: Path, problem: Problem) -> tuple[Sheet, Iterator[list[str]], _Header]:
    """Of a workbook's sheets, just one must have headings that the model knows."""
    found, errors = [], []
    for sheet in sheets_of(path):
        try:
            found.append((sheet, rows := sheet.rows(), _header(sheet, rows, problem)))
        except InputError as error:
            errors.append(error)
    if len(found) > 1:
        names = " and ".join(repr(sheet.name) for sheet, _, _ in found[:2])
        raise InputError(f"{path}: the sheets {names} both hold scenarios; hide or remove one")
    if not found:
        raise errors[0]
    return found[0]


def _header(sheet: Sheet, rows: Iterator[list[str]], problem: Problem) -> _Header:
    """The first row with a known heading. Any rows above it are titles, which hold no numbers."""
    complaint = sheet.error("the file has no header")
    for cells in islice(rows, _MOST_TITLE_ROWS):
        cells[0] = cells[0].removeprefix("#").strip()  # as numpy writes a header
        found, errors = list[Heading | None]([None] * len(cells)), {}
        for at in (at for at, cell in enumerate(cells) if cell):
            try:
                found[at] = heading_of(problem, cells[at])
            except InputError as error:
                errors[at] = sheet.error(str(error))
        known = [heading for heading in found if heading]
        if len(set(known)) < len(known):
            raise sheet.error("two columns have the same heading")
        if set(known) - {LABEL, PROBABILITY}:
            return _Header(cells, found, errors)
        if known and errors:
            raise next(iter(errors.values()))
        if not known and is_number(cells[-1]):
            break
        complaint = next(iter(errors.values()), sheet.error("no column names a row or a column"))
    raise complaint
