"""A scenario's proximal step, over the convex hull of the columns that it has found so far.

This is simplicial decomposition, as in the Frank-Wolfe progressive hedging of Boland and others.
Only LPs and MIPs are solved, and every first one of a step gives a Lagrangian bound.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pardecomp.lp.solver import Verdict
from pardecomp.methods.pricing.columns import Column
from pardecomp.model.arrays import Floats, Ints

_RIDGE = 1e-11  # relative; it makes every face's minimum unique
_ACCURACY = 1e-12
_SPARE_COLUMNS = 30


class Goal(NamedTuple):
    """Minimise `weight * cost + prices @ x + penalties @ (x - center)**2 / 2`."""

    weight: float
    prices: Floats
    center: Floats
    penalties: Floats


class Hull:
    def __init__(self, width: int) -> None:
        self._columns, self._costs = np.zeros((0, width)), np.zeros(0)
        self._is_point, self._mix = np.zeros(0, bool), np.zeros(0)

    def approach(
        self, goal: Goal, column: Column, priced: Callable[[float, Floats], Column], steps: int
    ) -> Floats | None:
        """The best point of the hull, once it has this column and up to `steps - 1` more."""
        x = None
        while column.verdict in (Verdict.OPTIMAL, Verdict.UNBOUNDED):
            is_new = self._add(column)
            if not self._is_point.any():
                column = priced(0.0, 0 * goal.prices)  # any point will do
                continue
            if not goal.penalties.any():
                return column.values
            if x is not None and not is_new:
                break
            x, steps = self._minimize(goal), steps - 1
            if not steps:
                break
            column = priced(goal.weight, goal.prices + goal.penalties * (x - goal.center))
        return x

    def _add(self, column: Column) -> bool:
        is_point = column.verdict == Verdict.OPTIMAL
        is_twin = (self._columns == column.values).all(axis=1) & (self._is_point == is_point)
        if (is_twin & (self._costs <= column.cost)).any():
            return False
        kept = (self._mix > 0) | (np.arange(len(self._mix)) >= len(self._mix) - _SPARE_COLUMNS)
        self._mix = np.append(self._mix[kept], float(is_point and not self._is_point.any()))
        self._columns = np.vstack([self._columns[kept], column.values])
        self._costs = np.append(self._costs[kept], column.cost)
        self._is_point = np.append(self._is_point[kept], is_point)
        return True

    def _minimize(self, goal: Goal) -> Floats:
        offsets = self._columns - np.outer(self._is_point, goal.center)
        lengths = np.sqrt(np.square(offsets) @ goal.penalties)
        typical = float(lengths[self._is_point].max()) or math.sqrt(abs(self._costs).max() or 1.0)
        units = np.where(
            self._is_point | (lengths == 0), 1.0, typical / np.where(lengths, lengths, 1)
        )
        offsets *= units[:, None]  # a ray becomes as long as the points are far
        linear = goal.weight * self._costs * units + offsets @ goal.prices
        linear -= self._is_point * linear[self._is_point].min()
        curvature = offsets * goal.penalties @ offsets.T
        self._mix = units * _least_mixture(
            curvature, linear, 1.0 * self._is_point, self._mix / units
        )
        x: Floats = self._mix @ self._columns
        return x


def _least_mixture(curvature: Floats, linear: Floats, ones: Floats, mix: Floats) -> Floats:
    """Minimise a quadratic over `mix >= 0` and `ones @ mix == 1`, by an active-set method."""
    size = max(float(curvature.max()), float(np.abs(linear).max())) or 1.0
    curvature, linear = curvature / size + _RIDGE * np.eye(len(mix)), linear / size
    mix, free = mix.copy(), np.flatnonzero(mix > 0)
    for _ in range(10 * len(mix) + 10):
        target, level = _face_minimum(curvature, linear, ones, free)
        if (falls := target < 0).any():
            shares = mix[free][falls] / (mix[free][falls] - target[falls])
            mix[free] += shares.min() * (target - mix[free])
            mix[free[falls][shares.argmin()]] = 0.0
            free = np.delete(free, np.flatnonzero(falls)[shares.argmin()])
            continue
        mix[free] = target
        slopes = curvature @ mix + linear + level * ones
        slopes[free] = 0.0
        if slopes.min() > -_ACCURACY:
            break
        free = np.append(free, slopes.argmin())
    mix[mix < 0] = 0.0
    return mix / float(ones @ mix)


def _face_minimum(
    curvature: Floats, linear: Floats, ones: Floats, free: Ints
) -> tuple[Floats, float]:
    system = np.block([[curvature[np.ix_(free, free)], ones[free, None]], [ones[free], 0.0]])
    solved = np.linalg.solve(system, np.append(-linear[free], 1.0))
    return solved[:-1], float(solved[-1])
