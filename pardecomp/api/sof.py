"""Writes StochOptFormat 1.0: a problem, and a policy's results on its validation scenarios."""

import json
import math
from collections import defaultdict
from typing import Any

import numpy as np

from pardecomp.analysis.simulation import OWN_COST
from pardecomp.errors import InputError
from pardecomp.methods.sddp.horizon import MOST_OUTCOMES, Period, periods_of
from pardecomp.model.entries import Kind
from pardecomp.model.problem import Problem
from pardecomp.modelling.differences import CONSTANT
from pardecomp.results.records import Result

RESULT_NAME = "result.sof.json"


def sof_text(problem: Problem) -> str:
    """Each stage is a subproblem, each Markov state a node, and each random number a variable."""
    if problem.stage_risks:
        raise InputError("StochOptFormat holds no risk measures")
    periods = periods_of(problem)
    width = max(len(period.input_names) for period in periods)
    last, subproblems, nodes = len(periods) - 1, {}, {}
    for t, period in enumerate(periods):
        if period.noise.count > MOST_OUTCOMES:
            raise InputError(
                f"stage {period.name!r} has too many outcomes to list; add --samples N"
            )
        following = t + 1 if t < last else None if period.repeats is None else period.repeats + 1
        later = None if following is None else periods[following]
        outputs = period.outputs[: len(later.input_names) if later else 0].tolist()
        subproblems[period.name] = _subproblem(problem, period, outputs, width)
        chances, noise = period.noise.take(0, period.noise.count)
        for markov in range(period.markov_states):
            node: dict[str, Any] = {"subproblem": period.name, "realizations": []}
            for chance, values in zip(chances.tolist(), period.values(markov, noise), strict=True):
                if not np.isfinite(values).all():
                    raise InputError("StochOptFormat holds no random bound that may be infinite")
                support = {f"(random {at})": own for at, own in enumerate(values.tolist())}
                node["realizations"].append({"probability": chance, "support": support})
            if later:
                edges = enumerate(later.step.transitions[markov].tolist())
                node["successors"] = {f"{later.name}:{m}": own for m, own in edges if own}
            nodes[f"{period.name}:{markov}"] = node
    root = {
        "state_variables": {str(k): 0.0 for k in range(width)},
        "successors": {f"{periods[0].name}:0": 1.0},
    }
    head = {"version": {"major": 1, "minor": 0}, "name": problem.name}
    return json.dumps(head | {"root": root, "nodes": nodes, "subproblems": subproblems}, indent=1)


def _subproblem(problem: Problem, period: Period, outputs: list[int], width: int) -> dict[str, Any]:
    """Every node has the same states, so a stage with fewer carries idle ones."""
    stage, entries, names = period.stage, period.stage.entries, period.column_names
    if entries.are(Kind.SLACK_LOWER, Kind.SLACK_UPPER).any():
        raise InputError("a row whose range is random cannot be written as StochOptFormat")
    program, randoms = stage.program, [f"(random {at})" for at in range(len(entries))]
    ins = [f"(incoming {k})" for k in range(width)]
    outs = [names[outputs[k]] if k < len(outputs) else f"(idle {k})" for k in range(width)]
    is_fixed = entries.are(Kind.COST, Kind.RHS)
    program = program.with_values(entries[is_fixed], np.zeros(is_fixed.sum()))
    linear, products = defaultdict(list), defaultdict(list)  # by row; the objective's is -1
    for matrix, columns in ((program.matrix, names), (stage.link, ins)):
        for row, column, value in zip(
            matrix.rows, matrix.columns, matrix.values.tolist(), strict=True
        ):
            if row < len(period.row_names):
                linear[row].append((columns[column], value))
    linear[-1] = [pair for pair in zip(names, program.cost.tolist(), strict=False) if pair[1]]
    constraints, lower, upper = [], program.lower.copy(), program.upper.copy()
    for random, (kind, row, column) in zip(randoms, entries.addresses(), strict=True):
        if kind == Kind.RHS:
            linear[row].append((random, -1.0))
        elif kind in (Kind.LOWER, Kind.UPPER):
            ends = (0.0, math.inf) if kind == Kind.LOWER else (-math.inf, 0.0)
            constraints.append(
                _constraint(_function([(names[column], 1.0), (random, -1.0)], []), *ends)
            )
            (lower if kind == Kind.LOWER else upper)[column] = -sum(ends)
        else:
            products[row].append((random, (ins if kind == Kind.LINK else names)[column]))
    for row, name in enumerate(period.row_names):
        ends = program.row_lower[row], program.row_upper[row]
        constraints.append(
            _constraint(_function(linear[row], products[row]), *ends) | {"name": name}
        )
    for column, name in enumerate(names):
        variable = {"type": "Variable", "name": name}
        constraints.append(_constraint(variable, lower[column], upper[column]))
        constraints += [{"function": variable, "set": {"type": "Integer"}}] * int(
            program.integer[column]
        )
    constraints += [
        _constraint({"type": "Variable", "name": own}, 0, 0) for own in outs[len(outputs) :]
    ]
    constant = problem.core.constant * (period.number == 0)
    return {
        "state_variables": {str(k): {"in": ins[k], "out": outs[k]} for k in range(width)},
        "random_variables": randoms,
        "subproblem": {
            "version": {"major": 1, "minor": 2},
            "variables": [{"name": own} for own in (*names, *ins, *outs[len(outputs) :], *randoms)],
            "objective": {
                "sense": "max" if problem.maximize else "min",
                "function": _function(linear[-1], products[-1]) | {"constant": constant},
            },
            "constraints": [own for own in constraints if own["set"]],
        },
    }


def _function(linear: list[tuple[str, float]], products: list[tuple[str, str]]) -> dict[str, Any]:
    terms = [{"variable": name, "coefficient": value} for name, value in linear]
    if not products:
        return {"type": "ScalarAffineFunction", "terms": terms, "constant": 0.0}
    pairs = [
        {"variable_1": one, "variable_2": other, "coefficient": 1.0} for one, other in products
    ]
    kind = "ScalarQuadraticFunction"
    return {"type": kind, "affine_terms": terms, "quadratic_terms": pairs, "constant": 0.0}


def _constraint(function: dict[str, Any], low: float, high: float) -> dict[str, Any]:
    """Its set is None if it binds nothing."""
    ends = {key: float(own) for key, own in (("lower", low), ("upper", high)) if math.isfinite(own)}
    kind = "Interval" if len(ends) == 2 else "GreaterThan" if "lower" in ends else "LessThan"
    limits = {"type": "EqualTo", "value": float(low)} if low == high else {"type": kind, **ends}
    return {"function": function, "set": limits if ends else None}


def sof_result_text(problem: Problem, result: Result) -> str:
    """From a simulation of the validation scenarios. A path ends where it has no solution."""
    known, discounts = problem.validation, problem.discounts
    assert known
    assert discounts is not None
    assert result.nodes
    scenarios: list[list[dict[str, Any]]] = [[] for _ in known.lengths]
    for t, stage in list(enumerate(result.nodes))[known.start :]:
        suffix, costs = f"[{stage.name}]", stage.decisions[OWN_COST] / discounts[t]
        table = {name.removesuffix(suffix): own for name, own in stage.decisions.items()}
        names = [name for name in table if name not in (OWN_COST, CONSTANT)]
        for path, visits in enumerate(scenarios):
            if len(visits) < known.lengths[path] and not np.isnan(costs[path]):
                primal = {name: table[name][path] for name in names}
                visits.append({"objective": costs[path], "primal": primal})
    return json.dumps({"problem_sha256_checksum": known.checksum, "scenarios": scenarios}, indent=1)
