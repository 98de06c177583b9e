"""A problem that is given as a function from a stage and its outcome to that stage's model."""

import inspect
import reprlib
import warnings
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any

import numpy as np

from pardecomp.errors import InputError, InputWarning, within
from pardecomp.model.arrays import Floats
from pardecomp.model.problem import Problem, deterministic
from pardecomp.modelling.graphs import START, Graph, Node, as_problem
from pardecomp.modelling.libraries import from_model, unfix
from pardecomp.modelling.randomness import numbers, transitions_of
from pardecomp.modelling.tables import chances_of


@dataclass(frozen=True)
class Horizon:
    """The arguments of `Problem.from_stages`."""

    build: Callable[[int, Any], Any]
    stages: int
    states: Sequence[tuple[str, str, float]]
    outcomes: Any
    probabilities: Any
    transitions: Sequence[Any] | None
    discount: float
    cycle: int | None
    risk: Any
    _seen: set[str] = field(default_factory=set)  # the incoming columns that some model has

    def problem(self) -> Problem:
        self._check()
        moves, nodes = self._moves(), dict[Hashable, Node]()
        for t in range(self.stages):
            later = t + 1 if t + 1 < self.stages else self.cycle
            for markov in range(moves[t].shape[1]):
                onward = [] if later is None else self.discount * moves[t + 1][markov]
                successors: dict[Hashable, float] = {(later, m): p for m, p in enumerate(onward)}
                nodes[t, markov] = self._node(t, markov, successors)
        for missing in sorted({own[0] for own in self.states} - self._seen):
            raise InputError(f"no stage has the column {missing!r}")
        firsts = numbers([first for *_, first in self.states], "the first values", len(self.states))
        values = {
            outgoing: first for (_, outgoing, _), first in zip(self.states, firsts, strict=True)
        }
        problem = as_problem(
            Graph("stages", values, {(0, m): p for m, p in enumerate(moves[0][0])}, nodes)
        )
        risks = tuple(map(self._risk, problem.names.stages)) if self.risk is not None else ()
        return replace(problem, stage_risks=risks if any(weight for weight, _ in risks) else ())

    def _check(self) -> None:
        if not (callable(self.build) and isinstance(self.stages, Integral) and self.stages > 0):
            raise InputError("expected a function that builds a stage, and the number of stages")
        _require_arguments(self.build, "the function that builds a stage", "stage", "outcome")
        place = ("stage",) if self.transitions is None else ("stage", "markov_state")
        _require_arguments(self.outcomes, "`outcomes`", *place)
        _require_arguments(self.probabilities, "`probabilities`", *place)
        if not all(isinstance(own, tuple | list) and len(own) == 3 for own in self.states):
            raise InputError(
                "each state is its incoming column, its outgoing one, and its first value"
            )
        names = [name for own in self.states for name in set(own[:2])]
        if len(set(names)) < len(names):
            raise InputError("two states have the same column")
        if self.cycle is not None and self.cycle not in range(self.stages):
            raise InputError("`cycle` is the number of the stage that follows the last one")
        if (
            not 0
            < numbers([self.discount], "the discount", 1)[0]
            <= 1 - 1e-9 * (self.cycle is not None)
        ):
            raise InputError("the discount must be above 0 and at most 1, and below 1 in a cycle")

    def _moves(self) -> list[Floats]:
        """Into each stage, and from the last one into the cycle."""
        count = self.stages + (self.cycle is not None)
        given = [[1.0]] * count if self.transitions is None else self.transitions
        if len(given) != count:
            raise InputError(
                f"expected {count} transition matrices: one into each stage, and one for a cycle"
            )
        moves: list[Floats] = []
        for t, own in enumerate(given):
            moves.append(transitions_of(own, moves[-1].shape[1] if moves else 1, str(t), 1e-9))
        if self.cycle is not None and moves[-1].shape[1] != moves[self.cycle].shape[1]:
            raise InputError(
                f"the last transitions must lead to the Markov states of stage {self.cycle}"
            )
        return moves

    def _node(self, t: int, markov: int, successors: dict[Hashable, float]) -> Node:
        place = (t,) if self.transitions is None else (t, markov)
        outcomes, chances = (
            own(*place) if callable(own) else own for own in (self.outcomes, self.probabilities)
        )
        if hasattr(outcomes, "iterrows"):
            outcomes = [row for _, row in outcomes.iterrows()]
        if not isinstance(outcomes, Iterable | None):
            raise InputError(
                f"stage {t}: the outcomes must be a list; draw one from a distribution"
            )
        if not (outcomes := [None] if outcomes is None else list(outcomes)):
            raise InputError(f"stage {t} has no outcomes")
        chances = chances_of(chances, len(outcomes), f"stage {t}")
        if abs(chances.sum() - 1) > 1e-9:
            raise InputError(f"stage {t}: the probabilities sum to {chances.sum():.9g}")
        states = {outgoing: (incoming, outgoing) for incoming, outgoing, _ in self.states}
        return Node([self._model(t, own) for own in outcomes], chances, states, successors, markov)

    def _model(self, t: int, outcome: Any) -> Problem:
        """An incoming column takes whatever the stage before leaves, so its own limits go.

        A library may have left it out, if no row uses it.
        """
        try:
            built = self.build(t, outcome)
        except Exception as error:
            error.add_note(f"while building stage {t} for the outcome {reprlib.repr(outcome)}")
            raise
        incoming = {own[0] for own in self.states} - {own[1] for own in self.states}
        unfix(built, incoming)
        with within(f"stage {t}"):
            model = from_model(built)
        if model.stages > 1:
            raise InputError("the function must return a model of one stage")
        self._seen.update(own[0] for own in self.states if own[0] in model.names.columns)
        if lacking := sorted(incoming.difference(model.names.columns)):
            wider = model.core.with_columns(*np.zeros((3, len(lacking))))
            names = model.names.rows, (*model.names.columns, *lacking)
            model = deterministic(model.name, wider, *names, maximize=model.maximize)
        self._doubt_order(model)
        core, is_given = model.core, np.array([name in incoming for name in model.names.columns])
        lower, upper = (
            np.where(is_given, -np.inf, core.lower),
            np.where(is_given, np.inf, core.upper),
        )
        return replace(
            model, core=replace(core, lower=lower, upper=upper, integer=core.integer & ~is_given)
        )

    def _doubt_order(self, model: Problem) -> None:
        """Swapped columns would lose the state's capacity, and solve without complaint."""
        core, places = model.core, model.names.column_numbers
        for incoming, outgoing, _ in self.states:
            old, new = places[incoming], places.get(outgoing)
            if new is not None and core.lower[old] < core.upper[old] < core.upper[new] == np.inf:
                warnings.warn(
                    f"the incoming column {incoming!r} loses its upper bound, and the outgoing "
                    f"one, {outgoing!r}, has none; are they in the right order?",
                    InputWarning,
                    stacklevel=1,
                )

    def _risk(self, label: str) -> tuple[float, float]:
        t = 0 if label == START else int(label)
        if self.cycle is not None and t >= self.stages:
            t = self.cycle + (t - self.stages) % (self.stages - self.cycle)
        weight, level = numbers(self.risk(t) if callable(self.risk) else self.risk, "a risk", 2)
        if not (0 <= weight <= 1 and 0 <= level <= 1):
            raise InputError(f"stage {t}: a risk is a weight and a level, each from 0 to 1")
        return float(weight), float(level)


def _require_arguments(function: Any, what: str, *names: str) -> None:
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # it is a list, or built in
        return
    try:
        signature.bind(*names)
    except TypeError:
        raise InputError(f"{what} must take ({', '.join(names)}), not {signature}") from None
