"""Text files as people save them: in any common encoding, and perhaps compressed."""

import codecs
import gzip
import io
import zlib
from collections import deque
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from pardecomp.errors import InputError

MAX_LINE = 16_000_000  # characters
MAX_SIZE = 32 * 2**30  # characters, once decompressed
MAX_EXPANSION = 300  # of a compressed file; real models compress 30 times at the most
WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # of .xlsx and .ods, and of .xls

_CHUNK = 2**20
_GZIP = b"\x1f\x8b"
_WINDOWS = "pardecomp-windows-1252"


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_WINDOWS, _as_windows)


def suffix_of(path: Path) -> str:
    """In lower case, and without `.gz`."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def stem_of(path: Path) -> str:
    return Path(path.stem).stem if path.suffix.lower() == ".gz" else path.stem


def lines_of(path: Path) -> Iterator[str]:
    """Without their ends. Bytes that are not UTF-8 or UTF-16 are read as Windows-1252."""
    if _claims_too_much(path):
        deque(_batches(path), maxlen=0)  # finds the fault before anything is parsed
    return chain.from_iterable(_batches(path))


def _most_unpacked(path: Path) -> int:
    return min(MAX_SIZE, 8 * _CHUNK + MAX_EXPANSION * path.stat().st_size)


def _claims_too_much(path: Path) -> bool:
    """A gzip file ends with its unpacked size. A pipe can be read only once."""
    try:
        with path.open("rb") if path.is_file() else io.BytesIO() as file:
            if file.read(2) != _GZIP:
                return False
            file.seek(-4, io.SEEK_END)
            return int.from_bytes(file.read(), "little") > _most_unpacked(path)
    except OSError:
        return False  # reading it says why


def _batches(path: Path) -> Iterator[list[str]]:
    count, size, rest = 0, 0, ""
    try:
        with path.open("rb") as raw:
            is_packed = raw.peek(2)[:2] == _GZIP
            if raw.peek(4)[:4] in WORKBOOK_STARTS:
                raise InputError(
                    f"{path}: this is a workbook or an archive; save it as CSV or text"
                )
            most = _most_unpacked(path)
            stream = gzip.GzipFile(fileobj=raw) if is_packed else raw
            text = io.TextIOWrapper(stream, _encoding(stream.peek(2)[:2]), errors=_WINDOWS)
            while chunk := text.read(_CHUNK):
                *lines, rest = (rest + chunk).split("\n")
                count, size = count + len(lines), size + len(chunk)
                if len(rest) > MAX_LINE:
                    raise InputError(f"{path}:{count + 1}: a line may have {MAX_LINE:,} characters")
                if size > (most if is_packed else MAX_SIZE):
                    raise InputError(
                        f"{path}: it holds over {size - _CHUNK:,} characters, which is too large"
                        + "; unpack it first" * is_packed
                    )
                yield lines
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{path}:{count + 1}: the compressed file is cut off or damaged") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    yield [rest.rstrip("\x1a")] * bool(rest)  # DOS ended its files so


def _encoding(start: bytes) -> str:
    if start in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        return "utf-16"
    if len(start) == 2 and start.count(0) == 1:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return "utf-8-sig"
