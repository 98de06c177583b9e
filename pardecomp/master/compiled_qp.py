"""Hands a proximal step's QP to the compiled active-set method."""

import numpy as np

from pardecomp.master import active_set
from pardecomp.master.active_set import SOLVED, Factors, Lines, Point
from pardecomp.master.qp import BundleQp, QpSolution
from pardecomp.recourse.compiled import SWEEP
from pardecomp.recourse.native.interface import Packed
from pardecomp.recourse.native.loader import NativeFunction

MINIMIZE = NativeFunction(active_set.minimize, "master/active_set.py")
MOST_COLUMNS = 400
"""Each of its many steps costs the square of the columns, so past these an interior point wins."""

_STEPS_PER_LINE = 20


def compile_kernels() -> bool:
    """Wait until both are in the cache. Returns whether they could be had."""
    kernels = SWEEP, MINIMIZE
    for kernel in kernels:
        kernel.is_ready()
    return all(kernel.is_ready(waits=True) for kernel in kernels)


def solve_compiled_qp(qp: BundleQp, accuracy: float, tolerance: float) -> QpSolution | None:
    """As `solve_qp`, for a QP without a level."""
    n, cuts, firsts, scales = len(qp.cost), len(qp.groups), qp.firsts, 1 / np.sqrt(qp.curvature)
    below, above = np.flatnonzero(qp.lower > -np.inf), np.flatnonzero(qp.upper < np.inf)
    equations, identity = qp.equations.dense(), np.eye(n)
    limits = [-qp.rows.dense(), -identity[below], identity[above], equations, -equations]
    sides = [qp.heights, qp.floors, qp.lower[below], -qp.upper[above], -qp.targets, qp.targets]
    is_whole = len(qp.supports) == 1 and np.array_equal(qp.supports[0], np.arange(n))
    normals = np.vstack([qp.slopes if is_whole else qp.slope_matrix().dense(), *limits])
    normals *= scales
    count, groups = len(normals), len(firsts)
    owners = np.append(qp.groups, np.full(count - cuts, groups)).astype(np.int32)
    lines = Lines(
        *(n, count, groups, np.append(firsts, cuts), owners),
        *(normals.ravel(), np.concatenate(sides), accuracy, tolerance),
    )
    keys, multipliers = np.lexsort((-qp.heights, qp.groups))[firsts], np.zeros(count)
    multipliers[keys] = 1.0
    z = -qp.cost * scales - normals[keys].sum(axis=0)
    point = Point(z, multipliers, keys.astype(np.int32), *np.zeros((2, groups + 1)))
    factors = Factors(
        *(np.array([0, _STEPS_PER_LINE * count]), np.zeros(n, np.int32), np.zeros(count, np.int32)),
        *(identity.ravel(), np.zeros(n * n), *np.zeros((4, n))),
    )
    if MINIMIZE(Packed(lines), Packed(point), Packed(factors)) != SOLVED or np.isnan(z).any():
        return None
    ends = np.cumsum([len(own) for own in sides])
    _, rows, at_lower, at_upper, *_ = np.split(factors.is_active > 0, ends)
    bound_sides = np.zeros(n, int)
    bound_sides[below[at_lower]], bound_sides[above[at_upper]] = -1, 1
    return QpSolution(z * scales, qp.shares(multipliers[:cuts]), rows, bound_sides)
