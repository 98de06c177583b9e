"""What every method shares: the best bounds and decision, the stopping rules, and the listener."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pardecomp.model.arrays import Arrays, Floats
from pardecomp.model.rewrites.units import Units
from pardecomp.options import Options
from pardecomp.parallel.team import Team
from pardecomp.recourse.batch import Tally
from pardecomp.results.records import Interval, Iteration, Status

LP_ACCURACY = 1e-9
"""The relative gap that the LPs' own tolerances leave. No smaller one can be proved."""

EXACT_GAP, STATISTICAL_GAP = 1e-6, 1e-2
_FINEST_SCALE = 1e-3  # of a typical cost; differences that are far below it are rounding errors


class Listener:
    """Hears how a run goes. This one does nothing about it."""

    def note(self, text: str) -> None:
        """A choice that was made, or something else worth a line in the log."""

    def iteration(self, record: Iteration) -> None:
        """An iteration has ended."""


class Run:
    """Methods minimise, in `units`. `sign` is -1 if the user's problem maximises, and else 1."""

    def __init__(
        self,
        options: Options,
        team: Team,
        listener: Listener,
        is_interrupted: Callable[[], bool],
        units: Units,
        sign: float = 1.0,
    ) -> None:
        self.options, self.team, self.listener = options, team, listener
        self.is_interrupted = is_interrupted
        self.units, self.sign = units, sign
        self.target = EXACT_GAP if options.gap is None else options.gap
        self.is_statistical = False  # the bounds are the ends of a confidence interval
        self._estimate = math.inf
        self.lower, self.upper = -math.inf, math.inf
        self.decision: Floats | None = None
        self.unsettled: tuple[float, Floats | None] | None = None  # the two before `settle`
        self.trial: Floats | None = None  # the decision that was tried last
        self.guess: Floats | None = None  # a decision to start from, which meets the first stage
        self.guesses: list[Floats] = []  # that one, and any others
        self.watchers: list[Callable[[Iteration], None]] = []
        self.duals: Floats | None = None  # of the first stage's rows
        self.saved: dict[str, Arrays] = {}  # from a checkpoint, by the name of each part
        self.parts: dict[str, Callable[[], Arrays]] = {}  # what the next checkpoint will hold
        self.history: list[Iteration] = []
        self.tally = Tally()
        self.start = time.perf_counter()
        self.deadline = self.start + (
            math.inf if options.time_limit is None else options.time_limit
        )

    def aside(self, **changes: Any) -> "Run":
        """A silent run for a preliminary problem, on the same team, tally and clock."""
        run = Run(
            replace(self.options, **changes),
            self.team,
            Listener(),
            self.is_interrupted,
            self.units,
        )
        run.tally, run.deadline = self.tally, self.deadline
        return run

    def within(self, relay: Callable[["Run"], None], **changes: Any) -> "Run":
        """A run whose iterations count as this one's. After each, `relay` passes its news on."""
        return _Inner(self, relay, replace(self.options, **changes))

    def keep(self, name: str, pack: Callable[[], Arrays]) -> Arrays:
        """Have checkpoints hold a part of the method. Returns what the last one held of it."""
        self.parts[name] = pack
        return self.saved.pop(name, {})

    def freeze(self) -> None:
        """Pack the parts now, before the workers get other work."""
        self.saved |= {name: pack() for name, pack in self.parts.items()}
        self.parts.clear()

    def shard_count(self, name: str, wanted: int) -> int:
        """As many as a checkpoint's cuts were made for, or as the user asks, or else `wanted`."""
        count = self.options.shards or wanted
        count = int(self.keep(name, lambda: {"count": np.array(count)}).get("count", count))
        return count

    def prove(self, lower: float) -> None:
        self.lower = max(self.lower, float(lower))

    def offer(self, cost: float, decision: Floats) -> None:
        """A feasible decision and its exact expected cost."""
        self.trial = decision
        if cost < self.upper:
            self.upper, self.decision = float(cost), decision

    def settle(self, cost: float, decision: Floats) -> None:
        """The final decision, of the first stage alone. A checkpoint keeps the method's own."""
        self.unsettled = self.unsettled or (self.upper, self.decision)
        self.upper, self.decision = float(cost), decision

    def become_statistical(self) -> None:
        self.is_statistical = True
        self.target = STATISTICAL_GAP if self.options.gap is None else self.options.gap

    def estimate(self, low: float, high: float, cost: float, decision: Floats | None) -> None:
        """A confidence interval, a decision and its estimated cost. They replace earlier ones."""
        self.lower, self.upper, self._estimate, self.decision = low, high, cost, decision

    @property
    def objective(self) -> float:
        return self._estimate if self.is_statistical else self.upper

    @property
    def scale(self) -> float:
        return self.scale_at(self.objective)

    def scale_at(self, cost: float) -> float:
        """What gaps are relative to. Near zero it is 1, in the user's unit or a finer one."""
        floor = min(1.0, max(_FINEST_SCALE, 1 / self.units.objective))
        return max(floor, abs(cost)) if math.isfinite(cost) else floor

    @property
    def to_user(self) -> float:
        """The factor that turns a cost into a value of the user's objective."""
        return self.sign * self.units.objective

    @property
    def tolerance(self) -> float:
        """The difference between the bounds that counts as closed."""
        return max(self.target, LP_ACCURACY) * self.scale

    @property
    def is_closed(self) -> bool:
        return math.isfinite(self.upper - self.lower) and self.upper - self.lower <= self.tolerance

    @property
    def gap(self) -> float:
        """As the user counts it."""
        size = abs(self.objective) if math.isfinite(self.objective) else 0.0
        return max(0.0, self.upper - self.lower) / max(1 / self.units.objective, size)

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.perf_counter()

    def user_bounds(self) -> tuple[float, float]:
        lower = min(self.lower, self.upper)  # they may cross by a rounding error
        interval = self.user_interval(lower, self.upper, 1.0)
        return interval.low, interval.high

    def user_interval(self, low: float, high: float, confidence: float) -> Interval:
        ends = (low, high) if self.sign > 0 else (high, low)
        return Interval(self.to_user * ends[0] + 0.0, self.to_user * ends[1] + 0.0, confidence)

    def end_iteration(self, cuts: int) -> None:
        seconds = time.perf_counter() - self.start
        count = len(self.history) + 1
        record = Iteration(count, *self.user_bounds(), self.gap, cuts, self.tally.solved, seconds)
        self.history.append(record)
        for watch in (self.listener.iteration, *self.watchers):
            watch(record)

    def reason_to_stop(self) -> Status | None:
        return Status.OPTIMAL if self.is_closed else self.limit()

    def limit(self) -> Status | None:
        if self.is_interrupted():
            return Status.INTERRUPTED
        if self.seconds_left <= 0:
            return Status.TIME_LIMIT
        if len(self.history) >= (self.options.max_iterations or math.inf):
            return Status.ITERATION_LIMIT
        return None


class _Inner(Run):
    def __init__(self, outer: Run, relay: Callable[[Run], None], options: Options) -> None:
        super().__init__(options, outer.team, Listener(), outer.is_interrupted, outer.units)
        self.tally, self.deadline = outer.tally, outer.deadline
        self._outer, self._relay = outer, relay

    def end_iteration(self, cuts: int) -> None:
        self._relay(self)
        self._outer.end_iteration(cuts)

    def limit(self) -> Status | None:
        return self._outer.reason_to_stop()
