"""Finds the units in which a problem's numbers are of moderate size, as tolerances need them.

Each number ties two units together: a coefficient its row's and its column's, a cost its column's
and the objective's, and a right-hand side or bound its own to a fixed one. The logarithms of the
units are fitted to all ties, as by Curtis and Reid, so the result does not depend on the units that
the user chose. Here the loss grows only linearly, so that a penalty or a big M drags nothing along.
"""

from typing import NamedTuple

import numpy as np

from pardecomp.model.arrays import Bools, Floats, Ints
from pardecomp.model.problem import Problem
from pardecomp.model.program import LinearProgram
from pardecomp.model.rewrites.units import Units
from pardecomp.model.uncertainty.factors import Linear
from pardecomp.model.uncertainty.generated import glimpse
from pardecomp.model.uncertainty.lattice import as_lattice
from pardecomp.model.uncertainty.tree import Tree

# All sizes are logarithms to base 2.
_QUANTITY, _LEAST_RANGE, _LEAST_ROW = 4, -4, -4  # wanted of a typical value, and at least of these
_CHEAP = 0.1  # the share of the costs that may stay below 1
_RHS_WEIGHT, _BOUND_WEIGHT, _COST_WEIGHT, _INTEGER_WEIGHT = 0.5, 0.1, 0.05, 0.1
_TOO_LARGE = 0.25  # the weight of a quantity or cost that is too large: a small one does more harm
_HUBER = 2.0  # the misfit from which the loss is linear
_ROUNDS, _STEPS, _SETTLED = 30, 40, 0.1
_LISTED = 256  # outcomes that stand for a table


class _Ties(NamedTuple):
    """Each asks for `size + unit[first] - unit[second] == 0`."""

    first: Ints
    second: Ints
    sizes: Floats
    weights: Floats
    is_lopsided: Bools


def natural_units(problem: Problem) -> Units:
    """The user's own, if those are moderate already. An integer column always keeps its own."""
    program = typical_program(problem)
    if _is_moderate(program):
        return Units.of_user(problem)
    rows, matrix = program.rows, program.matrix.where(program.matrix.values != 0)
    fitted = _fit(_ties(program), rows + program.columns + 2)
    of_row, of_column = fitted[:rows], fitted[rows:-2]

    is_boxed = np.isfinite(ranges := program.upper - program.lower) & (ranges > 0)
    most = np.log2(np.where(is_boxed, ranges, np.inf)) - _LEAST_RANGE
    of_column = np.where(program.integer, 0.0, np.minimum(of_column, most).round())
    if problem.repeats is not None:  # the two visits share their cuts
        of_column[problem.columns_of(problem.stages - 1)] = of_column[
            problem.columns_of(problem.repeats)
        ]
    largest = _largest(matrix.rows, _log(matrix.values) + of_column[matrix.columns], rows)
    of_row = np.minimum(of_row, np.where(np.isfinite(largest), largest - _LEAST_ROW, np.inf))
    costs = (_log(program.cost) + of_column)[program.cost != 0]
    objective = _quantile(costs, _CHEAP) if len(costs) else 0.0
    return Units(np.exp2(of_row.round()), np.exp2(of_column), 2.0 ** round(objective))


