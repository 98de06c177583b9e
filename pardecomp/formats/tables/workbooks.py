"""Tables in binary files: workbooks through calamine, and Parquet through pyarrow."""

import io
import math
import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from html import unescape
from pathlib import Path

from pardecomp.errors import InputError
from pardecomp.formats.text import MAX_EXPANSION, WORKBOOK_STARTS
from pardecomp.model.limits import require_room

MAX_CELLS = 200_000_000
MAX_ODS_CELLS = 100_000_000  # calamine's own limit
_MAX_COLUMNS = 18_278  # what three letters can name; Excel itself stops at 16,384
_PARQUET, _INDEX = b"PAR1", "__index_level_0__"
_REFERENCE = re.compile(rb'<(?:\w+:)?c [^>]*?r="([A-Z]+)(\d+)"[^>]*[^/]>')
_ERROR = re.compile(rb'<c r="([A-Z]+)(\d+)"[^<>]* t="e"[^<>]*>(?:<f[^<]*(?:</f>)?)?<v>([^<]+)')
_UNCALCULATED = re.compile(
    rb'<c r="([A-Z]+)(\d+)"(?![^<>]* t="str")[^<>]*><f[^<>]*>([^<]*)</f>(?:<v ?/>|<v></v>)?</c>'
)
_ODS_TAG = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)(?=[\s/>])([^<>]*)>")
_ODS_REPEATS = re.compile(rb'-repeated="(\d{1,12})')


class Number(str):
    """A cell that the file stores as a number, so that its text is in no local style."""


def is_binary(path: Path) -> bool:
    return _start(path) in (*WORKBOOK_STARTS, _PARQUET)


def binary_tables(path: Path) -> dict[str, Iterable[list[str]]] | None:
    """The rows of each visible sheet, by its name. None if the file is text."""
    if (start := _start(path)) in WORKBOOK_STARTS:
        return {name: map(_cells, rows) for name, rows in _sheets(path).items()}
    return {"": map(_cells, _parquet(path))} if start == _PARQUET else None


def _start(path: Path) -> bytes:
    """A pipe can be read only once, and is text."""
    try:
        with path.open("rb") if path.is_file() else io.BytesIO() as file:
            return file.read(4)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _sheets(path: Path) -> dict[str, Sequence[Sequence[object]]]:
    import python_calamine as calamine

    try:
        _require_room(path)
        with path.open("rb") as file:  # so that the content tells the kind, whatever the suffix
            book = calamine.CalamineWorkbook.from_filelike(file)
        sheets = {
            own.name: book.get_sheet_by_name(own.name).to_python(skip_empty_area=False)
            for own in book.sheets_metadata
            if own.visible == calamine.SheetVisibleEnum.Visible
            and own.typ == calamine.SheetTypeEnum.WorkSheet
        }
        for name, row, column, text in _failed_cells(path):
            if name in sheets:
                sheets[name] += [[] for _ in range(row - len(sheets[name]))]
                cells = sheets[name][row - 1]
                cells += [""] * (column - len(cells))
                cells[column - 1] = text
        return dict(sheets)
    except (calamine.CalamineError, zipfile.BadZipFile, zlib.error, OSError, EOFError) as error:
        raise InputError(f"{path}: this is no workbook that can be read ({error})") from None


def _failed_cells(path: Path) -> Iterator[tuple[str, int, int, str]]:
    """The sheet, row, column and text of what calamine takes for empty cells in an .xlsx file.

    Those are errors such as #N/A, and formulas that were saved without their values.
    """
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as zipped:
        links = _elements(zipped, "xl/_rels/workbook.xml.rels", "Relationship")
        targets = {own.get("Id"): own.get("Target", "") for own in links}
        for sheet in _elements(zipped, "xl/workbook.xml", "sheet"):
            member = "xl/" + targets.get(sheet.get("id"), "").removeprefix("/xl/")
            content = zipped.read(member) if member in zipped.namelist() else b""
            for pattern, mark in ((_ERROR, ""), (_UNCALCULATED, "=")):
                for letters, row, text in pattern.findall(content):
                    shown = mark + unescape(text.decode(errors="replace"))
                    if 0 < int(row[:12]) * (column := _column_number(letters)) <= MAX_CELLS:
                        yield sheet.get("name", ""), int(row[:12]), column, shown


