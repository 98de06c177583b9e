"""What a solve returns, in the user's own objective sense and names."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, is_dataclass
from enum import StrEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

FORMAT_VERSION = 1
"""Of `Result.to_dict` and `--json`. Adding a key keeps the version."""


class Status(StrEnum):
    OPTIMAL = "optimal"
    CONVERGED = "converged"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    TIME_LIMIT = "time_limit"
    ITERATION_LIMIT = "iteration_limit"
    STALLED = "stalled"
    INTERRUPTED = "interrupted"


@dataclass(frozen=True)
class Iteration:
    """The state of a run after one iteration."""

    iteration: int
    lower_bound: float
    upper_bound: float
    gap: float
    cuts: int  # in the master
    lps: int  # subproblems solved so far
    seconds: float
    decision: dict[str, float] | None = field(default=None, repr=False)  # only for a callback


@dataclass(frozen=True)
class Interval:
    low: float
    high: float
    confidence: float


@dataclass(frozen=True)
class Seconds:
    """`subproblems` is the time a worker was busy, on average; `waiting` is the rest of a round."""

    total: float
    read: float
    master: float
    subproblems: float
    waiting: float


@dataclass(frozen=True, eq=False)
class StageNodes:
    """The solution at every node of one stage. Each array has one number for each node.

    A dual is the objective's rate of change with the row's right-hand side, given the node.
    """

    name: str
    parents: NDArray[np.signedinteger[Any]]  # nodes of the stage before
    probabilities: NDArray[np.float64]
    decisions: dict[str, NDArray[np.float64]]
    duals: dict[str, NDArray[np.float64]]


@dataclass(frozen=True)
class StageSummary:
    """One stage of a simulation. By name: the mean, then each quantile by its probability.

    A marginal value is the rate at which the value from this stage on changes with a state.
    """

    name: str
    decisions: dict[str, dict[str, float]]
    marginal_values: dict[str, dict[str, float]]


@dataclass(frozen=True, eq=False)
class Costs:
    """The whole objective in each scenario, under the result's decision or policy."""

    scenarios: Sequence[str | int]  # their names, or numbers from 1
    probabilities: NDArray[np.float64]
    values: NDArray[np.float64]
    is_sample: bool  # a fresh one, rather than the problem's own scenarios


@dataclass(frozen=True)
class Result:
    """The best decision found, and bounds on the optimum. An unknown bound is infinite."""

    status: Status
    objective: float | None
    lower_bound: float
    upper_bound: float
    gap: float
    iterations: int
    method: str
    backend: str
    workers: int
    scenarios: int | float
    first_stage: dict[str, float] | None
    interval: Interval | None  # if there is one, the bounds are its ends, and so statistical
    seconds: Seconds
    work: dict[str, int]
    history: tuple[Iteration, ...] = field(repr=False)
    nodes: tuple[StageNodes, ...] | None = field(repr=False)
    cause: str | None = None  # where an infeasible problem fails, or which LP could not be solved
    stages: tuple[StageSummary, ...] | None = field(default=None, repr=False)
    policy: Any = field(default=None, repr=False)  # the API puts a `Policy` here
    costs: Costs | None = field(default=None, repr=False)
    is_sample: bool = False  # the bounds are on a sampled problem, and not on the true one
    name: str = ""  # of the problem
    options: dict[str, Any] = field(default_factory=dict)  # those that were given
    _timeline: NDArray[np.float64] | None = field(default=None, repr=False)  # workers by time
    _scenario_names: Sequence[str] = field(default=(), repr=False)

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints: plain values, with None for what is infinite."""
        shown = {own.name: getattr(self, own.name) for own in fields(self) if own.repr}
        return {"format_version": FORMAT_VERSION, **plain(shown)}


@dataclass(frozen=True)
class Estimate(Result):
    """Replicated samples of size `samples`, and a test of their decision on fresh ones."""

    samples: int = 0
    replications: int = 0
    sample_optimum: Interval | None = None  # the expected optimum of a sample: an optimistic bound
    decision_value: Interval | None = None
    decision_gap: Interval | None = None  # how much worse than the optimum the decision is


@dataclass(frozen=True)
class Evaluation(Result):
    """The value of a given decision. All but `mean` describe the feasible scenarios alone."""

    mean: float | None = None
    deviation: float | None = None
    quantiles: dict[str, float] | None = None
    cvar: float | None = None
    cvar_level: float | None = None
    infeasibility: float | None = None  # the probability of an infeasible scenario
    stages: tuple[StageSummary, ...] | None = None  # here they are part of the JSON


@dataclass(frozen=True)
class Analysis(Result):
    """The solution, and the measures of what it is worth. Sampled ones have `intervals`."""

    ev: float | None = None
    eev: float | None = None
    ws: float | None = None
    sp: float | None = None
    evpi: float | None = None
    vss: float | None = None
    spev: float | None = None
    epev: float | None = None
    evrs: float | None = None
    intervals: dict[str, Interval] | None = None


def plain(value: Any) -> Any:
    """The value as JSON can hold it."""
    if is_dataclass(value):
        return plain(vars(value))
    if isinstance(value, dict):
        return {key: plain(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [plain(part) for part in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value.value if isinstance(value, Status) else value
