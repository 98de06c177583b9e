"""Estimates with their standard errors, and the confidence limits that follow."""

import math
from typing import NamedTuple

import numpy as np

from pardecomp.model.arrays import Floats

CONFIDENCE = 0.95
_TAIL = (1 - CONFIDENCE) / 2


class Statistic(NamedTuple):
    """An estimate whose error is taken to follow Student's distribution."""

    mean: float
    variance: float  # of the estimate
    freedom: float

    @classmethod
    def of(cls, observations: Floats) -> "Statistic":
        """From independent observations, each of them unbiased."""
        count, mean = len(observations), float(observations.mean())
        if count < 2 or not math.isfinite(mean):
            return cls(mean, math.inf if math.isfinite(mean) else 0.0, 1)
        return cls(mean, float(np.var(observations, ddof=1)) / count, count - 1)

    @classmethod
    def exact(cls, value: float) -> "Statistic":
        return cls(value, 0.0, math.inf)

    def plus(self, other: "Statistic", times: float = 1.0) -> "Statistic":
        """With an independent estimate. The degrees of freedom are Welch's."""
        own, added = self.variance, times * times * other.variance
        spread = own**2 / self.freedom + added**2 / other.freedom
        freedom = (own + added) ** 2 / spread if 0 < spread < math.inf else math.inf
        return Statistic(self.mean + times * other.mean, own + added, freedom)

    def margin(self, tail: float = _TAIL) -> float:
        """What the error passes, on one side, with this probability."""
        if not self.variance:
            return 0.0
        from scipy.special import stdtrit

        return float(stdtrit(min(self.freedom, 1e6), 1 - tail)) * math.sqrt(self.variance)

    @property
    def low(self) -> float:
        return self.mean - self.margin()

    @property
    def high(self) -> float:
        return self.mean + self.margin()


def enclosure(lower: Statistic, upper: Statistic) -> tuple[float, float]:
    """An interval for what lies between two estimated bounds. If noise crosses them, it widens."""
    middle = sorted((lower.mean, upper.mean))
    return middle[0] - lower.margin(), middle[1] + upper.margin()


def enlarged(size: int, width: float, wanted: float) -> int:
    """The next sample size, for an interval that narrows with the root of the size."""
    ratio = width / wanted if wanted else math.inf
    return math.ceil(size * min(8.0, max(2.0, 1.3 * min(ratio, 10.0) ** 2)))
