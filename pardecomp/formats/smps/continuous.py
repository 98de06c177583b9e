"""Reads the sections of a stoch file that give continuous or dependent data."""

from dataclasses import dataclass, field

import numpy as np

from pardecomp.errors import InputError
from pardecomp.formats.smps.elements import Element, Elements
from pardecomp.formats.smps.periods import Periods
from pardecomp.formats.smps.records import Records, is_number
from pardecomp.model.arrays import Floats
from pardecomp.model.entries import Address, Entries
from pardecomp.model.limits import require_room
from pardecomp.model.uncertainty.distributions import FAMILIES, Distribution, Parametric, Table
from pardecomp.model.uncertainty.factors import Linear

_STANDARD_NORMAL = Parametric("NORMAL", 0.0, 1.0)
_MASS_TOLERANCE, _LARGEST_NORMAL = 1e-6, 3000
_NEGATIVE_VARIANCE = -1e-9  # relative; less than this is not rounding


@dataclass
class _Normal:
    """A normal vector, as read so far."""

    origin: str
    aliases: list[str] = field(default_factory=list)
    means: list[float] = field(default_factory=list)
    covariances: dict[tuple[int, int], float] = field(default_factory=dict)
    _root: Floats | None = None

    def add(self, normal: Parametric, alias: str) -> int:
        if (at := len(self.means)) == _LARGEST_NORMAL:
            raise InputError(
                f"{self.origin}: MVNORMAL takes {_LARGEST_NORMAL:,} elements; use LINTR"
            )
        self.aliases.append(alias)
        self.means.append(normal.first)
        self.covariances[at, at] = normal.second
        return at

    def covary(self, kind: str, one: int, other: int, value: float) -> None:
        if kind == "CR":
            value *= abs(self.covariances[one, one] * self.covariances[other, other]) ** 0.5
        self.covariances[one, other] = self.covariances[other, one] = value

    def root(self) -> Floats:
        """Each component's loadings on standard normals. The correlations' root is unique."""
        if self._root is None:
            matrix = np.zeros((len(self.means),) * 2)
            for pair, value in self.covariances.items():
                matrix[pair] = value
            spreads = np.sqrt(np.abs(np.diag(matrix)))
            units = np.where(spreads > 0, spreads, 1.0)
            variances, axes = np.linalg.eigh(matrix / np.outer(units, units))
            if variances.min(initial=0.0) < _NEGATIVE_VARIANCE:
                raise InputError(f"{self.origin}: no distribution has these covariances")
            self._root = (axes * np.sqrt(variances.clip(0.0)) @ axes.T * spreads).T
        return self._root


@dataclass
class _Block:
    """Each element is its constant plus its loadings times the sources, before ADD or MULTIPLY."""

    origin: str
    mode: str
    period: int | None = None
    constants: dict[Element, float] = field(default_factory=dict)
    sources: list[Distribution] = field(default_factory=list)
    loadings: list[dict[Element, float]] = field(default_factory=list)
    # Loadings on a component of a named vector, and the first source of this block's copy of it.
    mixtures: list[tuple[dict[Element, float], _Normal, int, int]] = field(default_factory=list)


