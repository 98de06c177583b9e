"""Reads the LP file format.

HiGHS's own reader drops constants left of a comparison and tiny coefficients, and names no line.
"""

import math
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from pardecomp.errors import InputError, InputWarning, suggestion
from pardecomp.formats.text import lines_of
from pardecomp.model.builder import ProgramBuilder
from pardecomp.model.problem import Problem, deterministic
from pardecomp.model.program import INFINITY

_TOKEN = re.compile(
    r"(?P<comment>[\\;].*)|(?P<mark>/\*|\*/|[:\[\]^*/])|(?P<sign>[-+])"
    r"|(?P<comparison><=?|>=?|=[<>=]?)"
    r"|(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"
    r"|(?P<word>(?i:subject\s+to|such\s+that|semi-continuous"
    r"|(?:lazy|general)\s+constraints|user\s+cuts)\b|[^-+\s\\:<>=^*/\[\]]+)",
    re.ASCII,
)
_SECTIONS = {
    **dict.fromkeys(("min", "minimize", "minimise", "minimum"), "min"),
    **dict.fromkeys(("max", "maximize", "maximise", "maximum"), "max"),
    **dict.fromkeys(("subject to", "such that", "st", "st.", "s.t."), "rows"),
    **dict.fromkeys(("bound", "bounds"), "bounds"),
    **dict.fromkeys(("gen", "general", "generals", "integer", "integers"), "integers"),
    **dict.fromkeys(("bin", "binary", "binaries"), "binaries"),
    **dict.fromkeys(("semi", "semis", "semi-continuous"), "semi-continuous columns"),
    "sos": "special ordered sets",
    **{own: own for own in ("lazy constraints", "general constraints", "user cuts", "end")},
}
KEYWORDS = frozenset({*_SECTIONS, "free", "subject", "such"})
_MINUS_SIGNS = re.compile("\u2212|^[\u2010-\u2015]")  # that a word processor puts for a hyphen
_UNNAMED = "HiGHS_R"  # and the row's number, as HiGHS would call it


class _Token(NamedTuple):
    kind: str
    text: str
    line: int


def read_lp(path: Path) -> Problem:
    return _Reader(path).read()


