"""A digest of a problem's names and numbers, to tell whether a stored file belongs to it."""

import hashlib
from collections.abc import Iterator

import numpy as np

from pardecomp.model.arrays import Floats
from pardecomp.model.entries import VECTORS, Entries
from pardecomp.model.problem import Problem
from pardecomp.model.uncertainty.factors import Discrete
from pardecomp.model.uncertainty.generated import Generated, glimpse
from pardecomp.model.uncertainty.lattice import as_lattice
from pardecomp.model.uncertainty.sampling import Sample
from pardecomp.model.uncertainty.tree import Tree

_PROBE = Sample(2048, 0)  # a distribution is known only by its draws


def has_fingerprint(problem: Problem, stored: str) -> bool:
    """A file may know a table that was built by its digests, or by all its numbers."""
    return stored == fingerprint(problem) or stored == fingerprint(problem, in_full=True)


def fingerprint(problem: Problem, *, in_full: bool = False) -> str:
    """Stored files hold it, so what goes into it must never change. File names do not."""
    digest = hashlib.sha256(repr((problem.names.rows, problem.names.columns)).encode())
    digest.update(repr(problem.sample and tuple(vars(problem.sample).values())).encode())
    for part in _numbers(problem, in_full):
        array = np.asarray(part, "<f8") + 0.0
        digest.update(repr(array.shape).encode() + array.tobytes())
    return digest.hexdigest()


def _numbers(problem: Problem, in_full: bool) -> Iterator[object]:
    core, uncertainty = problem.core, problem.uncertainty
    matrix = core.matrix.where(core.matrix.values != 0)
    order = np.lexsort((matrix.columns, matrix.rows))
    yield from (matrix.rows[order], matrix.columns[order], matrix.values[order])
    yield from map(core.vector, VECTORS)
    yield from (core.integer, core.constant, problem.maximize)
    yield from (problem.row_stage, problem.column_stage)
    yield () if problem.row_block is None else problem.row_block
    if problem.needs_a_policy:
        yield from (problem.repeats or 0, problem.stage_risks)
    if isinstance(uncertainty, Tree):
        for level in uncertainty.levels:
            yield from (
                level.parents,
                level.probabilities,
                _places(level.entries),
                _values(level.values, in_full),
            )
        return
    lattice = as_lattice(uncertainty)
    for step in lattice.steps:
        yield from (step.transitions, _places(step.entries), step.values)
    for factor in lattice.noise.factors:
        yield from ((factor.stage, factor.stream), _places(factor.entries))
        if isinstance(factor, Discrete):
            yield from (factor.probabilities, _values(factor.values, in_full))
        else:  # in single precision, as quantile functions differ in their last digits
            uniforms = _PROBE.uniforms(list(range(factor.dimensions)), 0, _PROBE.size)
            yield factor.draw(uniforms).astype(np.float32)


def _places(entries: Entries) -> object:
    return entries.kinds, entries.rows, entries.columns


def _values(table: Floats | Generated, in_full: bool) -> object:
    if not isinstance(table, Generated):
        return table
    if table.digests is None:
        return glimpse(table).astype(np.float32)
    return table if in_full else np.concatenate([table.digests, table.columns, table.scales])
