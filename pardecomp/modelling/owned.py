"""A table whose rows stay in the processes that built their scenarios.

A process that is asked for a row that it lacks builds that scenario again, and checks the digest.
"""

import os
import threading
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from pardecomp.errors import CutShortError, InputError, within
from pardecomp.lp.stopping import should_stop
from pardecomp.model.arrays import Floats, Ints
from pardecomp.model.problem import Problem
from pardecomp.modelling.differences import Difference, Frame, difference
from pardecomp.modelling.libraries import from_model

Labelled = tuple[str, Any]
"""A scenario's name, and what the user's function takes."""

_ONE_AT_A_TIME = threading.RLock()  # modelling libraries are not thread-safe


class Workshop:
    """The user's function, and what this process has built with it. Only the function travels."""

    def __init__(self, build: Callable[[Any], Any], token: bytes = b"") -> None:
        self._build, self._token = build, token or os.urandom(16)
        self._frozen = b""
        self._models: dict[int, Problem] = {}
        self._last_keys: Ints = np.zeros(0, int)
        self.differences: dict[int, Difference] = {}
        _WORKSHOPS[self._token] = self

    def __reduce__(self) -> tuple[Any, ...]:
        if not self._frozen:  # from now on, the variables that it reads may change in the program
            self._frozen = frozen = packed(self._build)
            thawed = cache(lambda: unpacked(frozen))
            self._build = lambda scenario: thawed()(scenario)
        return _workshop_of, (self._token, self._frozen)

    def prepare(self, number: int, scenario: Labelled) -> Problem:
        """Its model, which is kept until `difference` needs it."""
        with _ONE_AT_A_TIME:
            if number not in self._models:
                self._models[number] = self.model(scenario)
            return self._models[number]

    def model(self, scenario: Labelled) -> Problem:
        with within(place := f"scenario {scenario[0]!r}"):
            try:
                built = self._build(scenario[1])
            except Exception as error:
                error.add_note(f"from the function that builds {place}")
                raise
            return from_model(built)

    def difference(self, number: int, scenario: Labelled, first: Problem) -> Difference:
        with _ONE_AT_A_TIME:
            if number not in self.differences:
                if should_stop():
                    raise CutShortError
                own = self._models.pop(number, None) or (self.model(scenario) if number else first)
                with within(f"scenario {scenario[0]!r}"):
                    found = difference(own, first)
                if not np.array_equal(found.keys, self._last_keys):
                    self._last_keys = found.keys
                self.differences[number] = found._replace(keys=self._last_keys)
            return self.differences[number]


_WORKSHOPS: WeakValueDictionary[bytes, Workshop] = WeakValueDictionary()


def _workshop_of(token: bytes, build: bytes) -> Workshop:
    return _WORKSHOPS.get(token) or Workshop(unpacked(build), token)


class Scenarios(dict[int, Labelled]):
    """Some of them, by number. They may be of the user's own classes."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _scenarios_of, (packed(dict(self)),)


def _scenarios_of(content: bytes) -> Scenarios:
    return Scenarios(unpacked(content))


def packed(thing: object) -> bytes:
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(thing))
    except Exception as error:
        raise InputError(
            f"the function or its scenarios cannot be sent to workers: {error}"
        ) from None


def unpacked(content: bytes) -> Any:
    import cloudpickle

    return cloudpickle.loads(content)


@dataclass(frozen=True)
class OwnedRows:
    """What generates the table."""

    workshop: Workshop
    frame: Frame
    scenarios: Mapping[int, Labelled]
    digests: Ints  # of every scenario

    def __call__(self, rows: Ints) -> Floats:
        return self.frame.table([self._difference(row) for row in rows.tolist()])

    def narrowed(self, rows: Ints) -> "OwnedRows":
        return replace(self, scenarios=Scenarios({n: self.scenarios[n] for n in rows.tolist()}))

    def _difference(self, row: int) -> Difference:
        found = self.workshop.difference(row, self.scenarios[row], self.frame.first)
        if digest(found) != self.digests[row]:
            raise InputError(
                f"scenario {self.scenarios[row][0]!r} had to be built again, and came out "
                "differently; the function must depend on its argument alone"
            )
        return found


def digest(own: Difference) -> int:
    return zlib.crc32(own.values.tobytes(), zlib.crc32(own.keys.tobytes(), own.is_regular))
