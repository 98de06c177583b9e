"""An infinite horizon: the last stages repeat, and each time share the cuts of the first time."""

import math
from typing import TypeVar

import numpy as np

from pardecomp.errors import InputError
from pardecomp.master.cuts import Cuts
from pardecomp.methods.sddp.future import Future
from pardecomp.methods.sddp.horizon import Period
from pardecomp.methods.sddp.lagrangian import FreeState
from pardecomp.recourse.batch import Tally

_Item = TypeVar("_Item")
_NEGLIGIBLE = 1e-4  # the weight from which a path's cuts stand for the rest of it
_MOST_STAGES = 20_000


def unrolled(items: list[_Item], periods: list[Period]) -> list[_Item]:
    """One item for each period, repeated along a path for as long as its weight matters."""
    if (first := periods[-1].repeats) is None or not items:
        return items
    laps = math.ceil(math.log(_NEGLIGIBLE) / math.log(_discount(periods[first + 1 :])))
    if laps * len(items[first + 1 :]) > _MOST_STAGES:
        raise InputError(
            f"the cycle is discounted so little that over {_MOST_STAGES:,} stages matter"
        )
    return items + items[first + 1 :] * laps


def add_floor(futures: list[Future], periods: list[Period], path: str, tally: Tally) -> None:
    """The first cut of the last futures: no stage of the cycle costs less than its least."""
    assert periods[-1].repeats is not None
    cycle, least = periods[periods[-1].repeats + 1 :], 0.0
    for period in (own for own in cycle if own.stage.least_cost() < 0):
        noise = period.noise.take(0, period.noise.count)[1]
        free = FreeState(period.stage, period.domain, period.typical, path)
        for markov in range(period.markov_states):
            slopes = np.zeros((len(noise), len(period.stage.inputs)))
            least = min(least, free.least(period.values(markov, noise), slopes, tally)[0].min())
        if least == -math.inf:
            raise InputError(
                f"a cycle needs a bound on each stage's cost, and stage {period.name!r} has none; "
                "give its states bounds"
            )
    heaviest = math.prod(max(1.0, _discount([own], may_grow=True)) for own in cycle)
    floor = least * heaviest * len(cycle) / (1 - _discount(cycle))
    for future in futures:
        groups, slopes = (
            np.arange(future.thetas),
            np.zeros((future.thetas, len(periods[-1].outputs))),
        )
        cuts = Cuts(groups, np.full(future.thetas, floor), slopes, np.zeros(future.thetas, bool))
        future.offer(cuts, slopes, np.zeros(future.thetas), pin=True)
        future.publish()


def _discount(cycle: list[Period], *, may_grow: bool = False) -> float:
    """The most that is left of a path's weight after these stages."""
    left = np.ones(cycle[-1].markov_states)
    for period in reversed(cycle):
        left = period.noise.mass * period.step.transitions @ left
    if left.max() >= 1 and not may_grow:
        raise InputError("a cycle needs a discount, or a chance to end, from each of its nodes")
    return float(left.max())
