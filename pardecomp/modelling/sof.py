"""Reads StochOptFormat 1.0 and 0.1, whose subproblems are in MathOptFormat."""

import hashlib
import json
import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from pardecomp.errors import InputError, within
from pardecomp.formats.text import lines_of, stem_of
from pardecomp.model.builder import ProgramBuilder
from pardecomp.model.limits import require_room
from pardecomp.model.problem import Problem, deterministic
from pardecomp.modelling.graphs import Graph, Node, as_problem

_ROUNDING = 1e-6
_Terms = tuple[dict[str, float], float]  # by variable, and a constant


def read_sof(path: Path) -> Problem:
    text = "\n".join(lines_of(path))
    try:
        document = json.loads(text, object_pairs_hook=_object)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}:{error.lineno}: this is not JSON: {error.msg}") from None
    except (RecursionError, ValueError) as error:
        raise InputError(f"{path}: this JSON cannot be used: {error}") from None
    with _reading(str(path)):
        return as_problem(_graph(_as_version_1(document), path))


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(found := dict(pairs)) < len(pairs):
        key = next(own for own, count in Counter(key for key, _ in pairs).items() if count > 1)
        raise InputError(f"the key {key!r} comes twice")
    return found


@contextmanager
def _reading(place: str) -> Iterator[None]:
    """JSON keeps no lines, so a message names the way to the fault."""
    with within(place):
        try:
            yield
        except InputError:
            raise
        except KeyError as error:
            raise InputError(f"{error} is missing") from None
        except (TypeError, AttributeError, ValueError, OverflowError):
            raise InputError("a value has another type than the schema gives") from None


def _as_version_1(document: Any) -> Any:
    if (version := (document["version"]["major"], document["version"]["minor"])) == (1, 0):
        return document
    if version != (0, 1):
        raise InputError(
            "the version is major {!r}, minor {!r}; only 1.0 and 0.1 are read".format(*version)
        )
    edges: dict[str, dict[str, float]] = defaultdict(dict)
    for edge in document["edges"]:
        edges[edge["from"]][edge["to"]] = edge["probability"]
    root, nodes = document["root"], document["nodes"]
    firsts = {name: own["initial_value"] for name, own in root["state_variables"].items()}
    return document | {
        "root": {"state_variables": firsts, "successors": edges[root["name"]]},
        "nodes": {n: own | {"subproblem": n, "successors": edges[n]} for n, own in nodes.items()},
        "subproblems": nodes,
        "validation_scenarios": [own["scenario"] for own in document.get("test_scenarios", [])],
    }


def _graph(document: Any, path: Path) -> Graph:
    def model(node: str, support: Mapping[str, Any]) -> Problem:
        with _reading(f"the subproblem {(name := document['nodes'][node]['subproblem'])!r}"):
            return _model(document["subproblems"][name], support)

    def successors(of: Any) -> dict[Hashable, float]:
        found = {key: _number(own) for key, own in of.get("successors", {}).items()}
        for unknown in found.keys() - document["nodes"].keys():
            raise InputError(f"its successor {unknown!r} is no node")
        if min(found.values(), default=0.0) < 0 or sum(found.values()) > 1 + _ROUNDING:
            raise InputError("its successors' probabilities are negative, or sum to over 1")
        return found

    nodes: dict[Hashable, Node] = {}
    for name, node in document["nodes"].items():
        with _reading(f"the node {name!r}"):
            outcomes = node.get("realizations") or [{"probability": 1, "support": {}}]
            chances = np.array([_number(own["probability"]) for own in outcomes])
            if chances.min() < 0 or abs(chances.sum() - 1) > _ROUNDING:
                raise InputError(f"its realizations' probabilities sum to {chances.sum():.9g}")
            subproblem = document["subproblems"][node["subproblem"]]
            require_room(
                "its realizations", len(outcomes) * len(subproblem["subproblem"]["variables"])
            )
            states = {
                key: (own["in"], own["out"]) for key, own in subproblem["state_variables"].items()
            }
            models = [model(name, own["support"]) for own in outcomes]
            nodes[name] = Node(models, chances, states, successors(node))
    with _reading("the validation scenarios"):
        tests = [
            [(own["node"], model(own["node"], own.get("support", {}))) for own in scenario]
            for scenario in document.get("validation_scenarios", [])
        ]
    with _reading("the root"):
        firsts = {name: _number(own) for name, own in document["root"]["state_variables"].items()}
        onward = successors(document["root"])
    name = str(document.get("name") or stem_of(path).removesuffix(".sof"))
    return Graph(name, firsts, onward, nodes, tests, hashlib.sha256(path.read_bytes()).hexdigest())


