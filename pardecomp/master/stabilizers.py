"""Ways to choose the next trial point, once a feasible one is known to serve as the centre.

None of them can spoil a result. Bounds come from the master's LP and from full evaluations, and a
stabiliser that has nothing to propose leaves the step to the plain master.
"""

import math
from dataclasses import dataclass

import numpy as np

from pardecomp.lp.nearest import nearest_point
from pardecomp.lp.solver import Verdict
from pardecomp.master.projection import Request, project
from pardecomp.master.restricted import Master
from pardecomp.model.arrays import Floats

_FIRST_STEP = 0.03  # as a share of the centre's size
_SHARE = 0.03  # of the whole cost
_RECOVERIES = 30
_LONG_REACHES = np.array([1e2, 1e4])
_WIDENINGS = 6  # of the region, in one proposal


@dataclass(frozen=True)
class Center:
    """The best point so far, its cost, and how much less than that would be worth finding."""

    x: Floats
    cost: float
    tolerance: float


class Stabilizer:
    """No stabilisation: Kelley's cutting-plane method (course notes 4.1).

    With `is_scaled`, distances are in each column's own scale, and so do not depend on its unit.
    """

    def __init__(self, *, is_scaled: bool = False) -> None:
        self._is_scaled = is_scaled

    def scales(self, master: Master, center: Center) -> Floats:
        return column_scales(master, center) if self._is_scaled else np.ones(len(center.x))

    def propose(self, master: Master, center: Center) -> Floats | None:
        return None

    def recover(self, master: Master, x: Floats) -> Floats | None:
        """The next point after an infeasible one, while no feasible one is known."""
        return None

    def observe(self, cost: float) -> None:
        """The last proposal's cost: infinite if infeasible, and a lower bound if rejected."""

    def shorten(self) -> None:
        """The model is about to start anew, at a point that is nearly optimal already."""


class InOut(Stabilizer):
    """A point part of the way from the centre to the master's solution (Ben-Ameur and Neto)."""

    def __init__(self, *, is_scaled: bool = False) -> None:
        super().__init__(is_scaled=is_scaled)
        self._share = 0.3
        self._center_cost = math.inf

    def propose(self, master: Master, center: Center) -> Floats | None:
        plan = master.minimize()
        if plan.verdict != Verdict.OPTIMAL:
            return None
        self._center_cost = center.cost
        return plan.x + (1 - self._share) * (center.x - plan.x)

    def observe(self, cost: float) -> None:
        factor = 1.5 if cost < self._center_cost else 0.8
        self._share = min(1.0, max(0.1, factor * self._share))


class Level(Stabilizer):
    """The nearest point where the model is half way between the bounds (course notes 9.5)."""

    def __init__(self, *, is_scaled: bool = False) -> None:
        super().__init__(is_scaled=is_scaled)
        self._distance = math.inf

    def propose(self, master: Master, center: Center) -> Floats | None:
        plan = master.minimize()
        if plan.verdict != Verdict.OPTIMAL:
            return None
        gain, scales = (center.cost - plan.value) / 2, self.scales(master, center)
        halfway = float(np.linalg.norm(((plan.x - center.x) / scales)[master.state])) / 2
        if gain <= center.tolerance or not halfway:
            return plan.x
        request = Request(
            center.x, min(halfway, self._distance), gain, level=center.cost - gain, scales=scales
        )
        x = project(master, request)
        if x is None:
            return (center.x + plan.x) / 2  # also on the level set, as the model is convex
        self._distance = float(np.linalg.norm(((x - center.x) / scales)[master.state])) or math.inf
        return x


class _Regional(Stabilizer):
    """Trusts the model within a `reach` of the centre, which follows how well it has predicted.

    A local minimum of the model is no bound. So when the region promises too little, the master's
    LP either proves the centre good enough, or the region widens.
    """

    _SHORTENING: float  # generous, since a reach that is too short soon grows again
    _AFTER_A_MISS = 1.0

    def __init__(self, *, is_scaled: bool = False) -> None:
        super().__init__(is_scaled=is_scaled)
        self.reach, self._scales = 0.0, np.zeros(0)
        self._center_cost = self._promise = 0.0
        self._misses = self._recoveries = 0
        self._proven_reach = math.inf  # of the last step that found a clearly better point

    def propose(self, master: Master, center: Center) -> Floats | None:
        self._scales = self.scales(master, center)
        for _ in range(_WIDENINGS):
            x = self._local_minimum(master, center)
            if x is None:
                return None
            self._center_cost, self._promise = center.cost, center.cost - master.value(x)
            if self._promise > center.tolerance:
                return x
            self._seek_bound(master, center)
            if (
                center.cost - master.bound <= center.tolerance
                or self._promise > center.tolerance / 4
            ):
                return x
            self.reach *= 5
        return None

    def recover(self, master: Master, x: Floats) -> Floats | None:
        """Ever further past the feasibility cuts, as the master's own points would stay outside."""
        if not self._is_scaled or self._recoveries == _RECOVERIES:
            return None
        self._recoveries += 1
        region, scales = master.region(), column_scales(master, Center(x, master.first_cost(x), 0))
        if (nearest := nearest_point(region, x, scales)) is None:
            return None
        length = np.abs((nearest - x) / scales).max() or 1.0
        factor = max(2.0, min(1.0, 0.01 * 2**self._recoveries) / length)
        return nearest_point(region, x + factor * (nearest - x), scales)

    def observe(self, cost: float) -> None:
        if self._promise <= 0:
            return
        delivered = (self._center_cost - cost) / self._promise
        self._misses = 0 if delivered > 0 else self._misses + 1
        if delivered > 0.25:
            self.reach = self._proven_reach = self.reach * self._growth(delivered)
        elif math.isfinite(cost) and (delivered < -3 or (delivered < -1 and self._misses >= 3)):
            self.reach /= min(-delivered, 4.0)
            self._misses = 0
        elif math.isfinite(cost) and delivered < 0:
            self.reach /= self._AFTER_A_MISS

    def shorten(self) -> None:
        self.reach = min(self.reach, self._proven_reach)
        self.reach /= self._SHORTENING ** (0.4 if self._is_scaled else 1.0)
        self._recoveries = 0

    def _seek_bound(self, master: Master, center: Center) -> None:
        master.minimize()

    def _local_minimum(self, master: Master, center: Center) -> Floats | None:
        raise NotImplementedError

    def _growth(self, delivered: float) -> float:
        raise NotImplementedError


