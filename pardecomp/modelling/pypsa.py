"""Takes a network from PyPSA, through its linopy model, and writes a solution back.

Names leave the scenario out and number the snapshots, so that years with other dates line up. The
first stage is every variable without snapshots.
"""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pardecomp.errors import InputError, InputWarning
from pardecomp.model.arrays import Floats, Ints
from pardecomp.model.problem import Problem, deterministic
from pardecomp.modelling.differences import difference, union
from pardecomp.modelling.linopy import by_label, from_linopy, names_of, write_arrays
from pardecomp.modelling.solutions import Solution
from pardecomp.modelling.stages import with_stages
from pardecomp.modelling.tables import ScenarioTable, with_table

_SCENARIO, _SNAPSHOT = "scenario", "snapshot"
_RISK, _EXCESS = "CVaR", "CVaR-excess-"  # how the names of its own CVaR's parts begin
_ROUNDING = 1e-15  # of weighting a cost and taking the weight off again
_SHARED, _OF_RISK = -1, -2  # in place of a scenario's number
_MADE_HERE = "pardecomp"  # a mark on a model, with its size at the time
_STALE = (
    "the network's model from an earlier solve is used, without any changes to the network since; "
    "n.optimize.create_model() renews it"
)


def from_pypsa(network: Any) -> Problem:
    """One without scenarios has a single stage, and knows which its first would be."""
    if (model := _model_of(network)).status != "initialized":
        warnings.warn(_STALE, InputWarning, stacklevel=2)
    whole = from_linopy(model, _words)
    is_early = by_label(model.variables, lambda part: _SNAPSHOT not in part.labels.dims)
    _, columns = _owners(model)
    early = is_early[model.variables.label_index.vlabels] & (columns != _OF_RISK)
    early &= (columns == _SHARED) | (not network.has_scenarios)
    first_stage = tuple(whole.names.columns[column] for column in np.flatnonzero(early))
    whole = replace(whole, names=replace(whole.names, problem=network.name or "network"))
    if not network.has_scenarios:
        return replace(whole, first_stage=first_stage)

    labels, weights = list(map(str, network.scenarios)), _weights(network)
    parts = [_scenario(whole, model, at, label, weights[at]) for at, label in enumerate(labels)]
    for part in (own.core for own in parts[1:] if own.core.columns == parts[0].core.columns):
        is_same = np.isclose(part.cost, parts[0].core.cost, rtol=_ROUNDING, atol=0)
        part.cost[is_same] = parts[0].core.cost[is_same]
    found = union(parts[0], [difference(part, parts[0]) for part in parts])
    table = ScenarioTable("the network", found.entries, found.values, weights, labels)
    problem = with_table(with_stages(found.model, [first_stage]), table)
    if not network.has_risk_preference:
        return problem
    return replace(
        problem, risk=(network.risk_preference["omega"], network.risk_preference["alpha"])
    )


def write_pypsa(network: Any, solution_of: Callable[[object], Solution], scenario: object) -> None:
    """A network with scenarios gets them all, and its duals are weighted as PyPSA's own are."""
    model, tables = _model_of(network), []
    keys, weights = [scenario], np.ones(1)
    if network.has_scenarios:
        if scenario is not None:
            raise InputError("a network with scenarios takes them all; leave `scenario` out")
        keys, weights = list(map(str, network.scenarios)), _weights(network)
    solutions = [solution_of(key) for key in keys]
    if not network.has_scenarios:
        solutions[0].doubt(from_linopy(model, _words))
    for is_row, container, owners in zip((1, 0), _containers(model), _owners(model), strict=True):
        names = np.array(names_of(container, _words), object)
        tables.append(table := np.full(len(names), np.nan))
        for at, (solution, weight) in enumerate(zip(solutions, weights, strict=True)):
            own = (owners == at) | (owners == _SHARED)
            table[own] = (solution.duals if is_row else solution.values)(names[own])
            table[owners == at] *= weight if is_row else 1.0
    if np.isnan(tables[0]).all():
        warnings.warn("this result has no prices, and PyPSA shows 0", InputWarning, stacklevel=2)
    write_arrays(model, tables[1], tables[0], solutions[0].objective if len(keys) > 1 else None)
    network.optimize.assign_solution()
    network.optimize.assign_duals()
    network.optimize.post_processing()


def _model_of(network: Any) -> Any:
    """One that the user has made or extended stays, as it may have constraints of their own."""
    model = getattr(network, "_model", None)
    if model is not None and model.parameters.attrs.get(_MADE_HERE) != str(model.shape):
        return model
    try:
        network.consistency_check(strict=["unknown_buses"])
    except ValueError as error:
        raise InputError(str(error)) from None
    model = network.optimize.create_model(
        multi_investment_periods=bool(network.has_investment_periods),
        include_objective_constant=False,
        consistency_check=False,
    )
    model.parameters.attrs[_MADE_HERE] = str(model.shape)
    return model


def _scenario(whole: Problem, model: Any, at: int, label: str, weight: float) -> Problem:
    """The shared rows and columns with one scenario's, whose costs lose their weight."""
    (of_row, of_column), core, names = _owners(model), whole.core, whole.names
    rows, columns = (np.flatnonzero((own == at) | (own == _SHARED)) for own in (of_row, of_column))
    matrix = core.matrix.where(np.isin(of_row, (at, _SHARED))[core.matrix.rows])
    for row in matrix.rows[~np.isin(of_column[matrix.columns], (at, _SHARED))][:1]:
        raise InputError(f"the constraint {names.rows[row]!r} ties several scenarios together")
    running = core.cost / (weight or np.inf)
    if _EXCESS + label in model.constraints:
        excess = core.matrix.where(core.matrix.rows == names.rows.index(_EXCESS + label))
        running = -(excess.transposed @ np.ones(core.rows))
    costed = replace(core, cost=np.where(of_column == _SHARED, core.cost, running), matrix=matrix)
    program = replace(costed.select(rows, columns), constant=core.constant)
    own = [names.rows[i] for i in rows.tolist()], [names.columns[j] for j in columns.tolist()]
    return deterministic(whole.name, program, *own, maximize=whole.maximize)


def _containers(model: Any) -> tuple[Any, Any]:
    return model.constraints, model.variables


def _owners(model: Any) -> tuple[Ints, Ints]:
    """The scenario of each row and of each column."""

    def owner(part: Any) -> Any:
        if part.name.startswith(_RISK) or _SCENARIO not in part.labels.dims:
            return _OF_RISK if part.name.startswith(_RISK) else _SHARED
        numbers = scenarios.get_indexer(part.labels.get_index(_SCENARIO))
        return numbers.reshape([-1 if own == _SCENARIO else 1 for own in part.labels.dims])

    tables = (part.labels for _, part in model.variables.items() if _SCENARIO in part.labels.dims)
    scenarios: Any = next((own.get_index(_SCENARIO) for own in tables), None)
    constraints, variables = _containers(model)
    return (
        by_label(constraints, owner)[constraints.label_index.clabels],
        by_label(variables, owner)[variables.label_index.vlabels],
    )


def _weights(network: Any) -> Floats:
    return np.array(network.scenario_weightings["weight"], float)


def _words(dimension: str, index: Any) -> list[str] | None:
    if dimension == _SCENARIO:
        return [""] * len(index)
    return list(map(str, range(len(index)))) if dimension == _SNAPSHOT else None
