"""One search tree for an integer master. It lasts from cut to cut, where HiGHS would start anew.

HiGHS takes no lazy constraints. A box's bound only rises with more cuts, so the boxes can wait.
"""

import heapq
import math
from collections.abc import Callable
from itertools import count

import numpy as np

from pardecomp.lp.solver import Verdict
from pardecomp.master.restricted import Box, Plan
from pardecomp.model.arrays import Bools, Floats, Ints

_WHOLE = 1e-9
_FIRST_BOXES, _BOXES_PER_POINT = (
    1000,
    50,
)  # that it may solve, before HiGHS's cuts are likely to win


class SearchTree:
    """Best first. `solve` minimises the model with the integers in a box."""

    def __init__(self, integers: Ints, whole: Box, solve: Callable[[Box], Plan]) -> None:
        self._integers, self._solve, self._numbers = integers, solve, count(0, -1)
        self._open = [(-math.inf, next(self._numbers), whole)]
        self._gains = np.ones((2, 2, len(integers))) * 1e-9  # sums and counts, by direction
        self._allowance = _FIRST_BOXES

    @property
    def bound(self) -> float:
        return self._open[0][0] if self._open else math.inf

    def lowest(self, cutoff: float) -> Plan | None:
        """The model's minimum with whole integers, or any point once none is below the cutoff.

        None if the search gives up.
        """
        self._allowance += _BOXES_PER_POINT
        while self._open and self._allowance > 0:
            before, _, box = heapq.heappop(self._open)
            if (plan := self._visit(box)).verdict == Verdict.INFEASIBLE:
                continue
            if not math.isfinite(plan.value):
                self._keep(before, box)
                return None
            levels = plan.x[self._integers].clip(*box)
            is_whole = np.abs(levels - levels.round()) <= _WHOLE
            if plan.value > max(before, self.bound) or is_whole.all() or before >= cutoff:
                is_lowest = plan.value <= self.bound or before >= cutoff
                self._keep(max(before, plan.value), box)
                if is_lowest:
                    return plan
            else:
                self._split(box, levels, is_whole, plan.value)
        return None if self._open else Plan(Verdict.INFEASIBLE, np.zeros(0), -math.inf)

    def _visit(self, box: Box) -> Plan:
        self._allowance -= 1
        return self._solve(box)

    def _keep(self, bound: float, box: Box) -> None:
        heapq.heappush(self._open, (bound, next(self._numbers), box))

    def _split(self, box: Box, levels: Floats, is_whole: Bools, value: float) -> None:
        """On the integer whose two branches have gained most so far (pseudo-costs)."""
        distances = np.array([levels - np.floor(levels), np.ceil(levels) - levels])
        sums, counts = self._gains
        scores = (distances * (sums + sums.sum() / counts.sum()) / (counts + 1)).prod(axis=0)
        k = int(np.where(is_whole, -1.0, scores).argmax())
        for direction in (0, 1):
            lower, upper = box[0].copy(), box[1].copy()
            (upper, lower)[direction][k] = math.floor(levels[k]) + direction
            if (plan := self._visit((lower, upper))).verdict != Verdict.INFEASIBLE:
                self._keep(bound := max(value, plan.value), (lower, upper))
                self._gains[:, direction, k] += (bound - value) / distances[direction, k], 1
