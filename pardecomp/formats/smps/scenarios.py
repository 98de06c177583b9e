"""Reads the SCENARIOS or NODES sections of a stoch file into a tree."""

from abc import ABC, abstractmethod
from array import array
from dataclasses import dataclass, field

import numpy as np

from pardecomp.errors import InputError
from pardecomp.formats.smps.elements import Element, Elements
from pardecomp.formats.smps.periods import Periods
from pardecomp.formats.smps.records import Records, parse_number
from pardecomp.model.arrays import Floats, Ints, positions
from pardecomp.model.entries import Address, Entries
from pardecomp.model.limits import require_room
from pardecomp.model.program import INFINITY
from pardecomp.model.spill import Store
from pardecomp.model.uncertainty.stored import stored_table
from pardecomp.model.uncertainty.tree import Level, Tree

_UNSET = float("nan")


class _Nodes:
    """The nodes of one stage. Node 0 holds the core's values, and counts only if a path uses it."""

    def __init__(self) -> None:
        self.places: dict[Address, int] = {}
        self.parents = [0]
        self.latest = array("d")  # the newest node's values, which alone may still be set
        self._store, self._starts = Store(), [0]

    def values(self, node: int) -> "array[float]":
        """Entries that were first seen after the node are unset."""
        values = self.latest
        if node < len(self.parents) - 1:
            start, stop = self._starts[node : node + 2]
            values = array("d", self._store.read(start, stop - start).tobytes())
        if missing := len(self.places) - len(values):
            values += array("d", [_UNSET]) * missing
        return values

    def branch(self, parent: int, model: int) -> int:
        values = self.values(model)[:]
        self._store.append(self.latest)
        self._starts.append(self._store.size)
        self.parents.append(parent)
        self.latest = values
        return len(self.parents) - 1

    def table(self, used: Ints, core: Floats, probabilities: Floats) -> Floats:
        self._store.append(self.latest)
        starts = np.array([*self._starts, self._store.size])
        return stored_table(self._store, starts[used], np.diff(starts)[used], core, probabilities)


@dataclass
class _Form:
    """The first lines of a path, without their numbers."""

    credit: int = 8  # how often it may yet be made anew; each use earns one more
    starts: list[str] = field(default_factory=list)
    runs: list[list[int]] = field(default_factory=list)  # a stage, a line, its place, and a count

    def add(self, start: str | None, stage: int, place: int) -> bool:
        if start is None:
            return False
        last = self.runs[-1] if self.runs else None
        if last and last[0] == stage and last[2] + last[3] == place:
            last[3] += 1
        else:
            self.runs.append([stage, len(self.starts), place, 1])
        self.starts.append(start)
        return True


class TreeReader(ABC):
    """A path is a node for each stage so far. Its data lines may set those from `branch` on."""

    codes: tuple[str, ...]

    def __init__(self, records: Records, periods: Periods, elements: Elements) -> None:
        self._records, self._periods, self._elements = records, periods, elements
        self._origin = f"{records.place}: the scenarios"
        self._stages = [_Nodes() for _ in periods.names]
        self._paths: dict[str, list[int]] = {}
        self._probabilities: list[float] = []  # of each path
        self._places: dict[Element, list[int]] = {}
        self.labels: tuple[str, ...] = ()  # of the leaves, once the tree is made

    def read(self, mode: str) -> None:
        """Most lines of a large file are like one seen before, and most paths like the last."""
        path: list[int] = []
        branch, stages = 0, self._stages
        known: dict[tuple[str, str], tuple[int, int]] = {}
        forms: dict[tuple[int, int], _Form] = {}
        draft: _Form | None = None
        for words in self._records.data():
            if len(words) == 3 and (spot := known.get((words[0], words[1]))):
                (stage, place), value = spot, parse_number(words[2])
                if branch <= stage < len(path) and -INFINITY < value < INFINITY:
                    values = stages[stage].latest
                    if place < len(values):
                        values[place] = value
                        if draft and not draft.add(self._records.start_of(words), stage, place):
                            draft = None
                        continue
            draft = None
            if words[0].upper() in self.codes and self._elements.is_code(words):
                path, branch = self._start(words)
                form = forms.setdefault((branch, len(path)), _Form())
                if not self._fill_in(form, path) and form.credit > 0:
                    draft = forms[branch, len(path)] = _Form(form.credit - 1)
                continue
            if not path:
                raise self._records.error(
                    f"expected an {self.codes[0]} line before the first value"
                )
            for element, value in self._elements.settings(words, mode):
                self._set(path, branch, element, value)
                if len(words) == 3 and mode == "REPLACE" and element.spread(1.0) == (1.0,):
                    known[words[0], words[1]] = element.stage, self._places[element][0]

    def _fill_in(self, form: _Form, path: list[int]) -> bool:
        """Whether the path's first lines were those of the form."""
        if not form.starts or (numbers := self._records.numbers_after(form.starts)) is None:
            return False
        for stage, line, place, count in form.runs:
            run = array("d", numbers[line : line + count].tobytes())
            self._stages[stage].latest[place : place + count] = run
        form.credit += 1
        return True

    @abstractmethod
    def _start(self, words: list[str]) -> tuple[list[int], int]:
        """A new path, and the first stage in which it has a node of its own."""

    def _remember(self, name: str, path: list[int], probability: float) -> None:
        if name in self._paths:
            raise self._records.error(f"{name!r} is declared twice")
        self._paths[name] = path
        self._probabilities.append(probability)
        if not len(self._paths) % 64:
            self._require_room()

    def _require_room(self) -> None:
        numbers = sum(len(nodes.parents) * (len(nodes.places) + 1) for nodes in self._stages)
        require_room(self._records.place, numbers, len(self._paths))

    def _parent_path(self, name: str) -> list[int] | None:
        """None for the root."""
        if name not in self._paths and name.strip("'\"").upper() != "ROOT":
            raise self._records.unknown("parent", name, self._paths)
        return self._paths.get(name)

    def _set(self, path: list[int], branch: int, element: Element, value: float) -> None:
        nodes = self._stages[element.stage]
        if element.stage >= len(path):
            raise self._records.error(f"{element.label} is of a later period than this node")
        if element not in self._places:
            self._elements.claim(element, self)
            known = nodes.places
            self._places[element] = [known.setdefault(at, len(known)) for at in element.addresses]
        values = nodes.values(path[element.stage])
        is_own = element.stage >= branch or (element.stage == 0 and len(self._paths) == 1)
        settings = zip(element.addresses, self._places[element], element.spread(value), strict=True)
        for address, place, number in settings:
            if is_own:
                values[place] = number
            elif number != self._inherited(values[place], address):
                raise self._records.error(
                    f"{element.label} belongs to period {self._periods.names[element.stage]!r}, "
                    "before this scenario branches, so it cannot differ from its parent's"
                )

    def _inherited(self, value: float, address: Address) -> float:
        return self._elements.core_value(address) if np.isnan(value) else value

    def tree(self) -> Tree:
        """The tree. Its root level holds what the first scenario wrote over the first stage."""
        self._require_room()
        names, paths, probabilities = self._leaves()
        if not probabilities.sum() > 0:
            raise InputError(f"{self._origin} have no probability")
        levels: list[Level] = []
        renumbered = np.zeros(1, int)
        for t, nodes in enumerate(self._stages):
            used = np.flatnonzero(np.bincount(paths[:, t]))
            parents = renumbered[np.array(nodes.parents)[used]]
            order = np.argsort(parents, kind="stable")
            used = used[order]
            renumbered = positions(used, len(nodes.parents))
            reach = np.bincount(renumbered[paths[:, t]], probabilities).astype(float)
            core = np.array([self._elements.core_value(address) for address in nodes.places])
            table, entries = nodes.table(used, core, reach), Entries.of(nodes.places)
            levels.append(Level(parents[order], reach if t else np.ones(1), entries, table))
        self.labels = tuple(names[at] for at in np.argsort(renumbered[paths[:, -1]]).tolist())
        return Tree(self._origin, tuple(levels))

    def _leaves(self) -> tuple[list[str], Ints, Floats]:
        """The names, paths and probabilities of the whole paths."""
        return (
            list(self._paths),
            np.array(list(self._paths.values())),
            np.array(self._probabilities),
        )


