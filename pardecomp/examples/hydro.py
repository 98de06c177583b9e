"""A river's reservoirs and some thermal plants, after Infanger 4.8.1. The data are made up.

Water that a reservoir releases reaches the next one a stage later. Each inflow is a share of the
one before, plus seasonal rain that is partly common to the whole river.
"""

import math

import numpy as np

from pardecomp.examples.sketch import Sketch, require_within, rhs
from pardecomp.model.problem import Problem
from pardecomp.model.uncertainty.distributions import Parametric
from pardecomp.modelling.randomness import with_autoregression

_THERMAL = {"coal": (25.0, 0.3), "gas": (45.0, 0.2), "oil": (90.0, 0.2)}  # cost, share of demand
_SHORTAGE = 300.0
_INFLOW, _PERSISTENCE, _SEASONS = 50.0, 0.5, 12
_RAIN = Parametric("LOGNORM", -0.08, 0.16)  # its mean is 1
_COMMON_SHARE = 0.7


def hydro(stages: int = 12, reservoirs: int = 4) -> Problem:
    """A cascade of reservoirs with flow delays, thermal plants and autoregressive inflows.

    stages: the months of the horizon
    reservoirs: the reservoirs along the river, each with a turbine
    """
    require_within("stages", stages, 2, 2000)
    require_within("reservoirs", reservoirs, 1, 100)
    model, weights = Sketch("hydro"), {}
    flows = _INFLOW * np.arange(1, reservoirs + 1)  # the mean flow past each dam
    volumes: list[int] = []
    releases: list[int] = []
    for t in range(1, stages + 1):
        if t > 1:
            model.next_stage()
        volumes, releases, turbines, rain_rows = _river(model, t, flows, volumes, releases)
        _meet_demand(model, t, turbines, 1.8 * flows.sum())
        if t > 1:
            rain = _INFLOW * (1 - _PERSISTENCE) * (1 + 0.6 * math.sin(2 * math.pi * t / _SEASONS))
            local = (1 - _COMMON_SHARE) * rain * np.eye(reservoirs)
            terms = {
                rhs(row): [0.0, _COMMON_SHARE * rain, *own]
                for row, own in zip(rain_rows, local, strict=True)
            }
            model.linear([_RAIN] * (reservoirs + 1), terms)
            for dam in range(1, reservoirs + 1):
                weights[f"water_{dam}_{t}"] = {f"water_{dam}_{t - 1}": _PERSISTENCE}
    return with_autoregression(model.problem(), weights)


def _river(
    model: Sketch, t: int, flows: np.ndarray, volumes: list[int], releases: list[int]
) -> tuple[list[int], list[int], list[int], list[int]]:
    """The stage's volumes, releases, turbine flows and water balances, from the last stage's."""
    stored, released, turbines, rows = [], [], [], []
    for r, flow in enumerate(flows.tolist()):
        label = f"{r + 1}_{t}"
        stored.append(model.column(f"volume_{label}", 0.0, upper=4 * _INFLOW + flow))
        released.append(model.column(f"release_{label}", 0.0))
        turbines.append(model.column(f"turbine_{label}", 0.0, upper=1.4 * flow))
        spill = model.column(f"spill_{label}", 0.0)
        model.row(f"outflow_{label}", {released[r]: 1.0, turbines[r]: -1.0, spill: -1.0}, "==", 0.0)
        terms = {stored[r]: 1.0, released[r]: 1.0}
        if t == 1:
            start = 2 * _INFLOW + flow / 2
            terms[model.column(f"start_{r + 1}", 0.0, start, start)] = -1.0
        else:
            terms |= dict.fromkeys([volumes[r], *releases[max(r - 1, 0) : r]], -1.0)
        rows.append(model.row(f"water_{label}", terms, "==", _INFLOW))
    return stored, released, turbines, rows


def _meet_demand(model: Sketch, t: int, turbines: list[int], mean: float) -> None:
    plants = [
        model.column(f"{name}_{t}", cost, upper=share * mean)
        for name, (cost, share) in _THERMAL.items()
    ]
    sources = [*turbines, *plants, model.column(f"shortage_{t}", _SHORTAGE)]
    demand = mean * (1 - 0.15 * math.sin(2 * math.pi * t / _SEASONS))
    model.row(f"demand_{t}", dict.fromkeys(sources, 1.0), "==", demand)
