"""A model of the class of Infanger 2.6. Its data are made up.

The whole investment plan is made at the start. Each period's operation has its own outages and
loads and affects no other period, so the periods' outcomes add up instead of multiplying.
"""

from typing import NamedTuple

from pardecomp.examples.sketch import Sketch, coefficient, require_within, rhs
from pardecomp.model.problem import Problem


class _Plant(NamedTuple):
    investment: float
    operation: float
    availability: dict[float, float]  # share of the capacity, and its probability


_PLANTS = {
    "coal": _Plant(14.0, 2.2, {1.0: 0.6, 0.8: 0.3, 0.5: 0.1}),
    "gas": _Plant(7.0, 5.0, {1.0: 0.8, 0.7: 0.15, 0.3: 0.05}),
    "wind": _Plant(8.0, 0.1, {0.7: 0.25, 0.4: 0.45, 0.1: 0.3}),
}
_LOADS = {"base": (1.0, 600.0), "middle": (0.45, 300.0), "peak": (0.1, 200.0)}  # duration, size
_LOAD_FACTORS = {0.85: 0.25, 1.0: 0.5, 1.2: 0.25}
_SHORTAGE, _SURVIVAL, _GROWTH, _DISCOUNT = 40.0, 0.9, 1.04, 0.95


def expansion(periods: int = 10) -> Problem:
    """Capacity expansion over many periods, each with its own outages and loads.

    periods: the periods of operation; their outcomes add up, and do not multiply
    """
    require_within("periods", periods, 1, 200)
    model = Sketch("expansion")
    capacities: list[dict[str, int]] = []
    for t in range(periods):
        capacities.append({})
        for name, plant in _PLANTS.items():
            added = model.column(f"build_{name}_{t + 1}", plant.investment * _DISCOUNT**t)
            capacities[t][name] = model.column(f"capacity_{name}_{t + 1}", 0.0)
            kept = {capacities[t - 1][name]: -_SURVIVAL} if t else {}
            model.row(
                f"stock_{name}_{t + 1}", {capacities[t][name]: 1.0, added: -1.0, **kept}, "==", 0.0
            )
    model.next_stage()
    for t, capacity in enumerate(capacities):
        _operate(model, t, capacity)
    return model.problem()


def _operate(model: Sketch, t: int, capacity: dict[str, int]) -> None:
    output = {
        (name, load): model.column(f"{name}_{load}_{t + 1}", plant.operation * hours * _DISCOUNT**t)
        for name, plant in _PLANTS.items()
        for load, (hours, _) in _LOADS.items()
    }
    for name, plant in _PLANTS.items():
        used = {output[name, load]: 1.0 for load in _LOADS}
        row = model.row(f"limit_{name}_{t + 1}", {**used, capacity[name]: -1.0}, "<=", 0.0)
        shares = [-share for share in plant.availability]
        model.factor({coefficient(row, capacity[name]): shares}, list(plant.availability.values()))
    for load, (hours, size) in _LOADS.items():
        short = model.column(f"short_{load}_{t + 1}", _SHORTAGE * hours * _DISCOUNT**t)
        sources = dict.fromkeys([short, *(output[name, load] for name in _PLANTS)], 1.0)
        demand = size * _GROWTH**t
        row = model.row(f"demand_{load}_{t + 1}", sources, ">=", demand)
        model.factor({rhs(row): [demand * f for f in _LOAD_FACTORS]}, list(_LOAD_FACTORS.values()))
