"""Reads the blocks of an LP from a .dec file, as GCG and DSP write it."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from pardecomp.errors import InputError, suggestion
from pardecomp.formats.text import lines_of
from pardecomp.model.angular import LINKING
from pardecomp.model.arrays import Ints

_NUMBERED = ("BLOCK", "BLOCKCONSS", "NBLOCKS", "PRESOLVED", "CONSDEFAULTMASTER")
_UNSUPPORTED = ("BLOCKVARS", "MASTERVARS", "LINKINGVARS")


def read_dec(path: Path, rows: Sequence[str]) -> Ints:
    """Each row's block. A row that the file leaves out links the blocks."""
    places, words = {name: at for at, name in enumerate(rows)}, _words(path)
    blocks: dict[int, int] = {}
    assigned: dict[int, int] = {}
    block, declared = None, None
    for place, word in words:
        keyword = "" if word in places else word.upper()
        if keyword in _NUMBERED:
            place, number = next(words, (place, ""))
            if not (number.isdecimal() and len(number) < 10):
                raise InputError(f"{place}: expected a number after {keyword}, found {number!r}")
            if keyword == "PRESOLVED" and int(number):
                raise InputError(f"{place}: the blocks of a presolved problem are not supported")
            if keyword == "NBLOCKS":
                declared = int(number)
            elif keyword.startswith("BLOCK"):
                block = blocks.setdefault(int(number), len(blocks))
        elif keyword in ("MASTERCONSS", "MASTERCONS"):
            block = LINKING
        elif keyword in _UNSUPPORTED:
            raise InputError(f"{place}: {keyword} is not supported; list the blocks' rows only")
        elif block is None:
            raise InputError(f"{place}: expected NBLOCKS, BLOCK or MASTERCONSS, found {word!r}")
        elif word not in places:
            raise InputError(f"{place}: unknown row {word!r}{suggestion(word, rows)}")
        elif assigned.setdefault(places[word], block) != block:
            raise InputError(f"{place}: the row {word!r} is listed in two places")
    if declared not in (None, len(blocks)) or not blocks:
        raise InputError(f"{path}: it declares {declared or 'no'} blocks, and lists {len(blocks)}")
    return np.array([assigned.get(row, LINKING) for row in range(len(rows))], np.int64)


def _words(path: Path) -> Iterator[tuple[str, str]]:
    for line, text in enumerate(lines_of(path), 1):
        yield from ((f"{path}:{line}", word) for word in text.partition("\\")[0].split())
