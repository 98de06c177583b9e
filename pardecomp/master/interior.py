"""An interior-point method for the small, dense QPs of the proximal and level steps.

The thetas are eliminated, as each cut has only one, so an iteration costs one dense system in the
first-stage columns however many groups there are; or in the cuts and rows, if those are fewer.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pardecomp.master.qp import BundleQp, QpSolution, binds
from pardecomp.model.arrays import Floats

_ITERATIONS = 50
_TO_BOUNDARY = 0.995
_REGULARIZATION = 1e-10
_GRACE = 6  # iterations for the residuals to follow, once the gap is small enough
_PASSABLE = 1000  # how far short of the accuracy the best point may stay, if they never do
_START = 0.03
_WIDE, _FEW = 1.5, 100  # columns for each cut and row, from which the system is turned round


class _Inequalities:
    """All of them as `G @ (d, theta) >= h`: the cuts, the rows, the bounds, and the level last."""

    def __init__(self, qp: BundleQp) -> None:
        self.qp, self.size = qp, len(qp.cost)
        self.firsts, self.slopes, self.support = qp.firsts, qp.slopes, qp.supports[0]
        if len(qp.supports) > 1:
            self.slopes, self.support = qp.slope_matrix().dense(), np.arange(self.size)
        is_whole = np.array_equal(self.support, np.arange(self.size))
        self.columns: Any = slice(self.size) if is_whole else self.support  # a slice is quicker
        self.square: Any = (self.columns,) * 2 if is_whole else np.ix_(*[self.support] * 2)
        self.matrix, self.equations = qp.rows.dense(), qp.equations.dense()
        below, above = np.flatnonzero(qp.lower > -np.inf), np.flatnonzero(qp.upper < np.inf)
        self.bounded = np.concatenate([below, above])
        self.signs = np.repeat([1.0, -1.0], [len(below), len(above)])
        levels = [] if qp.level is None else [-qp.level]
        self.h = np.concatenate([qp.heights, qp.floors, qp.lower[below], -qp.upper[above], levels])
        ends = np.cumsum([0, len(qp.heights), len(qp.floors), len(self.bounded), len(levels)])
        self.cuts, self.rows, self.bounds, self.level = map(slice, ends[:-1], ends[1:])
        self.model = np.concatenate([qp.cost, np.ones(len(self.firsts))])

    def times(self, v: Floats) -> Floats:
        qp, d, product = self.qp, v[: self.size], np.empty(len(self.h))
        product[self.cuts] = v[self.size :][qp.groups] - self.slopes @ d[self.support]
        product[self.rows] = self.matrix @ d
        product[self.bounds] = self.signs * d[self.bounded]
        product[self.level] = -self.model @ v
        return product

    def transposed_times(self, y: Floats) -> Floats:
        d = y[self.rows] @ self.matrix + np.bincount(
            self.bounded, self.signs * y[self.bounds], self.size
        )
        d[self.support] -= y[self.cuts] @ self.slopes
        product = np.concatenate([d, np.add.reduceat(y[self.cuts], self.firsts)])
        return product if self.qp.level is None else product - y[-1] * self.model

    def solution(self, v: Floats, slack: Floats, y: Floats) -> QpSolution:
        shares, binding = self.qp.shares(y[self.cuts]), binds(slack, y)
        sides = np.bincount(self.bounded, -self.signs * binding[self.bounds], self.size)
        return QpSolution(v[: self.size], shares, binding[self.rows], sides.astype(int))


class _NewtonSystem:
    """Solves `(curvature + G.T * weights @ G) v - equations.T @ u = r`, `equations @ d = e`."""

    def __init__(self, g: _Inequalities, weights: Floats) -> None:
        qp, n = g.qp, g.size
        self._g = g
        of_cuts = weights[g.cuts]
        self._totals = np.add.reduceat(of_cuts, g.firsts)
        weighted = g.slopes * of_cuts[:, None]
        self._means = np.add.reduceat(weighted, g.firsts) / self._totals[:, None]
        spread = g.slopes - self._means[qp.groups]
        spread *= np.sqrt(of_cuts)[:, None]
        rows = g.matrix * np.sqrt(weights[g.rows])[:, None]

        diagonal = qp.curvature + np.bincount(g.bounded, weights[g.bounds], n) + _REGULARIZATION
        is_wide = n > _WIDE * (len(spread) + len(rows) + len(qp.targets) + _FEW)
        self._solve_reduced = (_by_rows if is_wide else _by_columns)(g, diagonal, spread, rows)
        if qp.level is not None:  # its row is a rank-one term, added by Sherman and Morrison's rule
            self._to_level = self._solve_without_level(g.model, np.zeros(len(qp.targets)))
            self._resistance = 1 / weights[-1] + g.model @ self._to_level[0]

    def solve(self, r: Floats, e: Floats) -> tuple[Floats, Floats]:
        v, u = self._solve_without_level(r, e)
        if self._g.qp.level is None:
            return v, u
        share = self._g.model @ v / self._resistance
        return v - share * self._to_level[0], u - share * self._to_level[1]

    def _solve_without_level(self, r: Floats, e: Floats) -> tuple[Floats, Floats]:
        n, support = self._g.size, self._g.support
        reduced = np.concatenate([r[:n], e])
        reduced[support] += r[n:] @ self._means
        solved = self._solve_reduced(reduced)
        thetas = r[n:] / self._totals + self._means @ solved[support]
        return np.concatenate([solved[:n], thetas]), solved[n:]


def _by_columns(
    g: _Inequalities, diagonal: Floats, spread: Floats, rows: Floats
) -> Callable[[Floats], Any]:
    """The system without the thetas, formed as it stands."""
    n = g.size
    matrix = np.zeros((n + len(g.equations),) * 2)
    if len(rows):
        matrix[:n, :n] = rows.T @ rows
    matrix[g.square] += spread.T @ spread
    matrix[n:, :n], matrix[:n, n:] = g.equations, -g.equations.T
    matrix.ravel()[:: len(matrix) + 1] += np.append(diagonal, [_REGULARIZATION] * len(g.equations))
    return partial(np.linalg.solve, matrix)


def _by_rows(
    g: _Inequalities, diagonal: Floats, spread: Floats, rows: Floats
) -> Callable[[Floats], Any]:
    """The same system by Woodbury's identity, with an unknown for each cut and row."""
    n, inequalities, roots = g.size, len(spread) + len(rows), np.sqrt(diagonal)
    stacked = np.vstack([np.zeros((len(spread), n)), rows, g.equations])
    stacked[: len(spread), g.columns] = spread
    stacked /= roots
    own = np.where(np.arange(len(stacked)) < inequalities, 1.0, _REGULARIZATION)
    matrix = stacked @ stacked.T + np.diag(own)

    def solve(sides: Floats) -> Floats:
        free = sides[:n] / roots
        z = np.linalg.solve(matrix, stacked @ free - np.append(np.zeros(inequalities), sides[n:]))
        return np.append((free - z @ stacked) / roots, -z[inequalities:])

    return solve


