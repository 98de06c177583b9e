"""Takes a model from PuLP."""

from typing import Any

from pardecomp.errors import InputError
from pardecomp.model.problem import Problem
from pardecomp.modelling.arrays import ends_of, from_lists


def from_pulp(model: Any) -> Problem:
    data = model.toDict()
    if getattr(model, "sos1", None) or getattr(model, "sos2", None):
        raise InputError(f"{model.name}: special ordered sets are not supported")
    places = {variable["name"]: column for column, variable in enumerate(data["variables"])}

    def linear(part: dict[str, Any]) -> dict[int, float]:
        return {places[term["name"]]: term["value"] for term in part["coefficients"]}

    cost, rows = linear(data["objective"]), []
    columns = [
        (
            v["name"],
            cost.get(j, 0.0),
            *ends_of(v["lowBound"], v["upBound"]),
            v["cat"] != "Continuous",
        )
        for j, v in enumerate(data["variables"])
    ]
    for row in data["constraints"]:
        rhs, sense = -row["constant"], row["sense"]
        rows.append(
            (
                row["name"],
                linear(row),
                *ends_of(rhs if sense >= 0 else None, rhs if sense <= 0 else None),
            )
        )
    constant = model.objective.constant if model.objective is not None else 0.0
    return from_lists(model.name, columns, rows, constant, data["parameters"]["sense"] < 0)