def typical_program(problem: Problem) -> LinearProgram:
    """The core, with each random number at the middle one of its finite values other than zero."""
    uncertainty = problem.uncertainty
    if isinstance(uncertainty, Tree):
        tables = [glimpse(level.values) for level in uncertainty.levels]
    else:
        lattice = as_lattice(uncertainty)
        tables = [step.values for step in lattice.steps] + [
            own.draw(np.tile([0.2, 0.6, 0.8], (own.dimensions, 1)))
            if isinstance(own, Linear)
            else glimpse(own.values)
            for own in lattice.noise.factors
        ]
    middles = [_middles(table[:: len(table) // _LISTED + 1]) for table in tables]
    return problem.core.with_values(uncertainty.entries, np.concatenate(middles))


def _middles(table: Floats) -> Floats:
    if not table.size:
        return np.zeros(table.shape[1])
    sizes = np.where(table == 0, np.inf, np.abs(table))
    places, columns = np.maximum(np.isfinite(sizes).sum(axis=0) - 1, 0) // 2, range(table.shape[1])
    middles: Floats = table[sizes.argsort(axis=0)[places, columns], columns]
    return middles


def _is_moderate(program: LinearProgram) -> bool:
    matrix = program.matrix.where(program.matrix.values != 0)
    sizes, costs = _log(matrix.values), _known(program.cost)
    lines = np.append(
        _largest(matrix.rows, sizes, program.rows), _largest(matrix.columns, sizes, program.columns)
    )
    sides, bounds = _known(program.rhs), _known(np.append(program.lower, program.upper))
    limits = (
        (sizes, 0.0, -20, np.inf),
        (lines[np.isfinite(lines)], 0.0, -6, np.inf),
        (lines[np.isfinite(lines)], 1.0, -np.inf, 14),
        (costs, 0.0, -16, np.inf),
        (costs, _CHEAP, -11, 11),
        (sides, 0.5, -4, 15),
        (bounds, 0.5, -4, 20),
    )
    return all(low <= _quantile(own, at) <= high for own, at, low, high in limits if len(own))


def _ties(program: LinearProgram) -> _Ties:
    """Units are numbered: the rows, the columns, the objective, and the fixed one."""
    matrix, objective = program.matrix, program.rows + program.columns
    fixed, rows = objective + 1, np.arange(program.rows)
    columns = np.where(program.integer, fixed, program.rows + np.arange(program.columns))
    bounds = np.where(program.integer, 0.0, [program.lower, program.upper]).ravel()
    # A bound is often just a large number. However many there are, the right-hand sides decide.
    share = min(1.0, (len(_known(program.rhs)) or np.inf) / max(1, len(_known(bounds))))
    of_entry = np.where(program.integer[matrix.columns], _INTEGER_WEIGHT, 1.0)
    groups = (
        (columns[matrix.columns], matrix.rows, _log(matrix.values), of_entry, False),
        (columns, objective, _log(program.cost), _COST_WEIGHT, True),
        (fixed, rows, _log(program.rhs) - _QUANTITY, _RHS_WEIGHT, True),
        (fixed, np.tile(columns, 2), _log(bounds) - _QUANTITY, _BOUND_WEIGHT * share, True),
    )
    fields = zip(*(np.broadcast_arrays(*group) for group in groups), strict=True)
    ties = _Ties(*map(np.concatenate, fields))
    return _Ties(*(own[np.isfinite(ties.sizes)] for own in ties))  # type: ignore[arg-type]


def _fit(ties: _Ties, count: int) -> Floats:
    """Reweighted least squares. The last unit is the fixed one."""
    units, weights = np.zeros(count), ties.weights
    for turn in range(_ROUNDS):
        step = _least_squares(
            ties, ties.sizes + units[ties.first] - units[ties.second], weights, count
        )
        units += step
        if turn and np.abs(step).max() < _SETTLED:
            break
        misfits = ties.sizes + units[ties.first] - units[ties.second]
        weights = ties.weights * np.where(ties.is_lopsided & (misfits > 0), _TOO_LARGE, 1.0)
        weights /= np.maximum(1.0, np.abs(misfits) / _HUBER)
    return units


def _least_squares(ties: _Ties, misfits: Floats, weights: Floats, count: int) -> Floats:
    """Conjugate gradients on the graph's Laplacian, preconditioned by its diagonal."""

    def pull(tensions: Floats) -> Floats:
        pulls = np.bincount(ties.first, tensions, count) - np.bincount(ties.second, tensions, count)
        return pulls.astype(float)

    degrees = np.bincount(ties.first, weights, count) + np.bincount(ties.second, weights, count)
    step, residual, direction, before = (
        np.zeros(count),
        -pull(weights * misfits),
        0.0 * degrees,
        1.0,
    )
    for _ in range(_STEPS):
        scaled = residual / np.where(degrees > 0, degrees, 1.0)
        if np.abs(scaled).max() < 1e-3:
            break
        product = float(residual @ scaled)
        direction, before = scaled + product / before * direction, product
        change = pull(weights * (direction[ties.first] - direction[ties.second]))
        length = product / float(direction @ change)
        step, residual = step + length * direction, residual - length * change
    return np.where(degrees > 0, step - step[-1], 0.0)


def _log(numbers: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log2(np.abs(numbers))


def _known(numbers: Floats) -> Floats:
    return _log(numbers[np.isfinite(numbers) & (numbers != 0)])


def _quantile(sizes: Floats, share: float) -> float:
    return float(np.sort(sizes)[int(share * (len(sizes) - 1))])


def _largest(lines: Ints, sizes: Floats, count: int) -> Floats:
    largest = np.full(count, -np.inf)
    np.maximum.at(largest, lines, sizes)
    return largest