def solve_qp(qp: BundleQp, accuracy: float, tolerance: float) -> QpSolution | None:
    """Mehrotra's predictor-corrector method, for data of about size 1. None if it fails.

    `accuracy` bounds the error in the objective, and `tolerance` that in the rows and bounds.
    """
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            return _iterate(qp, accuracy, tolerance)
    except (np.linalg.LinAlgError, FloatingPointError):
        return None


def _start(g: _Inequalities, linear: Floats) -> tuple[Floats, Floats, Floats]:
    """No step, with slacks and multipliers that are central at the scale of the steepest cut."""
    qp = g.qp
    steepest = float(np.abs(qp.slopes).max(initial=0.0)) * len(g.firsts)
    product = _START * max(1.0, steepest, float(np.abs(linear).max()))
    thetas = np.maximum.reduceat(qp.heights, g.firsts) + product * np.bincount(qp.groups)
    v: Floats = np.concatenate([np.zeros(g.size), thetas])
    slack = g.times(v) - g.h
    slack[g.rows.start :] = np.maximum(slack[g.rows.start :], 1.0)
    return v, slack, product / slack


def _iterate(qp: BundleQp, accuracy: float, tolerance: float) -> QpSolution | None:
    g = _Inequalities(qp)
    n, count, hard = g.size, len(g.h), slice(g.rows.start, g.bounds.stop)
    linear = g.model * (qp.level is None)
    v, slack, y = _start(g, linear)
    u = np.zeros(len(qp.targets))
    best, least_error, spent = None, _PASSABLE * accuracy, 0
    for _ in range(_ITERATIONS):
        dual = linear - g.transposed_times(y)
        dual[:n] += qp.curvature * v[:n] - u @ g.equations
        primal, balance = g.h + slack - g.times(v), qp.targets - g.equations @ v[:n]
        gap = float(slack @ y)
        error = max(gap, 0.1 * np.abs(dual).max(), 0.1 * primal.max())
        violations = np.concatenate([(primal - slack)[hard], np.abs(balance)])
        if error < least_error and violations.max(initial=0.0) <= tolerance:
            best, least_error = g.solution(v, slack, y), error
        spent += gap <= accuracy
        if least_error <= accuracy or spent > _GRACE:
            break
        weights = y / slack
        system = _NewtonSystem(g, weights)
        wanted = -y  # the change in y that would meet the target for slack * y at fixed slack
        for is_corrector in (False, True):
            dv, du = system.solve(g.transposed_times(wanted + weights * primal) - dual, balance)
            dslack = g.times(dv) - primal
            dy = wanted - weights * dslack
            length = 1 / max(
                1.0, -float(min((dslack / slack).min(), (dy / y).min())) / _TO_BOUNDARY
            )
            if not is_corrector:
                centering = ((slack + length * dslack) @ (y + length * dy) / gap) ** 3
                target = max(centering * gap, 0.01 * accuracy) / count
                wanted = (target - dslack * dy) / slack - y
        v, u, slack, y = v + length * dv, u + length * du, slack + length * dslack, y + length * dy
    return best
