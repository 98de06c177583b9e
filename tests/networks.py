"""A small PyPSA network with storage, in several weather years."""

import logging

import numpy as np
import pandas
import pypsa

logging.getLogger("pypsa").setLevel(logging.ERROR)
logging.getLogger("linopy").setLevel(logging.ERROR)
pypsa.options.api.legacy_string_dtype = False


def weather(year, hours):
    rng = np.random.default_rng(year)
    return rng.beta(1.5, 2, hours), 80 + 40 * rng.random(hours)


def network(year, hours=24, shedding=True):
    n, (wind, load) = pypsa.Network(), weather(year, hours)
    n.set_snapshots(pandas.date_range(f"{2000 + year}", periods=hours, freq="h"))
    n.snapshot_weightings["objective"] = 8760 / hours
    n.add("Carrier", "AC")
    n.add("Bus", "town")
    n.add("Load", "homes", bus="town", p_set=load)
    built = {"bus": "town", "p_nom_extendable": True}
    n.add("Generator", "wind", capital_cost=9e4, marginal_cost=1, p_max_pu=wind, **built)
    n.add("Generator", "gas", capital_cost=4e4, marginal_cost=150, p_nom_max=30, **built)
    storage = {"max_hours": 3, "cyclic_state_of_charge": True, "efficiency_store": 0.9}
    n.add("StorageUnit", "battery", capital_cost=6e4, marginal_cost=0.1, **storage, **built)
    if shedding:
        n.add("Generator", "shedding", bus="town", p_nom=200, marginal_cost=3000)
    return n


def stochastic(weights, hours=24, shedding=True):
    n, labels = network(0, hours, shedding), [f"year{year}" for year in range(len(weights))]
    n.set_scenarios(dict(zip(labels, weights, strict=True)))
    for year, label in enumerate(labels):
        wind, load = weather(year, hours)
        n.generators_t.p_max_pu[label, "wind"], n.loads_t.p_set[label, "homes"] = wind, load
    return n
