"""Progressive hedging: ADMM on non-anticipativity (course notes 9.6), for any number of stages."""

import math

import numpy as np

from pardecomp.lp.solver import Verdict
from pardecomp.methods.pricing.candidates import Candidates
from pardecomp.methods.pricing.columns import Column
from pardecomp.methods.pricing.fan import Fan
from pardecomp.methods.pricing.progress import Progress
from pardecomp.methods.run import Run
from pardecomp.model.arrays import Floats
from pardecomp.model.problem import Problem
from pardecomp.results.records import Status

_RETREAT, _ADVANCE = 0.4, 1.15
_IMBALANCE = 25  # between the squared residuals, at which the penalty changes
_CHANGE, _MOST_CHANGES = 1.5, 60  # ADMM converges if the penalty settles


def solve_hedging(problem: Problem, fan: Fan, candidates: Candidates, run: Run) -> Status:
    (prices, centers), bounds = np.zeros((2, *fan.supports.shape)), _Bounds(fan)
    penalties, changes, progress = np.zeros(prices.shape[1]), 0, Progress(run, fan)
    last = -math.inf
    if saved := run.keep(
        "hedging", lambda: {"prices": prices, "centers": centers, "penalties": penalties}
    ):
        prices, centers, penalties = saved["prices"], saved["centers"], saved["penalties"]
        prices = prices - fan.average(prices)  # they may have been saved under other shares
    while True:
        columns, points = fan.approach(prices, centers, penalties)
        bound = problem.core.constant + bounds.at(prices, columns)
        has_fallen, last = bound < last, bound
        run.prove(bound)
        before, centers = centers, fan.average(points)
        candidates.consider(centers[0], [c.values for c in columns if c.verdict == Verdict.OPTIMAL])
        if status := progress.end_iteration():
            return status

        if not penalties.any():
            penalties = _first_penalties(points, centers, fan, run)
        elif fan.has_integers:  # the residuals say little, as the solutions jump
            penalties = penalties * (_RETREAT if has_fallen else _ADVANCE)
        elif changes < _MOST_CHANGES:
            primal, dual = (
                fan.shares @ np.square(own - centers) @ penalties for own in (points, before)
            )
            if max(primal, dual) > _IMBALANCE * min(primal, dual):
                penalties, changes = penalties * _CHANGE ** np.sign(primal - dual), changes + 1
        prices = prices + penalties * (points - centers)
        prices -= fan.average(prices)  # so that rounding never spoils the bound


class _Bounds:
    """Prices may leave a scenario unbounded by a hair. Nearer the first good ones, they do not."""

    def __init__(self, fan: Fan) -> None:
        self._fan, self._retreat = fan, 0.5
        self._anchor: Floats | None = None

    def at(self, prices: Floats, columns: list[Column]) -> float:
        bound = sum(column.bound for column in columns)
        if self._anchor is None:
            self._anchor = prices if math.isfinite(bound) else None
        elif not math.isfinite(bound):
            safer = self._fan.shares[:, None] * (prices + self._retreat * (self._anchor - prices))
            bound = sum(column.bound for column in self._fan.price(safer, with_costs=True))
            self._retreat = (
                self._retreat / 2 if math.isfinite(bound) else min(0.5, 3 * self._retreat)
            )
        return bound


def _first_penalties(points: Floats, centers: Floats, fan: Fan, run: Run) -> Floats:
    """Such that the scenarios' disagreement costs about the first gap, each column alike."""
    spreads = np.ptp(points, axis=0)
    typical = (
        float(spreads[spreads > 0].mean())
        if spreads.any()
        else max(1.0, float(np.abs(points).max()))
    )
    weights = 1 / np.square(np.where(spreads > 0, np.maximum(spreads, typical / 100), typical))
    gap = run.upper - run.lower
    gap = min(gap, 0.05 * max(1.0, abs(run.lower))) if fan.has_integers else gap
    if not math.isfinite(gap):
        gap = 0.1 * max(
            [1.0, *(abs(bound) for bound in (run.lower, run.upper) if math.isfinite(bound))]
        )
    penalties: Floats = (
        weights * gap / (float(fan.shares @ np.square(points - centers) @ weights) or 1.0)
    )
    return penalties
