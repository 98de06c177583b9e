"""Reads the blocks of an LP from a .dec file, as GCG and DSP write it."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pardecomp.errors import InputError, suggestion
from pardecomp.formats.text import lines_of
from pardecomp.model.angular import LINKING
from pardecomp.model.arrays import Ints
from pardecomp.model.problem import Names

_NUMBERED = ("BLOCK", "BLOCKVARS", "NBLOCKS", "PRESOLVED", "CONSDEFAULTMASTER")
_OF_COLUMNS = ("BLOCKVARS", "MASTERVARS", "LINKINGVARS")
_SPELLINGS = {
    **dict.fromkeys(("BLOCKCONSS", "BLOCKCONS"), "BLOCK"),
    **{word[:-1]: word for word in (*_OF_COLUMNS, "MASTERCONSS")},
    **dict.fromkeys(("STATICVARS", "STATICVAR"), "MASTERVARS"),
}


def read_dec(path: Path, names: Names) -> tuple[Ints, list[int]]:
    """Each row's block, and the columns that blocks share. A row that is left out links them.

    Any other column's block follows from its rows, so those lists are only checked for their names.
    """
    rows, columns, words = names.row_numbers, names.column_numbers, _words(path)
    blocks: dict[int, int] = {}
    assigned: dict[int, int] = {}
    section, block, declared, shared = "", LINKING, None, []
    for place, word in words:
        known = columns if section in _OF_COLUMNS else rows
        keyword = "" if word in known else _SPELLINGS.get(word.upper(), word.upper())
        if keyword in _NUMBERED:
            place, number = next(words, (place, ""))
            if not (number.isdecimal() and len(number) < 10):
                if not section and keyword != word:  # a word of the opening comment
                    continue
                raise InputError(f"{place}: expected a number after {keyword}, found {number!r}")
            if keyword == "PRESOLVED" and int(number):
                raise InputError(f"{place}: the blocks of a presolved problem are not supported")
            if keyword == "NBLOCKS":
                declared = int(number)
            elif keyword == "BLOCK":
                block = blocks.setdefault(int(number), len(blocks))
            section = keyword
        elif keyword in ("MASTERCONSS", *_OF_COLUMNS):
            section, block = keyword, LINKING
        elif not section:
            continue
        elif section not in ("BLOCK", "MASTERCONSS", *_OF_COLUMNS):
            raise InputError(f"{place}: expected NBLOCKS, BLOCK or MASTERCONSS, found {word!r}")
        elif word not in known:
            what = "row" if known is rows else "column"
            raise InputError(f"{place}: unknown {what} {word!r}{suggestion(word, known)}")
        elif section == "LINKINGVARS":
            shared.append(columns[word])
        elif known is rows and assigned.setdefault(rows[word], block) != block:
            raise InputError(f"{place}: the row {word!r} is listed in two places")
    if not blocks or (declared is not None and declared < len(blocks)):
        raise InputError(f"{path}: it declares {declared or 'no'} blocks, and lists {len(blocks)}")
    return np.array([assigned.get(row, LINKING) for row in range(len(rows))], np.int64), shared


def _words(path: Path) -> Iterator[tuple[str, str]]:
    for line, text in enumerate(lines_of(path), 1):
        yield from ((f"{path}:{line}", word) for word in text.partition("\\")[0].split())
