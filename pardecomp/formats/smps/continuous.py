"""Reads the sections of a stoch file that give continuous or dependent data."""

from dataclasses import dataclass, field

import numpy as np

from pardecomp.errors import InputError
from pardecomp.formats.smps.elements import Element, Elements
from pardecomp.formats.smps.periods import Periods
from pardecomp.formats.smps.records import Records, is_number
from pardecomp.model.entries import Address, Entries
from pardecomp.model.limits import require_room
from pardecomp.model.uncertainty.distributions import FAMILIES, Distribution, Parametric, Table
from pardecomp.model.uncertainty.factors import Linear

_STANDARD_NORMAL = Parametric("NORMAL", 0.0, 1.0)
_MASS_TOLERANCE, _LARGEST_NORMAL = 1e-6, 3000
_NEGATIVE_VARIANCE = -1e-9  # relative; less than this is not rounding


@dataclass
class _Block:
    """Each element is its constant plus its loadings times the sources, before ADD or MULTIPLY."""

    origin: str
    mode: str
    period: int | None = None
    constants: dict[Element, float] = field(default_factory=dict)
    sources: list[Distribution] = field(default_factory=list)
    loadings: list[dict[Element, float]] = field(default_factory=list)


class ContinuousReader:
    def __init__(self, records: Records, periods: Periods, elements: Elements) -> None:
        self._records, self._periods, self._elements = records, periods, elements
        self._blocks: list[_Block] = []
        self._named: dict[str, Parametric | list[tuple[float, float]]] = {}

    def read_independent(self, family: str, mode: str) -> None:
        """Two names, the first parameter, optionally a period, and the second parameter."""
        for line in self._records.data():
            code, words = self._elements.split_code(line)
            if len(words) < 4:
                raise self._records.error(f"expected two names and {FAMILIES[family]}")
            if element := self._elements.find(code, words[0], words[1]):
                block = self._add_block(element.label, mode)
                block.sources.append(self._distribution(family, words[2], words[-1]))
                block.loadings.append({self._member(block, element): 1.0})

    def read_named(self, family: str, _: str) -> None:
        """DISTRIB: a name, and two parameters or else a value and its probability."""
        records = self._records
        for name, *words in records.data():
            if len(words) < 2:
                raise records.error("expected a name and two numbers")
            first = next((word for word in words[:-1] if is_number(word)), words[0])
            known = self._named.get(name)
            if family == "DISCRETE" and not isinstance(known, Parametric):
                self._named[name] = known = known or []
                known.append((records.number(first), records.probability(words[-1])))
            elif known is None:
                self._named[name] = self._distribution(family, first, words[-1])
            else:
                raise records.error(f"{name!r} has a distribution already")

    def read_linear(self, mode: str) -> None:
        """LINTR: the constants, then an RV line and a column of loadings for each source."""
        block = None
        for words in self._records.data():
            code = words[0].upper() if self._elements.is_code(words) else ""
            if code == "BL" or block is None:
                block = self._open_block(words, mode)
            elif code == "RV":
                block.sources.append(self._source(words))
                block.loadings.append({})
            else:
                for element, value in self._elements.settings(words, "REPLACE"):
                    target = block.loadings[-1] if block.loadings else block.constants
                    target[self._member(block, element)] = value

    def read_normal(self, mode: str) -> None:
        """MVNORMAL: means and variances, then covariances (CV) or correlations (CR)."""
        moments: list[tuple[_Block, dict[tuple[Element, Element], float]]] = []
        anchor: tuple[str, Element] | None = None
        for words in self._records.data():
            code = words[0].upper() if self._elements.is_code(words) else ""
            if code == "BL" or not moments:
                moments.append((self._open_block(words, mode), {}))
                anchor = None
                continue
            block, covariances = moments[-1]
            if code in ("CV", "CR"):
                anchor, words = (code, self._known(block, words[1:3])), words[3:]
            if anchor and words:
                self._covary(covariances, *anchor, self._known(block, words[:-1]), words[-1])
            elif words:
                self._add_normal(block, covariances, words)
        for block, covariances in moments:
            _factorize(block, covariances)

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
        if len(words) < 5 and words[1:2] and (known := self._named.pop(words[1], None)):
            if isinstance(known, Parametric):
                return known
            values, chances = np.transpose(known)
            if abs(chances.sum() - 1) > _MASS_TOLERANCE:
                raise self._records.error(f"the probabilities of {words[1]!r} do not sum to 1")
            return Table(values[:, None], chances)
        if len(words) < 5 or words[2].upper() not in FAMILIES:
            families = ", ".join(FAMILIES)
            raise self._records.error(
                "expected RV and an unused name from DISTRIB; "
                f"or RV, a name, one of {families}, and two numbers"
            )
        return self._distribution(words[2].upper(), words[3], words[-1])

    def _add_normal(
        self, block: _Block, covariances: dict[tuple[Element, Element], float], line: list[str]
    ) -> None:
        code, words = self._elements.split_code(line)
        if len(words) < 4 or not is_number(words[2]):
            raise self._records.error("expected two names, a mean and a variance")
        if element := self._elements.find(code, words[0], words[1]):
            normal = self._distribution("NORMAL", words[2], words[-1])
            block.constants[self._member(block, element)] = normal.first
            covariances[element, element] = normal.second

    def _known(self, block: _Block, names: list[str]) -> Element:
        element = self._elements.find("", *names) if len(names) == 2 else None
        if element is None or element not in block.constants:
            raise self._records.error("expected the two names of an element that has its mean")
        return element

    def _covary(
        self,
        covariances: dict[tuple[Element, Element], float],
        code: str,
        one: Element,
        other: Element,
        word: str,
    ) -> None:
        value = self._records.number(word)
        if code == "CR":
            value *= (covariances[one, one] * covariances[other, other]) ** 0.5
        covariances[one, other] = covariances[other, one] = value


def _factorize(block: _Block, covariances: dict[tuple[Element, Element], float]) -> None:
    """Loadings on standard normals, by the symmetric root of the correlations, which is unique."""
    members = list(block.constants)
    if not members:
        return
    if len(members) > _LARGEST_NORMAL:
        raise InputError(f"{block.origin}: MVNORMAL takes {_LARGEST_NORMAL:,} elements; use LINTR")
    matrix = np.array([[covariances.get((a, b), 0.0) for b in members] for a in members])
    spreads = np.sqrt(np.diag(matrix))
    units = np.where(spreads > 0, spreads, 1.0)
    variances, axes = np.linalg.eigh(matrix / np.outer(units, units))
    if variances.min() < _NEGATIVE_VARIANCE:
        raise InputError(f"{block.origin}: no distribution has these covariances")
    for row in axes * np.sqrt(variances.clip(0.0)) @ axes.T * spreads:
        block.sources.append(_STANDARD_NORMAL)
        block.loadings.append(dict(zip(members, row.tolist(), strict=True)))


def _factor(block: _Block, stream: int) -> Linear:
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