class ContinuousReader:
    def __init__(self, records: Records, periods: Periods, elements: Elements) -> None:
        self._records, self._periods, self._elements = records, periods, elements
        self._blocks: list[_Block] = []
        self._named: dict[str, Parametric | list[tuple[float, float]]] = {}
        self._components: dict[str, tuple[_Normal, int]] = {}

    def read_independent(self, family: str, mode: str) -> None:
        """Two names, the first parameter, optionally a period, and the second parameter."""
        for line in self._records.data():
            code, words = self._elements.split_code(line)
            if len(words) < 4:
                raise self._records.error(f"expected two names and {FAMILIES[family]}")
            if element := self._elements.find(code, words[0], words[1]):
                block = self._add_block(element.label, mode)
                block.sources.append(self._distribution(family, words[2], self._second(words[3:])))
                block.loadings.append({self._member(block, element): 1.0})

    def read_named(self, family: str, _: str) -> None:
        """DISTRIB: a name, and two parameters or else a value and its probability."""
        records = self._records
        for name, *words in records.data():
            if len(words) < 2:
                raise records.error("expected a name and two numbers")
            first, second = self._two_numbers(words)
            known = self._named.get(name)
            if family == "DISCRETE" and not isinstance(known, Parametric):
                self._named[name] = known = known or []
                known.append((records.number(first), records.probability(second)))
            elif known is None:
                self._named[name] = self._distribution(family, first, second)
            else:
                raise records.error(f"{name!r} has a distribution already")

    def read_linear(self, mode: str) -> None:
        """LINTR: the constants, then an RV line and a column of loadings for each source."""
        block, target = None, dict[Element, float]()
        copies: dict[int, int] = {}  # where the block's copy of each named vector starts
        for words in self._records.data():
            code = words[0].upper() if self._elements.is_code(words) else ""
            if code == "BL" or block is None:
                block, copies = self._open_block(words, mode), {}
                target = block.constants
            elif code == "RV" and len(words) == 2 and words[1] in self._components:
                vector, at = self._components[words[1]]
                if id(vector) not in copies:
                    copies[id(vector)] = len(block.sources)
                    block.sources += [_STANDARD_NORMAL] * len(vector.means)
                    block.loadings += [{} for _ in vector.means]
                block.mixtures.append((target := {}, vector, at, copies[id(vector)]))
            elif code == "RV":
                block.sources.append(self._source(words))
                block.loadings.append(target := {})
            else:
                is_blank = len(words) == 2 and target is block.constants
                for element, value in self._elements.settings(words + ["0"] * is_blank, "REPLACE"):
                    target[self._member(block, element)] = value

    def read_vectors(self, _: str) -> None:
        """DISTRIB MVNORMAL: BL, each component's name, mean and variance, and then CV or CR."""
        vector, code = None, ""
        for words in self._records.data():
            if words[0].upper() == "BL" and len(words) == 2:
                vector, code = _Normal(f"{self._records.place}: vector {words[1]!r}"), ""
            elif vector is None:
                raise self._records.error("expected BL and a vector's name")
            elif len(words) == 1 and words[0].upper() in ("CV", "CR"):
                code = words[0].upper()
            elif code:
                self._covary_by_alias(vector, code, words)
            elif len(words) < 3 or words[0] in self._components or words[0] in self._named:
                raise self._records.error("expected a new name, a mean and a variance")
            else:
                normal = self._distribution("NORMAL", *self._two_numbers(words[1:]))
                self._components[words[0]] = vector, vector.add(normal, words[0])

    def read_normal(self, mode: str) -> None:
        """MVNORMAL: means and variances, then covariances (CV) or correlations (CR).

        Those name an element and then its partners; or stand alone, before pairs of aliases.
        """
        found: list[tuple[_Block, _Normal]] = []
        kind, anchor = "", None
        for words in self._records.data():
            code = words[0].upper() if self._elements.is_code(words) else ""
            if code == "BL" or not found:
                found.append((block := self._open_block(words, mode), _Normal(block.origin)))
                kind = ""
                continue
            block, normal = found[-1]
            if code in ("CV", "CR"):
                kind, anchor = code, self._known(block, words[1:3]) if words[1:] else None
                words = words[3:]
            if words and not kind:
                self._add_normal(block, normal, words)
            elif words and anchor is None:
                self._covary_by_alias(normal, kind, words)
            elif words and anchor is not None:
                other = self._known(block, words[:2] if words[2:] else [])
                normal.covary(kind, anchor, other, self._records.number(words[2]))
        for block, normal in found:
            for row in normal.root().T:
                block.sources.append(_STANDARD_NORMAL)
                block.loadings.append(dict(zip(block.constants, row.tolist(), strict=True)))

    def factors(self, stream: int) -> list[Linear]:
        """Their streams are numbered from the given one on."""
        factors = []
        for block in self._blocks:
            factors.append(_factor(block, stream))
            stream += factors[-1].dimensions
        return factors

    def _add_block(self, label: str, mode: str, period: int | None = None) -> _Block:
        self._blocks.append(_Block(f"{self._records.place}: {label}", mode, period))
        return self._blocks[-1]

    def _open_block(self, words: list[str], mode: str) -> _Block:
        if words[0].upper() != "BL" or len(words) < 2:
            raise self._records.error("expected BL, a block and its period")
        return self._add_block(f"block {words[1]!r}", mode, self._periods.find(words[2:]))

    def _member(self, block: _Block, element: Element) -> Element:
        if element.stage == 0:
            raise self._records.error(f"{element.label} is of the first period, which is certain")
        if element.range_sense == "E":
            raise self._records.error(f"{element.label} must be discrete, as its sign matters")
        self._elements.claim(element, block)
        self._elements.value(element, "0", block.mode)
        block.constants.setdefault(element, 0.0)
        return element

    def _distribution(self, family: str, first: str, second: str) -> Parametric:
        distribution = Parametric(family, self._records.number(first), self._records.number(second))
        if not distribution.is_valid():
            raise self._records.error(f"{family} needs {FAMILIES[family]}")
        return distribution

    def _source(self, words: list[str]) -> Distribution:
        """RV and a name from DISTRIB; or RV, a name, a family, and its two parameters."""
        if len(words) < 5 and words[1:2] and (known := self._named.get(words[1])):
            if isinstance(known, Parametric):
                return known
            values, chances = np.transpose(known)
            if abs(chances.sum() - 1) > _MASS_TOLERANCE:
                raise self._records.error(f"the probabilities of {words[1]!r} do not sum to 1")
            return Table(values[:, None], chances)
        if len(words) < 5 or words[2].upper() not in FAMILIES:
            families = ", ".join(FAMILIES)
            raise self._records.error(
                "expected RV and a name from DISTRIB; "
                f"or RV, a name, one of {families}, and two numbers"
            )
        return self._distribution(words[2].upper(), words[3], self._second(words[4:]))

    def _second(self, words: list[str]) -> str:
        return self._periods.number_after(words)

    def _two_numbers(self, words: list[str]) -> tuple[str, str]:
        at = next((at for at, word in enumerate(words[:-1]) if is_number(word)), 0)
        return words[at], self._second(words[at + 1 :])

    def _add_normal(self, block: _Block, normal: _Normal, line: list[str]) -> None:
        code, words = self._elements.split_code(line)
        if len(words) < 4 or not is_number(words[2]):
            raise self._records.error("expected two names, a mean and a variance")
        if element := self._elements.find(code, words[0], words[1]):
            if element in block.constants:
                raise self._records.error(f"{element.label} has its mean already")
            own = self._distribution("NORMAL", words[2], self._second(words[3:]))
            block.constants[self._member(block, element)] = own.first
            normal.add(own, words[3])

    def _known(self, block: _Block, names: list[str]) -> int:
        element = self._elements.find("", *names) if len(names) == 2 else None
        if element is None or element not in block.constants:
            raise self._records.error("expected the two names of an element that has its mean")
        return list(block.constants).index(element)

    def _covary_by_alias(self, normal: _Normal, kind: str, words: list[str]) -> None:
        if len(words) < 3:
            raise self._records.error("expected two aliases and a number")
        for alias in words[:2]:
            if normal.aliases.count(alias) != 1:
                raise self._records.error(f"{alias!r} is not the alias of exactly one element")
        one, other = map(normal.aliases.index, words[:2])
        normal.covary(kind, one, other, self._records.number(words[2]))


def _factor(block: _Block, stream: int) -> Linear:
    for weights, vector, at, first in block.mixtures:
        for element, weight in weights.items():
            block.constants[element] += weight * vector.means[at]
            for loading, share in zip(block.loadings[first:], vector.root()[at], strict=False):
                loading[element] = loading.get(element, 0.0) + weight * share
    if not block.sources or not block.constants:
        raise InputError(f"{block.origin} has nothing random in it")
    require_room(block.origin, 4 * len(block.sources) * len(block.constants))
    addresses: list[Address] = []
    columns = []
    for element, constant in block.constants.items():
        column = np.array([constant, *(loading.get(element, 0.0) for loading in block.loadings)])
        if block.mode == "ADD":
            column[0] += element.core_value
        elif block.mode == "MULTIPLY":
            column *= element.core_value
        addresses += element.addresses
        columns += [rate * column for rate in element.spread(1.0)]
    table, stage = np.transpose(columns), min(element.stage for element in block.constants)
    stage, entries = min(block.period or stage, stage), Entries.of(addresses)
    return Linear(block.origin, stage, stream, entries, tuple(block.sources), table[0], table[1:])
