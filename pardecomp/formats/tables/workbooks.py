"""Tables in binary files: workbooks through calamine, and Parquet through pyarrow."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterable, Sequence
from decimal import Decimal
from pathlib import Path

from pardecomp.errors import InputError
from pardecomp.formats.text import MAX_EXPANSION

MAX_CELLS = 200_000_000
_WORKBOOKS, _PARQUET = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"), b"PAR1"
_REFERENCE = re.compile(rb'<(?:\w+:)?c [^>]*?r="([A-Z]+)(\d+)"[^>]*[^/]>')


class Number(str):
    """A cell that the file stores as a number, so that its text is in no local style."""


def is_binary(path: Path) -> bool:
    return _start(path) in (*_WORKBOOKS, _PARQUET)


def binary_tables(path: Path) -> dict[str, Iterable[list[str]]] | None:
    """The rows of each visible sheet, by its name. None if the file is text."""
    if (start := _start(path)) in _WORKBOOKS:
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
        return {
            own.name: book.get_sheet_by_name(own.name).to_python(skip_empty_area=False)
            for own in book.sheets_metadata
            if own.visible == calamine.SheetVisibleEnum.Visible
            and own.typ == calamine.SheetTypeEnum.WorkSheet
        }
    except (calamine.CalamineError, zipfile.BadZipFile, zlib.error, OSError, EOFError) as error:
        raise InputError(f"{path}: this is no workbook that can be read ({error})") from None


def _require_room(path: Path) -> None:
    """A sheet is read as one rectangle, however few of its cells are filled."""
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as zipped:
        size = sum(member.file_size for member in zipped.infolist())
        if size > 2**23 + MAX_EXPANSION * path.stat().st_size:
            raise InputError(f"{path}: it unpacks to {size:,} bytes, which is too large")
        for name in (own for own in zipped.namelist() if "worksheets/" in own):
            cells = _REFERENCE.findall(zipped.read(name)) or [(b"A", b"1")]
            letters = max((own for own, _ in cells), key=lambda own: (len(own), own))
            width = sum((code - 64) * 26**at for at, code in enumerate(letters[::-1]))
            if width * max(int(row[:12]) for _, row in cells) > MAX_CELLS:
                raise InputError(f"{path}: a sheet may span {MAX_CELLS:,} cells")


def _parquet(path: Path) -> Iterable[Sequence[object]]:
    try:
        from pyarrow import ArrowException, parquet
    except ImportError:
        raise InputError(f"{path}: Parquet needs pyarrow; `pip install pyarrow`") from None
    try:
        file = parquet.ParquetFile(path)
        names = file.schema_arrow.names
        if file.metadata.num_rows * len(names) > MAX_CELLS:
            raise InputError(f"{path}: a table may have {MAX_CELLS:,} cells")
        yield ["scenario" if name == "__index_level_0__" else name for name in names]
        for batch in file.iter_batches():
            yield from zip(*(column.to_pylist() for column in batch.columns), strict=True)
    except (ArrowException, OSError) as error:
        raise InputError(f"{path}: this Parquet file cannot be read ({error})") from None


def _cells(row: Sequence[object]) -> list[str]:
    return [
        Number(str(cell).removesuffix(".0"))
        if isinstance(cell, int | float | Decimal) and not isinstance(cell, bool)
        else ("" if cell is None else str(cell).strip())
        for cell in row
    ]