def _elements(zipped: zipfile.ZipFile, member: str, tag: str) -> list[dict[str, str]]:
    """The attributes of each, without their namespaces."""
    text = zipped.read(member).decode(errors="replace") if member in zipped.namelist() else ""
    return [
        {key: unescape(value) for key, value in re.findall(r'\b(\w+)="([^"]*)"', own)}
        for own in re.findall(rf"<{tag} ([^<>]*)>", text)
    ]


def _column_number(letters: bytes) -> int:
    return sum((code - 64) * int(26**at) for at, code in enumerate(letters[::-1][:12]))


def _ods_span(content: bytes) -> int:
    """The cells in the largest rectangle that a sheet's values span."""
    most = rows = columns = width = 0
    for found in _ODS_TAG.finditer(content):
        tag, attributes = found.groups()
        repeats = int(own[1]) if (own := _ODS_REPEATS.search(attributes)) else 1
        if tag == b"table":
            rows = width = 0
        elif tag == b"table-row":
            rows, columns = rows + repeats, 0
        else:
            columns += repeats
            if b"value-type" in attributes:
                width = max(width, columns)
                most = max(most, rows * width)
    return most


def _require_room(path: Path) -> None:
    """A sheet is read as one rectangle, however few of its cells are filled."""
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as zipped:
        size = sum(member.file_size for member in zipped.infolist())
        if size > 2**23 + MAX_EXPANSION * path.stat().st_size:
            raise InputError(f"{path}: it unpacks to {size:,} bytes, which is too large")
        is_ods = "content.xml" in zipped.namelist()
        if is_ods and _ods_span(zipped.read("content.xml")) > MAX_ODS_CELLS:
            raise InputError(f"{path}: a sheet of an .ods file may span {MAX_ODS_CELLS:,} cells")
        for name in (own for own in zipped.namelist() if "worksheets/" in own):
            cells = _REFERENCE.findall(zipped.read(name)) or [(b"A", b"1")]
            letters = max((own for own, _ in cells), key=lambda own: (len(own), own))
            if _column_number(letters) > _MAX_COLUMNS:
                raise InputError(f"{path}: an .xlsx sheet may have {_MAX_COLUMNS:,} columns")
            if _column_number(letters) * max(int(row[:12]) for _, row in cells) > MAX_CELLS:
                raise InputError(f"{path}: a sheet may span {MAX_CELLS:,} cells")


def _parquet(path: Path) -> Iterable[Sequence[object]]:
    try:
        from pyarrow import ArrowException, parquet
    except ImportError:
        raise InputError(f"{path}: Parquet needs pyarrow; `pip install pyarrow`") from None
    try:
        file = parquet.ParquetFile(path)
        names = file.schema_arrow.names
        require_room(str(path), 0, file.metadata.num_rows)
        if file.metadata.num_rows * len(names) > MAX_CELLS:
            raise InputError(f"{path}: a table may have {MAX_CELLS:,} cells")
        has_labels = any(name.strip().casefold() == "scenario" for name in names)
        kept = [at for at, name in enumerate(names) if name != _INDEX or not has_labels]
        yield ["scenario" if names[at] == _INDEX else names[at] for at in kept]
        for batch in file.iter_batches():
            for row in zip(*(batch.column(at).to_pylist() for at in kept), strict=True):
                # A row of nulls is missing data, and no gap in a layout.
                yield [math.nan] * len(row) if row.count(None) == len(row) else row
    except (ArrowException, OSError) as error:
        raise InputError(f"{path}: this Parquet file cannot be read ({error})") from None


def _cells(row: Sequence[object]) -> list[str]:
    return [
        Number(str(cell).removesuffix(".0"))
        if isinstance(cell, int | float | Decimal) and not isinstance(cell, bool)
        else ("" if cell is None else str(cell).strip())
        for cell in row
    ]
