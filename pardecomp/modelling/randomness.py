"""Gives entries of a problem a distribution, a Markov state or a memory, by name."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pardecomp.errors import InputError, suggestion
from pardecomp.model.arrays import Floats
from pardecomp.model.entries import NONE, Address, Entries, Kind
from pardecomp.model.matrix import Matrix
from pardecomp.model.problem import Problem
from pardecomp.model.rewrites.history import rhs_name, with_rhs_columns
from pardecomp.model.uncertainty.distributions import Custom
from pardecomp.model.uncertainty.factors import Discrete, Factor, Linear
from pardecomp.model.uncertainty.independent import Independent
from pardecomp.model.uncertainty.lattice import Lattice, Step
from pardecomp.model.uncertainty.tree import Tree

BOUNDS = {"lower": Kind.LOWER, "upper": Kind.UPPER}
_ROUNDING = 0.05  # of a row of transitions; within this, the solve warns or rescales


def with_distribution(problem: Problem, names: Sequence[str], source: Any) -> Problem:
    entries, width = random_entries(problem, names), len(names)
    head = f"the distribution of {names[0]!r}", int(problem.stage_of(entries).min()), 0, entries
    loadings = np.diag(problem.discounts_of(entries))
    return with_factor(problem, Linear(*head, (Custom(source, width),), np.zeros(width), loadings))


def with_factor(problem: Problem, factor: Factor) -> Problem:
    """It gets streams of its own, and replaces the factors that its entries had."""
    uncertainty, noise = problem.uncertainty, _noise_without(problem, factor.entries)
    stream = max((other.stream + other.dimensions for other in noise.factors), default=0)
    noise = replace(noise, factors=(*noise.factors, replace(factor, stream=stream)))
    if isinstance(uncertainty, Lattice):
        return replace(problem, uncertainty=replace(uncertainty, noise=noise))
    return replace(problem, uncertainty=noise)


def with_lattice(
    problem: Problem, values: Mapping[str, Sequence[float]], transitions: Sequence[Any]
) -> Problem:
    if isinstance(problem.uncertainty, Lattice):
        raise InputError("the problem has a lattice already")
    if len(transitions) != problem.stages - 1:
        raise InputError(f"expected {problem.stages - 1} transition matrices, one for each step")
    names = list(values)
    entries, steps = random_entries(problem, names), [Step.single()]
    for stage, given in enumerate(transitions, 1):
        matrix = transitions_of(given, len(steps[-1].values), str(stage + 1), _ROUNDING)
        own, states = np.flatnonzero(problem.stage_of(entries) == stage), matrix.shape[1]
        columns = [numbers(values[names[e]], f"the values of {names[e]!r}", states) for e in own]
        own_values = np.reshape(columns, (len(own), states)).T.copy()
        steps.append(Step(matrix, entries[own], own_values * problem.discounts_of(entries[own])))
    if problem.stages == 2:
        table = steps[1].values, steps[1].transitions[0]
        return with_factor(problem, Discrete("the lattice", 1, 0, entries, *table))
    return replace(problem, uncertainty=Lattice(tuple(steps), _noise_without(problem, entries)))


def with_autoregression(problem: Problem, weights: Mapping[str, Mapping[str, float]]) -> Problem:
    if not all(isinstance(terms, Mapping) for terms in weights.values()):
        raise InputError("expected each row's weights by earlier row, as in {'d2': {'d1': 0.5}}")
    names = list(dict.fromkeys(n for row, terms in weights.items() for n in (row, *terms)))
    entries = Entries.of(address_of(problem, name) for name in names)
    stages, place = problem.stage_of(entries), {name: at for at, name in enumerate(names)}
    for name, kind in zip(names, entries.kinds, strict=True):
        if kind != Kind.RHS:
            raise InputError(f"{name!r} is no right-hand side; for other data, use a lattice")
        if rhs_name(name) in problem.names.rows:
            raise InputError(f"{name!r} is autoregressive already; give all weights in one call")
    pairs = [(row, other) for row, terms in weights.items() for other in terms]
    for row, other in pairs:
        if stages[place[other]] >= stages[place[row]]:
            raise InputError(f"{row!r} can depend on earlier stages only, and not on {other!r}")
    rows, columns = np.array([(place[a], place[b]) for a, b in pairs], int).reshape(-1, 2).T
    values = numbers([weights[row][other] for row, other in pairs], "the weights", len(pairs))
    memory = Matrix((len(names), len(names)), rows, columns, values)
    return with_rhs_columns(problem, entries.rows, stages, memory)


def random_entries(problem: Problem, names: Sequence[str]) -> Entries:
    """The named entries, if they may be random."""
    addresses = [address_of(problem, name) for name in names]
    if not addresses or len(set(addresses)) < len(addresses):
        raise InputError("name at least one entry, and each only once")
    entries = Entries.of(addresses)
    stages = problem.stage_of(entries)
    if stages.min() == 0:
        raise InputError(
            f"{names[int(stages.argmin())]!r} belongs to the first stage, which is certain"
        )
    is_ahead = entries.are(Kind.COEFFICIENT) & (problem.column_stage[entries.columns] > stages)
    if is_ahead.any():
        raise InputError(
            f"{names[int(is_ahead.argmax())]!r}: a row cannot use a later stage's column"
        )
    return entries


def numbers(given: Any, what: str, count: int, infinity: float = np.nan) -> Floats:
    """`infinity` is the one that may stand among them."""
    try:
        array = np.array(given, float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if array.shape != (count,) or not (np.isfinite(array) | (array == infinity)).all():
        raise InputError(f"{what} must be {count} finite number(s)")
    return array


def transitions_of(given: Any, rows: int, stage: str, rounding: float) -> Floats:
    what = f"the transitions into stage {stage}"
    try:
        matrix = np.array(given, float, ndmin=2)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a matrix of numbers") from None
    if matrix.ndim != 2 or len(matrix) != rows:
        raise InputError(f"{what} need {rows} row(s), one for each state of the stage before")
    if not ((matrix >= 0).all() and (np.abs(matrix.sum(axis=1) - 1) <= rounding).all()):
        raise InputError(f"each row of {what} must be probabilities that sum to 1")
    return matrix


def _noise_without(problem: Problem, entries: Entries) -> Independent:
    uncertainty, addresses, kept = problem.uncertainty, set(entries.addresses()), []
    if isinstance(uncertainty, Tree):
        raise InputError("nothing random can be added to an explicit multistage tree")
    if isinstance(uncertainty, Lattice):
        if any(addresses.intersection(step.entries.addresses()) for step in uncertainty.steps):
            raise InputError("an entry of the lattice cannot have a distribution too")
        uncertainty = uncertainty.noise
    for factor in uncertainty.factors:
        own = factor.entries.address_set
        if own.isdisjoint(addresses):
            kept.append(factor)
        elif not own.issubset(addresses):
            raise InputError(f"{factor.origin} varies as a whole; name all of its entries or none")
    return replace(uncertainty, factors=tuple(kept))


def address_of(problem: Problem, name: str) -> Address:
    """`ROW` is a right-hand side, and `COLUMN:ROW` a coefficient, a cost or a bound."""
    kind, row, column = _named_address(problem, name)
    if (row, column) in problem.undirected:
        raise InputError(
            f"{name!r} is ambiguous, as Pyomo does not keep which way round the row was written; "
            "write it with all its variables on one side, and a number on the other"
        )
    return kind, row, column


def name_of(problem: Problem, address: Address) -> str:
    """The way back, for a message."""
    (kind, row, column), names = address, problem.names
    if column == NONE:
        return names.rows[row]
    within = (
        names.rows[row] if row != NONE else "objective" if kind == Kind.COST else kind.name.lower()
    )
    return f"{names.columns[column]}:{within}"


def _named_address(problem: Problem, name: str) -> Address:
    rows, columns = problem.names.row_numbers, problem.names.column_numbers
    if name in rows:
        if np.isinf(
            [problem.core.slack_lower[rows[name]], problem.core.slack_upper[rows[name]]]
        ).all():
            raise InputError(f"the row {name!r} binds nothing, so it has no right-hand side")
        return Kind.RHS, rows.get(rhs_name(name), rows[name]), NONE
    colons = [at for at, character in enumerate(name) if character == ":"]
    for column, row in ((name[:at], name[at + 1 :]) for at in colons):
        if column in columns and row in rows:
            return Kind.COEFFICIENT, rows[row], columns[column]
        if column in columns and row in (problem.names.objective, "objective"):
            return Kind.COST, NONE, columns[column]
        if column in columns and row in BOUNDS:
            return BOUNDS[row], NONE, columns[column]
    column, _, row = name.rpartition(":")
    if column and column not in columns:
        raise InputError(f"unknown column {column!r}{suggestion(column, columns)}")
    if name in columns:
        raise InputError(f"{name!r} is a column; name a right-hand side as ROW, or else COLUMN:ROW")
    known = [*rows, *([problem.names.objective, *BOUNDS] if column else ["probability"])]
    raise InputError(f"unknown row {row!r}{suggestion(row, known)}")