class _Reader:
    def __init__(self, path: Path) -> None:
        self._path, self._builder, self._at = path, ProgramBuilder(), 0
        self._ends: list[tuple[float, float, float]] = []
        self._lacks_signs = False
        self._tokens = list(_tokens(path))
        self._tokens += [_Token("section", "", self._tokens[-1].line if self._tokens else 1)] * 3

    def read(self) -> Problem:
        sense, objective, binaries = "", "objective", []
        if not any(own[:2] == ("section", "end") for own in self._tokens[::-1]):
            self._at = -1
            raise self._error("the file does not close with End; is it cut off?")
        while (section := self._take("section", "a keyword such as Minimize")) != "end":
            if section in ("min", "max"):
                if sense:
                    raise self._error("the file has a second objective")
                sense, objective = section, self._label() or objective
                terms, self._builder.constant = self._sum()
                for column, cost in terms.items():
                    self._builder.cost[column] = cost
                continue
            while self._peek() != "section":
                if section == "rows":
                    self._row()
                elif section == "bounds":
                    self._bound()
                elif section in ("integers", "binaries"):
                    self._refuse_misspelt_section()
                    self._builder.integer[column := self._column()] = True
                    binaries += [column] * (section == "binaries")
                else:
                    raise self._error(f"{section} are not supported")
        if self._tokens[self._at].text or not self._builder.columns:
            raise self._error("expected a model with columns, and nothing after its End")
        for column in binaries:
            self._builder.lower[column] = max(self._builder.lower[column], 0.0)
            self._builder.upper[column] = min(self._builder.upper[column], 1.0)
        names = list(self._builder.rows), list(self._builder.columns)
        title, program = (
            self._path.name.partition(".")[0],
            self._builder.build().with_ends(self._ends),
        )
        return deterministic(title, program, *names, maximize=sense == "max", objective=objective)

    def _refuse_misspelt_section(self) -> None:
        """In a list of integers, it would pass for a column that nothing else uses."""
        before, (kind, word, line) = self._tokens[self._at - 1 : self._at + 1]
        is_new = kind == "word" and word not in self._builder.columns
        if not (is_new and word.isalpha() and line > before.line):
            return
        meant = "general" if word.lower() in ("int", "ints") else word  # lp_solve's name for it
        if hint := suggestion(meant, _SECTIONS, likeness=0.8):
            raise self._error(f"{word!r} is no column of the model{hint}")
        _warn(self._error(f"{word!r} is taken for a column, though nothing above uses it"))

    def _row(self) -> None:
        """`sum <= number`, or with a number and a comparison in front too."""
        builder = self._builder
        name = self._label() or f"{_UNNAMED}{len(builder.rows)}"
        if name in builder.rows:
            raise self._error(f"two rows are named {name!r}")
        terms, constant, low, high = self._relation()
        if low > high or low == math.inf or high == -math.inf:
            raise self._error(f"{name!r} has ends that no value meets", back=1)
        row = builder.add_row(name, "E")
        self._ends.append((low, high, constant))
        builder.coefficients |= {(row, column): own for column, own in terms.items() if own}

    def _relation(self) -> tuple[dict[int, float], float, float, float]:
        start, limits = self._at, []
        terms, constant = self._sum()
        if not terms and self._at > start and self._has_column_ahead():
            self._at = start
            limits.append(self._limit(is_in_front=True))
            terms, constant = self._sum()
        if not limits or self._peek() == "comparison":
            limits.append(self._limit(is_in_front=False))
        lows, highs = zip(*limits, strict=True)
        low = max((own for own in lows if own is not None), default=-math.inf)
        return (
            terms,
            constant,
            low,
            min((own for own in highs if own is not None), default=math.inf),
        )

    def _has_column_ahead(self) -> bool:
        """Whether the comparison at hand is followed by a term, and not by a number alone."""
        ahead = 1
        while self._peek(ahead) == "sign":
            ahead += 1
        if self._peek(ahead) != "number":
            return self._peek(ahead) == "word"
        number, after = self._tokens[self._at + ahead : self._at + ahead + 2]
        return after.kind in ("word", "sign") and after.line == number.line

    def _bound(self) -> None:
        builder, limits = self._builder, []
        if self._peek() != "word":
            limits.append(self._limit(is_in_front=True))
        column = self._column()
        if not limits and self._tokens[self._at].text.lower() == "free":
            self._at += 1
            limits.append((-math.inf, math.inf))
        elif not limits or self._peek() == "comparison":
            limits.append(self._limit(is_in_front=False))
        for low, high in limits:
            if low == math.inf or high == -math.inf:
                raise self._error("no value meets this bound", back=1)
            builder.lower[column] = builder.lower[column] if low is None else low
            builder.upper[column] = builder.upper[column] if high is None else high

    def _limit(self, *, is_in_front: bool) -> tuple[float | None, float | None]:
        """The lower and the upper end that a comparison with a number sets."""
        if is_in_front:
            value, comparison = self._number(), self._take("comparison", "<=, >= or =")
        else:
            comparison, value = self._take("comparison", "<=, >= or ="), self._number()
            last, following = self._tokens[self._at - 1 : self._at + 1]
            if following.line == last.line and following.kind in ("sign", "word", "number"):
                self._require_new_statement()
        not_lower, not_upper = "><" if is_in_front else "<>"
        return (
            None if not_lower in comparison else value,
            None if not_upper in comparison else value,
        )

    def _require_new_statement(self) -> None:
        """What follows on the line may be another row, but not more of this one's right side."""
        line, ahead = self._tokens[self._at].line, 0
        while self._tokens[self._at + ahead].line == line and self._peek(ahead) != "section":
            token = self._tokens[self._at + ahead]
            if token.kind in ("label", "comparison") or token.text.lower() == "free":
                return
            ahead += 1
        raise self._error("the right side must be one number; move the rest to the left")

    def _sum(self) -> tuple[dict[int, float], float]:
        terms, constant = dict[int, float](), 0.0
        start = self._at
        while self._peek() in ("sign", "number", "word"):
            if self._at > start and self._peek() != "sign":
                self._doubt_missing_sign()
            value, has_number = self._sign(), self._peek() == "number"
            if has_number:
                value *= float(self._take("number", ""))
                if abs(value) >= INFINITY and self._peek() != "comparison":
                    raise self._error("a coefficient must be finite", back=1)
            if has_number and self._peek() != "word":
                constant += value
            else:
                column = self._column()
                terms[column] = terms.get(column, 0.0) + value
        if not math.isfinite(constant) and terms:
            raise self._error("a constant must be finite", back=1)
        return terms, constant

    def _doubt_missing_sign(self) -> None:
        """After a column, HiGHS reads a plus. After a number, it is that number's other half."""
        text = self._tokens[self._at].text
        if self._peek(-1) == "number":
            raise self._error(f"expected + or - before {text!r}")
        if not (self._lacks_signs or _fault_of(text)):
            self._lacks_signs = True
            _warn(self._error(f"{text!r} has no sign; this and any such term is added"))

    def _sign(self) -> float:
        sign = 1.0
        while self._peek() == "sign":
            sign *= -1.0 if self._take("sign", "") == "-" else 1.0
        return sign

    def _number(self) -> float:
        value = self._sign() * float(self._take("number", "a number"))
        return math.copysign(math.inf, value) if abs(value) >= INFINITY else value

    def _column(self) -> int:
        name, builder = self._take("word", "a column's name"), self._builder
        if name in builder.columns:
            return builder.columns[name]
        if cause := _fault_of(name):
            raise self._error(f"{name!r} is no column's name; {cause}", back=1)
        return builder.add_column(name)

    def _label(self) -> str:
        return self._take("label", "") if self._peek() == "label" else ""

    def _peek(self, ahead: int = 0) -> str:
        return self._tokens[self._at + ahead].kind

    def _take(self, kind: str, what: str) -> str:
        token = self._tokens[self._at]
        if token.text in ("[", "^", "*"):
            raise self._error("products and quadratic terms are not supported")
        if token.kind != kind or not token.text:
            raise self._error(f"expected {what}, found {token.text!r}")
        self._at += 1
        return token.text

    def _error(self, cause: str, back: int = 0) -> InputError:
        return InputError(f"{self._path}:{self._tokens[self._at - back].line}: {cause}")


