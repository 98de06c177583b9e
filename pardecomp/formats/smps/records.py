"""The lines of an MPS-like file: split into words, and sorted into headers and data."""

import math
import warnings
from collections import deque
from collections.abc import Collection, Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from pardecomp.errors import InputError, InputWarning, suggestion
from pardecomp.formats.text import lines_of
from pardecomp.model.arrays import Floats
from pardecomp.model.program import INFINITY

_AHEAD = 512  # lines
_TITLES = ("NAME", "TIME", "STOCH")
_ALONE = (*_TITLES, "MAX", "MIN")  # words that stand alone and unindented, yet open no section
_FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
_FIXED_GAPS = (0, 3, 12, 13, 22, 23, 36, 37, 38, 47, 48)


class Records:
    """Walks through a file once, and knows the current line for messages.

    `sections()` yields each header's words. Between two headers, `data()` yields the data lines.
    """

    def __init__(self, path: Path, keywords: Collection[str], *, is_fixed: bool = False) -> None:
        self.path, self._split = path, split_fixed if is_fixed else str.split
        self.line = 0
        self.title = ""
        self._keywords = {*keywords, "ENDATA"}
        self._header: list[str] | None = None
        self.text = ""  # of the current line
        self._lines: Iterator[str] = iter(())
        self._ahead = deque[str]()

    def sections(self) -> Iterator[list[str]]:
        self._lines = lines_of(self.path)
        try:
            self._read_title()
            while self._header and self._header[0] != "ENDATA":
                header, self._header = self._header, None
                yield header
                if self._header is None:
                    for words in self.data():
                        raise self.error(f"unexpected {words[0]!r} after {header[0]}")
        finally:
            self._lines = iter(())  # closes the file
        if self._header is None:
            self.warn("the file ends without ENDATA; check that it is complete")

    def data(self) -> Iterator[list[str]]:
        keywords, split, ahead = self._keywords, self._split, self._ahead
        while ahead or self._read_ahead(1):
            self.line += 1
            self.text = text = ahead.popleft()
            words = split(text)
            if not words or words[0][0] == "*" or text[0] == "!":
                continue
            if len(words) > 3 and ("*" in text or "!" in text or "$" in text):
                words = _without_comment(words)
            if words[0].upper() in keywords and _is_header(words, text):
                self._header = [words[0].upper(), *words[1:]]
                return
            if (
                len(words) == 1
                and not text[0].isspace()
                and not words[0].upper().startswith(_ALONE)
            ):
                raise self._unknown_section(words[0])
            yield words

    def start_of(self, words: list[str]) -> str | None:
        """The current line up to its last word, if it is these words and nothing else."""
        if self._split is not str.split or self.text.split() != words:
            return None
        return self.text[: len(self.text.rsplit(None, 1)[0]) + 1]

    def numbers_after(self, starts: list[str]) -> Floats | None:
        """Take the next lines at once, if each is one of these starts and then a finite number."""
        self._read_ahead(len(starts))
        lines = list(islice(self._ahead, len(starts)))
        if len(lines) < len(starts) or not all(map(str.startswith, lines, starts)):
            return None
        words = list(map(str.removeprefix, lines, starts))
        try:
            numbers = np.fromiter(map(float, words), float, len(words))
        except ValueError:
            return None
        if "_" in "".join(words) or not (np.abs(numbers) < INFINITY).all():
            return None
        self.line += len(lines)
        for _ in lines:
            self._ahead.popleft()
        return numbers

    def _read_ahead(self, count: int) -> bool:
        if len(self._ahead) < count:
            self._ahead.extend(islice(self._lines, max(count, _AHEAD)))
        return bool(self._ahead)

    def _read_title(self) -> None:
        for count, words in enumerate(self.data()):
            if count or words[0].upper() not in _TITLES:
                raise self._unknown_section(words[0])
            self.title = " ".join(words[1:])
        if self._header is None:
            raise self.error("the file has no sections")

    def _unknown_section(self, word: str) -> InputError:
        hint = suggestion(word, self._keywords)
        return self.error(f"expected a section header, found {word[:40]!r}{hint}")

    @property
    def place(self) -> str:
        return f"{self.path}:{max(self.line, 1)}"

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.place}: {cause}")

    def warn(self, cause: str) -> None:
        warnings.warn(f"{self.place}: {cause}", InputWarning, stacklevel=2)

    def unknown(self, what: str, name: str, known: Collection[str]) -> InputError:
        return self.error(f"unknown {what} {name!r}{suggestion(name, known)}")

    def bound(self, word: str) -> float:
        """A number that may be infinite."""
        value = parse_number(word)
        if -INFINITY < value < INFINITY:
            return value
        if math.isnan(value):
            raise self.error(f"expected a number, found {word!r}")
        return math.copysign(math.inf, value)

    def number(self, word: str) -> float:
        value = self.bound(word)
        if math.isinf(value):
            raise self.error(f"{word} counts as infinite, and a finite number is needed here")
        return value

    def probability(self, word: str) -> float:
        value = self.number(word)
        if value < 0:
            raise self.error(f"the probability {word} is negative")
        return value


def split_fixed(text: str) -> list[str]:
    """A line's fields in the fixed format, whose names may hold spaces; else just its words."""
    if len(text.rstrip()) > _FIXED_FIELDS[-1][1] or any(
        text[at : at + 1].strip() for at in _FIXED_GAPS
    ):
        return text.split()
    return [field for start, stop in _FIXED_FIELDS if (field := text[start:stop].strip())]


def is_number(word: str) -> bool:
    return not math.isnan(parse_number(word))


def parse_number(word: str) -> float:
    """The number in a word, with Fortran's D exponent allowed; NaN if there is none."""
    if "_" in word:
        return math.nan
    try:
        return float(word)
    except ValueError:
        try:
            return float(word.upper().replace("D", "E"))
        except ValueError:
            return math.nan


def _without_comment(words: list[str]) -> list[str]:
    """One starts with a mark after a number. A name may start so too, but then a number ends it."""
    for at, word in enumerate(words[1:], 1):
        is_name = len(word) > 1 and len(words) == at + 2 and is_number(words[-1])
        is_marked = word in ("*", "!") or (word[0] in "*!$" and is_number(words[at - 1]))
        if at > 1 and is_marked and not is_name:
            return words[:at]
    return words


def _is_header(words: list[str], text: str) -> bool:
    """Whether a line that starts with a keyword is a header, as data may be named like one."""
    if len(words) == 1:
        return True
    if is_number(words[-1]):
        return False
    return len(words) == 2 or not text[0].isspace() or words[1].upper() == "DISCRETE"
