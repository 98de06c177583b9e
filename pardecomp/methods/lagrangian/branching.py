"""Branch and bound on the first stage, which closes the duality gap (Carøe and Schultz).

Where branching gains little, the scenarios are priced in ever larger bundles. A bundle's members
agree on the first stage, so its bound is tighter, but its MIP is harder.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pardecomp.master.cuts import Cuts
from pardecomp.methods.pricing.candidates import AGREEMENT, NoDecisionError
from pardecomp.methods.pricing.oracle import EmptyBlockError
from pardecomp.methods.run import Run
from pardecomp.model.arrays import Arrays, Bools, Floats
from pardecomp.model.problem import Problem
from pardecomp.results.records import Status

_PATIENCE, _LEAST_GAIN = 100, 0.02  # boxes, and the share of the gap that they must close
_BOXES_PER_BUNDLE, _GOOD_GAIN = 30, 0.05  # likewise, or the bundles double
_LARGEST_BUNDLE = 16
_MARGIN = 0.1  # of the points' range, that a continuous split leaves on either side


class Dual(NamedTuple):
    """Where an ascent ended. Each cut's slope is minus a first stage that its scenario allows."""

    prices: Floats | None
    cuts: Cuts
    points: Floats  # the first stages that the bound mixes
    weights: Floats
    bundle: int = 1  # the scenarios that were priced as one

    def of(self, bundle: int) -> "Dual":
        """For larger bundles. At the sum of their members' prices, the bound is no lower."""
        if bundle == self.bundle:
            return self
        prices, cuts = self.prices, self.cuts.take(slice(0))
        if prices is not None:
            table = prices.reshape(-1, cuts.slopes.shape[1])
            prices = np.add.reduceat(table, np.arange(0, len(table), bundle // self.bundle)).ravel()
        return self._replace(prices=prices, cuts=cuts, bundle=bundle)


Ascend = Callable[[Problem, Run, Dual | None, int], Dual]


class _Box(NamedTuple):
    bound: float
    lower: Floats
    upper: Floats
    start: Dual | None = None


def close_gap(ascend: Ascend, root: Dual, problem: Problem, run: Run) -> Status:
    """Best first. A box whose scenarios all agree cannot be split, and keeps its bound."""
    columns, core = problem.columns_of(0), problem.core.with_whole_bounds()
    whole, is_integer = _Box(run.lower, core.lower[columns], core.upper[columns]), core.integer
    boxes, gaps = _split(whole, root, is_integer[columns]), list[float]()
    least = np.array(math.inf if boxes else run.lower)  # the bound of all that have been dropped
    saved = run.keep("boxes", lambda: _pack(boxes, least))
    if saved and saved["least"] >= run.upper - run.tolerance:  # a tighter gap needs all anew
        boxes = list(map(_Box, saved["bounds"], saved["lowers"], saved["uppers"]))
        least = saved["least"]
    run.listener.note("The dual is solved; the search now branches on the first stage")
    bundle = 1
    while boxes and not run.reason_to_stop():
        gaps.append(run.upper - run.lower)
        may_double = 2 * bundle <= min(_LARGEST_BUNDLE, problem.scenarios / 2)
        if may_double and _is_slow(gaps, _BOXES_PER_BUNDLE, _GOOD_GAIN):
            bundle, gaps = 2 * bundle, []
            run.listener.note(f"The scenarios are now priced in bundles of {bundle}")
        if _is_slow(gaps, _PATIENCE, _LEAST_GAIN):
            break
        boxes.sort(key=lambda box: box.bound)
        others = min([float(least), *(box.bound for box in boxes[1:2])])
        bound, dual = _explore(ascend, boxes[0], others, bundle, problem, run)
        box, parts = boxes.pop(0)._replace(bound=bound), []
        if dual and bound < run.upper - run.tolerance:
            parts = [box] if run.limit() else _split(box, dual, is_integer[columns])
        boxes, least = boxes + parts, least if parts else np.minimum(least, bound)
        if (lowest := min([float(least), run.upper, *(own.bound for own in boxes)])) == math.inf:
            raise NoDecisionError
        run.prove(lowest)
    return run.reason_to_stop() or Status.STALLED


def _is_slow(gaps: list[float], boxes: int, share: float) -> bool:
    return len(gaps) > boxes and gaps[-1] >= (1 - share) * gaps[-1 - boxes]


def _explore(
    ascend: Ascend, box: _Box, others: float, bundle: int, problem: Problem, run: Run
) -> tuple[float, Dual | None]:
    def relay(inner: Run) -> None:
        if inner.decision is not None:
            run.offer(inner.upper, inner.decision)
        run.prove(min(inner.lower, others, run.upper))

    lower, upper = problem.core.lower.copy(), problem.core.upper.copy()
    lower[problem.columns_of(0)], upper[problem.columns_of(0)] = box.lower, box.upper
    boxed = replace(problem, core=replace(problem.core, lower=lower, upper=upper))
    inner, start = run.within(relay, gap=run.target), box.start
    inner.lower, inner.upper = box.bound, run.upper
    if start:
        points = -start.cuts.slopes
        is_inside = ((points >= box.lower) & (points <= box.upper)).all(axis=1)
        start = start._replace(cuts=start.cuts.take(is_inside & ~start.cuts.feasibility))
    try:
        dual = None if inner.is_closed else ascend(boxed, inner, start, bundle)
    except (EmptyBlockError, NoDecisionError):
        return math.inf, None
    finally:
        relay(inner)
    return inner.lower, dual


def _split(box: _Box, dual: Dual, is_integer: Bools) -> list[_Box]:
    """Where the scenarios disagree most, and on an integer if they do on any."""
    if not len(dual.points):
        return []
    mean = dual.weights @ dual.points / dual.weights.sum()
    low, high = dual.points.min(axis=0), dual.points.max(axis=0)
    is_open = high - low > AGREEMENT * (1 + np.abs(mean))
    is_open &= is_integer | ~(is_open & is_integer).any()
    if not is_open.any():
        return []
    spreads = dual.weights @ np.abs(dual.points - mean)
    k = int(np.where(is_open, spreads, -1.0).argmax())
    margin = _MARGIN * (high[k] - low[k])
    below = above = np.clip(mean[k], low[k] + margin, high[k] - margin)
    if is_integer[k]:
        below, above = np.floor(below), np.floor(below) + 1
    lower, upper = box.lower.copy(), box.upper.copy()
    upper[k], lower[k] = below, above
    return [box._replace(upper=upper, start=dual), box._replace(lower=lower, start=dual)]


def _pack(boxes: list[_Box], least: Floats) -> Arrays:
    bounds, lowers, uppers = (np.array([box[at] for box in boxes]) for at in range(3))
    return {"bounds": bounds, "lowers": lowers, "uppers": uppers, "least": least}