class TrustRegion(_Regional):
    """The model's minimum in a box, whose radius is the reach (Linderoth and Wright 2003)."""

    _SHORTENING = 32
    _AFTER_A_MISS = 1.3  # a partial iteration stops early, so the miss may be far worse
    _is_at_edge = False

    def _local_minimum(self, master: Master, center: Center) -> Floats | None:
        state = center.x[master.state]
        scales = self._scales[master.state]
        self.reach = self.reach or _FIRST_STEP * max(
            1.0, float(np.abs(state / scales).max(initial=0.0))
        )
        plan = master.minimize((state - self.reach * scales, state + self.reach * scales))
        if plan.verdict != Verdict.OPTIMAL:
            return None
        self._is_at_edge = (
            np.abs((plan.x[master.state] - state) / scales).max(initial=0.0) > 0.999 * self.reach
        )
        return plan.x

    def _growth(self, delivered: float) -> float:
        return 2.0 if self._is_at_edge and delivered > 0.5 else 1.0


class Proximal(_Regional):
    """Minimises the model plus the squared distance over twice the reach (course notes 9.4)."""

    _SHORTENING = 1024

    def __init__(self, *, is_scaled: bool = False) -> None:
        super().__init__(is_scaled=is_scaled)
        self._fallback = TrustRegion(is_scaled=is_scaled)
        self._has_failed = False

    def propose(self, master: Master, center: Center) -> Floats | None:
        self._has_failed = False
        x = super().propose(master, center)
        if not self._has_failed:
            return x
        self.reach /= 10  # more curvature makes the next QP easier
        return self._fallback.propose(master, center)

    def observe(self, cost: float) -> None:
        if self._has_failed:
            self._fallback.observe(cost)
        else:
            super().observe(cost)

    def _local_minimum(self, master: Master, center: Center) -> Floats | None:
        if not self.reach:
            self._find_first_reach(master, center)
        gain = max(self._promise, center.tolerance)
        while True:
            request = Request(
                center.x,
                math.sqrt(gain * self.reach),
                gain,
                stiffness=1 / self.reach,
                scales=self._scales,
            )
            x = project(master, request)
            self._has_failed = x is None
            if x is None or center.cost - master.value(x) > gain / 100 or gain <= center.tolerance:
                return x
            gain = max(gain / 100, center.tolerance)  # the QP's accuracy was set for a larger gain

    def _seek_bound(self, master: Master, center: Center) -> None:
        """A step of very long reach all but solves the LP, and mostly settles the matter sooner."""
        gain = center.tolerance
        for reach in self.reach * _LONG_REACHES if master.has_cheap_bounds else ():
            request = Request(
                center.x, math.sqrt(gain * reach), gain, 1 / reach, None, self._scales
            )
            if center.cost - master.bound <= gain or (x := project(master, request)) is None:
                break
            if center.cost - master.value(x) > gain:
                return
        if center.cost - master.bound > gain:
            master.confirm(center.cost)

    def _find_first_reach(self, master: Master, center: Center) -> None:
        """Guess from the slope. Rows and bounds can block most of it, so measure a step too."""
        wanted = _FIRST_STEP * max(
            1.0, float(np.linalg.norm((center.x / self._scales)[master.state]))
        )
        slope = float(np.linalg.norm(master.subgradient(center.x) * self._scales)) or 1.0
        self.reach, self._promise = wanted / slope, wanted * slope
        x = self._local_minimum(master, center)
        if x is not None:
            distance = float(np.linalg.norm(((x - center.x) / self._scales)[master.state]))
            factor = wanted / min(wanted, max(distance, wanted / 1e4))
            self.reach *= factor
            self._promise = factor * (center.cost - master.value(x))

    def _growth(self, delivered: float) -> float:
        """To the minimum of a parabola through what was promised and delivered (Kiwiel)."""
        return 1 / min(max(2 * (1 - delivered), 0.2), 2 / 3)


def column_scales(master: Master, center: Center) -> Floats:
    """Each column's value, but at least what a small share of the whole cost would buy of it."""
    x, first = center.x, master.first
    total = float(np.abs(first.cost) @ np.abs(x)) + abs(center.cost - master.first_cost(x))
    prices = np.where(first.cost != 0, np.abs(first.cost), np.abs(master.subgradient(x)))
    typical = float(np.abs(x).max(initial=0.0)) or 1.0
    worth = np.where(prices > 0, _SHARE * total / np.where(prices > 0, prices, 1.0), typical)
    scales: Floats = np.maximum(np.abs(x), np.minimum(worth, first.upper - first.lower))
    return np.where(scales > 0, scales, typical)


STABILIZERS: dict[str, type[Stabilizer]] = {
    "none": Stabilizer,
    "in-out": InOut,
    "trust-region": TrustRegion,
    "level": Level,
    "proximal": Proximal,
}