class ScenarioReader(TreeReader):
    codes = ("SC",)

    def _start(self, words: list[str]) -> tuple[list[int], int]:
        records, names = self._records, self._periods.names
        if len(words) < 4:
            raise records.error("expected SC, a scenario, its parent, its probability and a period")
        _, name, parent, probability, *period = words
        path = list(self._parent_path(parent) or [0] * len(names))
        stage = self._periods.find(period) if len(names) > 2 else 1
        if stage is None:
            raise records.unknown("period", " ".join(period), names)
        for t in range(max(stage, 1), len(names)):
            path[t] = self._stages[t].branch(path[t - 1], model=path[t])
        self._remember(name, path, records.probability(probability))
        return path, max(stage, 1)


class NodeReader(TreeReader):
    """CP, a node, its parent, its probability given the parent, and the node that it copies."""

    codes = ("CP", "MK")

    def __init__(self, records: Records, periods: Periods, elements: Elements) -> None:
        super().__init__(records, periods, elements)
        self._reach: dict[str, float] = {}

    def _start(self, words: list[str]) -> tuple[list[int], int]:
        records = self._records
        if words[0].upper() == "MK":
            raise records.error("MK: nodes with rows and columns of their own are not supported")
        if len(words) not in (4, 5):
            raise records.error("expected CP, a node, its parent, its probability and its model")
        _, name, parent, probability, *copied = words
        path, model = list(self._parent_path(parent) or []), self._paths.get("".join(copied))
        if not path and self._paths:
            raise records.error("only the first node may have ROOT as its parent")
        if len(path) == len(self._stages):
            raise records.error(f"{parent!r} is of the last period, so it can have no child")
        if copied and not model and not copied[0].strip("'\"").upper().startswith("COR"):
            raise records.unknown("node", copied[0], self._paths)
        if model and len(model) != len(path) + 1:
            raise records.error(f"{copied[0]!r} is of another period than {name!r}")
        path.append(
            self._stages[len(path)].branch(path[-1], model[-1] if model else 0) if path else 0
        )
        self._reach[name] = self._reach.get(parent, 1.0) * records.probability(probability)
        self._remember(name, path, self._reach[name])
        return path, len(path) - 1

    def _leaves(self) -> tuple[list[str], Ints, Floats]:
        parents = [set(nodes.parents[1:]) for nodes in self._stages[1:]]
        for name, path in self._paths.items():
            if len(path) < len(self._stages) and path[-1] not in parents[len(path) - 1]:
                raise InputError(f"{self._origin}: the node {name!r} needs a child")
        names = [name for name, path in self._paths.items() if len(path) == len(self._stages)]
        return (
            names,
            np.array([self._paths[n] for n in names]),
            np.array([self._reach[n] for n in names]),
        )