def _model(subproblem: Any, support: Mapping[str, Any]) -> Problem:
    """A random variable stays a column, which a row sets. Where it multiplies, its value does."""
    source, builder = subproblem["subproblem"], ProgramBuilder()
    ends: list[tuple[float, float, float]] = []
    random = {name: _number(support[name]) for name in subproblem.get("random_variables", [])}
    incoming = {own["in"] for own in subproblem["state_variables"].values()}
    for variable in source["variables"]:
        if not isinstance(name := variable["name"], str) or name in builder.columns:
            raise InputError(f"two variables are named {name!r}, or that is no text")
        builder.add_column(name, lower=-math.inf)

    def add_row(name: str, terms: _Terms, low: float, high: float) -> None:
        while name in builder.rows:
            name += "'"
        row = builder.add_row(name, "E")
        ends.append((low, high, terms[1]))
        builder.coefficients |= {(row, builder.columns[n]): own for n, own in terms[0].items()}

    for number, constraint in enumerate(source.get("constraints", []), 1):
        with _reading(f"constraint {number}"):
            function, (low, high, is_whole) = constraint["function"], _ends(constraint["set"])
            terms, is_single = (
                _terms(function, random),
                function["type"] in ("Variable", "SingleVariable"),
            )
            if is_single and not terms[0].keys() & (incoming | random.keys()):
                column = builder.columns[next(iter(terms[0]))]
                builder.lower[column] = max(builder.lower[column], low)
                builder.upper[column] = min(builder.upper[column], high)
                builder.integer[column] |= is_whole
            elif is_whole:
                raise InputError("only a decision variable can be an integer")
            else:
                add_row(str(constraint.get("name") or f"c{number}"), terms, low, high)
    for name, value in random.items():
        add_row(f"random({name})", ({name: 1.0}, 0.0), value, value)
    if (sense := source["objective"]["sense"]) not in ("min", "max", "feasibility"):
        raise InputError(f"{sense!r} is no objective's sense")
    if sense != "feasibility":
        costs, builder.constant = _terms(source["objective"]["function"], random)
        for name, cost in costs.items():
            builder.cost[builder.columns[name]] = cost
    program = builder.build().with_ends(ends)
    return deterministic(
        "", program, list(builder.rows), list(builder.columns), maximize=sense == "max"
    )


def _terms(function: Any, random: Mapping[str, float]) -> _Terms:
    if (kind := function["type"]) in ("Variable", "SingleVariable"):
        return {function.get("name") or function["variable"]: 1.0}, 0.0
    if kind not in ("ScalarAffineFunction", "ScalarQuadraticFunction"):
        raise InputError(f"{kind!r} is not linear in the decisions, or is not scalar")
    terms: dict[str, float] = defaultdict(float)
    for term in function["terms" if kind == "ScalarAffineFunction" else "affine_terms"]:
        terms[term["variable"]] += _number(term["coefficient"])
    for term in function.get("quadratic_terms", []):
        known, other = sorted(
            (term["variable_1"], term["variable_2"]), key=lambda n: n not in random
        )
        if known not in random:
            raise InputError(f"it multiplies {known!r} and {other!r}, and neither is random")
        terms[other] += _number(term["coefficient"]) * random[known] / (1 + (known == other))
    return terms, _number(function["constant"])


def _ends(limits: Any) -> tuple[float, float, bool]:
    """And whether the values are whole."""
    if (kind := limits["type"]) in ("EqualTo", "Parameter"):
        return _number(limits["value"]), _number(limits["value"]), False
    if kind in ("Integer", "ZeroOne"):
        return (0.0, 1.0, True) if kind == "ZeroOne" else (-math.inf, math.inf, True)
    if kind not in ("GreaterThan", "LessThan", "Interval"):
        raise InputError(f"the set {kind!r} is neither an interval nor the integers")
    low = -math.inf if kind == "LessThan" else _number(limits["lower"], -math.inf)
    return low, math.inf if kind == "GreaterThan" else _number(limits["upper"], math.inf), False


def _number(value: Any, infinity: float = math.nan) -> float:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if not (is_number and (math.isfinite(value) or value == infinity)):
        raise InputError(f"expected a finite number, not {str(value)[:40]!r}")
    return float(value)