def _warn(doubt: object) -> None:
    warnings.warn(str(doubt), InputWarning, stacklevel=3)


def _fault_of(name: str) -> str:
    """Of a word that is more likely a piece of arithmetic than a name."""
    if _MINUS_SIGNS.search(name):
        return "write a minus as -"
    if name[0] == "(" and name.count("(") > name.count(")"):
        return "multiply out the brackets"
    if name[0] == "," and name[1:2].isdigit():
        return "write numbers without commas"
    return "remove the semicolon" if name[-1] == ";" else ""


def _pieces(path: Path) -> Iterator[tuple[int, list[tuple[str, str]]]]:
    """Each line's number, and the kind and text of its pieces outside comments."""
    opened = 0  # the line of a /* that is not yet closed
    for line, raw in enumerate(lines_of(path), 1):
        text, at, found = raw.replace("\xa0", " "), 0, list[tuple[str, str]]()
        while True:
            if opened:
                if (close := text.find("*/", at)) < 0:
                    break
                opened, at = 0, close + 2
            if not (piece := _TOKEN.search(text, at)):
                break
            word, at = piece[0], piece.end()
            if word == "/*":
                opened = line
            elif piece.lastgroup != "comment":
                found.append((piece.lastgroup or "", word))
            elif found and re.match(r";(?:(?!/\*)[^\\])*[<>=]", word):
                _warn(
                    f"{path}:{line}: a semicolon starts a comment, so the comparison after it is "
                    "left out; start a new line for a row, or a comment with \\"
                )
        yield line, found
    if opened:
        raise InputError(f"{path}:{opened}: this /* comment is never closed")


def _tokens(path: Path) -> Iterator[_Token]:
    """Keywords and infinity are words too, unless a colon makes them labels."""
    for line, found in _pieces(path):
        for (kind, word), (_, following) in zip(found, [*found[1:], ("", "")], strict=False):
            if following == ":" and kind in ("word", "number"):
                yield _Token("label", word, line)
            elif kind == "word":
                folded = " ".join(word.lower().split())
                if folded == "nan" or "\0" in word:
                    raise InputError(f"{path}:{line}: {word!r} is neither a number nor a name")
                if folded in _SECTIONS:
                    yield _Token("section", _SECTIONS[folded], line)
                else:
                    yield _Token("number" if folded in ("inf", "infinity") else kind, word, line)
            elif word != ":":
                yield _Token(kind, word, line)
