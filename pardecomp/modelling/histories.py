"""Paths that the user gives for a policy to follow, from a table with a row for each."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from pardecomp.errors import InputError
from pardecomp.model.arrays import Floats, Ints
from pardecomp.model.entries import Entries
from pardecomp.model.problem import Histories, Problem
from pardecomp.model.uncertainty.lattice import Step, as_lattice
from pardecomp.model.uncertainty.tree import Tree
from pardecomp.modelling.randomness import name_of
from pardecomp.modelling.table_files import read_table
from pardecomp.modelling.tables import table_of


def histories_of(problem: Problem, given: Any) -> Histories:
    """It needs a column for every random entry. A path is in the nearest Markov state."""
    if isinstance(problem.uncertainty, Tree):
        raise InputError("a policy needs independent stages or a lattice")
    is_file = isinstance(given, str | os.PathLike)
    table = read_table(Path(given), problem) if is_file else table_of(problem, given, None, None)
    lattice, places = (
        as_lattice(problem.uncertainty),
        {own: at for at, own in enumerate(table.entries.addresses())},
    )
    wanted = lattice.entries.address_set
    for odd in sorted(wanted ^ places.keys()):
        fault = "has no column for" if odd in wanted else "has a column for what is not random:"
        raise InputError(f"{table.origin} {fault} {name_of(problem, odd)!r}")

    def columns(entries: Entries) -> Floats:
        given = table.values[:, [places[own] for own in entries.addresses()]]
        return given * problem.discounts_of(entries)

    markov = [np.zeros(len(table.values), int)]
    for step in lattice.steps[1:]:
        markov.append(_nearest(step, columns(step.entries), markov[-1]))
    values = [columns(lattice.entries_of(t)) for t in range(problem.stages)]
    return Histories(markov, values, table.labels)


def _nearest(step: Step, values: Floats, before: Ints) -> Ints:
    """Of those that are equally near, the most likely."""
    known, values = (np.nan_to_num(own, posinf=0.0, neginf=0.0) for own in (step.values, values))
    spreads = np.ptp(known, axis=0)
    distances = (np.abs(values[:, None, :] - known) / np.where(spreads > 0, spreads, 1.0)).sum(
        axis=2
    )
    is_nearest = distances <= distances.min(axis=1, keepdims=True) + 1e-12
    nearest: Ints = np.where(is_nearest, step.transitions[before], -1.0).argmax(axis=1)
    return nearest
