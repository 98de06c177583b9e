"""What the names on a stoch file's data line refer to in the core."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from pardecomp.formats.smps.mps import Core, ranged_slack
from pardecomp.formats.smps.periods import Periods
from pardecomp.formats.smps.records import Records, is_number
from pardecomp.model.entries import NONE, Address, Kind

BOUND_CODES = {"UP": (Kind.UPPER,), "LO": (Kind.LOWER,), "FX": (Kind.LOWER, Kind.UPPER)}
BOUND_CODES |= {"UI": BOUND_CODES["UP"], "LI": BOUND_CODES["LO"]}
MODES = ("REPLACE", "ADD", "MULTIPLY")
_CONSTANT_COLUMN = "(constant)"


@dataclass(frozen=True, eq=False)
class Element:
    """One number of the file. It sets two entries if it is a fixed bound or a range."""

    label: str
    stage: int
    addresses: tuple[Address, ...]
    core_value: float
    range_sense: str = ""
    sign: float = 1.0

    def spread(self, value: float) -> tuple[float, ...]:
        """The value of each address."""
        if self.range_sense:
            return ranged_slack(self.range_sense, value)
        return (self.sign * value,) * len(self.addresses)


class Elements:
    """Resolves names, and makes sure that no number belongs to two distributions."""

    def __init__(self, records: Records, core: Core, periods: Periods) -> None:
        self._records, self._core, self._periods = records, core, periods
        self._by_words: dict[tuple[str, str, str], Element | None] = {}
        self._by_addresses: dict[tuple[Address, ...], Element] = {}
        self._owners: dict[Address, object] = {}
        self._rhs_set = ""
        self.aliases: dict[str, str] = {}  # of columns

    def split_code(self, words: list[str]) -> tuple[str, list[str]]:
        """A line's bound code, if it has one, and its other words."""
        code = words[0].upper()
        if code in BOUND_CODES and len(words) > 3 and words[2] in self._core.columns:
            return code, words[1:]
        return "", words

    def is_code(self, words: list[str]) -> bool:
        """Whether a line that starts like BL or SC is such a record: a column may be so named."""
        core = self._core
        if words[0] not in core.columns or len(words) not in (3, 4, 5):
            return True
        return words[1] not in core.rows and words[1] not in core.free_rows

    def settings(self, words: list[str], mode: str) -> Iterator[tuple[Element, float]]:
        """The elements and values on a line of a block or a scenario."""
        code, words = self.split_code(words) if len(words) == 4 else ("", words)
        if len(words) > 5 and is_number(words[4]) and not is_number(words[5]):
            words = words[:5]  # the rest is a comment
        if len(words) not in (3, 5):
            raise self._records.error(
                "expected two names and a number, and at most one more row and number"
            )
        for at in range(1, len(words), 2):
            element = self.find(code, words[0], words[at])
            if element:
                yield element, self.value(element, words[at + 1], mode)

    def find(self, code: str, first: str, second: str) -> Element | None:
        """The element that two names stand for; None for one in an unused N row."""
        key = (code, first, second)
        if key not in self._by_words:
            found = self._bound(code, second) if code else self._in_row(first, second)
            if found:
                found = self._by_addresses.setdefault(found.addresses, found)
            self._by_words[key] = found
        return self._by_words[key]

    def value(self, element: Element, word: str, mode: str) -> float:
        kinds = [kind for kind, _, _ in element.addresses]
        value = self._records.bound(word)
        may_be_infinite = element.range_sense or kinds == [Kind.UPPER if value > 0 else Kind.LOWER]
        if not may_be_infinite:
            value = self._records.number(word)
        if mode == "REPLACE":
            return value
        if math.isinf(element.core_value):
            raise self._records.error(f"{mode} needs a finite value of {element.label} in the core")
        return element.core_value + value if mode == "ADD" else element.core_value * value

    def claim(self, element: Element, owner: object) -> None:
        for address in element.addresses:
            if self._owners.setdefault(address, owner) is not owner:
                raise self._records.error(f"{element.label} already has another distribution")

    def core_value(self, address: Address) -> float:
        core, (kind, row, column) = self._core, address
        if kind == Kind.COEFFICIENT:
            return core.coefficients.get((row, column), 0.0)
        if kind in (Kind.SLACK_LOWER, Kind.SLACK_UPPER):
            return core.slack_bounds[row][kind == Kind.SLACK_UPPER]
        return float(getattr(core, kind.name.lower())[max(row, column)])

    def _bound(self, code: str, name: str) -> Element:
        column = self._core.columns[name]
        self._core.integer[column] |= code in ("UI", "LI")
        addresses = tuple((kind, NONE, column) for kind in BOUND_CODES[code])
        stage = self._periods.of_column[column]
        return Element(
            f"the {code} bound of {name!r}", stage, addresses, self.core_value(addresses[0])
        )

    def _in_row(self, first: str, name: str) -> Element | None:
        core, first = self._core, self.aliases.get(first, first)
        if name not in core.rows and name not in core.free_rows:
            raise self._records.unknown("row", name, [*core.rows, core.objective])
        if name in core.free_rows and name != core.objective:
            return None
        if first in core.columns:
            return self._cost(first) if name == core.objective else self._coefficient(first, name)
        if self._is_range_set(first) and name in core.rows:
            return self._range(name)
        self._check_rhs_set(first)
        if name == core.objective:
            return self._constant()
        row = core.rows[name]
        label = f"the right-hand side of {name!r}"
        if core.slack_bounds[row] == (-math.inf, math.inf):
            raise self._records.error(f"{label} is infinite in the core, so it cannot be random")
        return Element(label, self._periods.of_row[row], ((Kind.RHS, row, NONE),), core.rhs[row])

    def _is_range_set(self, name: str) -> bool:
        sets = self._core.sets
        if name in (sets.get("RHS"), sets.get("RANGES")):
            return name != sets.get("RHS")
        return name.upper().startswith(("RANGE", "RNG"))

    def _check_rhs_set(self, name: str) -> None:
        """A set's name is free, so a misspelt column would pass for one. Only one may be odd."""
        if name == self._core.sets.get("RHS") or name.upper().startswith(("RHS", "RIGHT")):
            self._rhs_set = self._rhs_set or name
        elif not self._rhs_set:
            self._rhs_set = name
            self._records.warn(f"{name!r} is no column, so it is read as a right-hand-side set")
        elif name != self._rhs_set:
            raise self._records.unknown("column", name, self._core.columns)

    def _cost(self, name: str) -> Element:
        column = self._core.columns[name]
        stage, address = self._periods.of_column[column], (Kind.COST, NONE, column)
        return Element(f"the cost of {name!r}", stage, (address,), self._core.cost[column])

    def _coefficient(self, column_name: str, row_name: str) -> Element:
        row, column = self._core.rows[row_name], self._core.columns[column_name]
        stage, address = self._periods.of_row[row], (Kind.COEFFICIENT, row, column)
        if self._periods.of_column[column] > stage:
            raise self._records.error(f"{column_name!r} is of a later period than {row_name!r}")
        label = f"the coefficient of {column_name!r} in {row_name!r}"
        return Element(label, stage, (address,), self.core_value(address))

    def _range(self, name: str) -> Element:
        row = self._core.rows[name]
        sense, (lower, upper) = self._core.senses[row], self._core.slack_bounds[row]
        width = -upper if sense == "E" and upper > 0 else upper - lower
        addresses = ((Kind.SLACK_LOWER, row, NONE), (Kind.SLACK_UPPER, row, NONE))
        return Element(f"the range of {name!r}", self._periods.of_row[row], addresses, width, sense)

    def _constant(self) -> Element:
        """A random objective constant is the cost of a last-stage column that is fixed at 1."""
        core, last = self._core, len(self._periods.names) - 1
        if _CONSTANT_COLUMN not in core.columns:
            core.add_column(_CONSTANT_COLUMN, core.constant, 1.0, 1.0)
            core.constant = 0.0
            self._periods.of_column.append(last)
        column = core.columns[_CONSTANT_COLUMN]
        address = (Kind.COST, NONE, column)
        return Element("the objective's constant", last, (address,), -core.cost[column], sign=-1.0)
