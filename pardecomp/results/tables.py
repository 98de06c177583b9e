"""A result's tables, each as a header and rows."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from pardecomp.results.records import Result, StageNodes, StageSummary

Row = tuple[Any, ...]
_HISTORY = ["iteration", "lower_bound", "upper_bound", "gap", "cuts", "lps", "seconds"]


def tables_of(result: Result) -> dict[str, tuple[list[str], Iterable[Row]]]:
    """Every table that a result can have. Those that this one lacks have no rows."""
    nodes, place = result.nodes or (), ["stage", "node"]
    return {
        "first_stage": (["name", "value"], (result.first_stage or {}).items()),
        "history": (
            _HISTORY,
            (tuple(getattr(own, key) for key in _HISTORY) for own in result.history),
        ),
        "costs": (["scenario", "probability", "value"], _costs(result)),
        "nodes": ([*place, "parent", "probability"], _nodes(nodes)),
        "decisions": ([*place, "name", "value"], _values(nodes, "decisions")),
        "duals": ([*place, "name", "value"], _values(nodes, "duals")),
        "stages": (
            ["stage", "table", "name", "statistic", "value"],
            _statistics(result.stages or ()),
        ),
    }


def _costs(result: Result) -> Iterator[Row]:
    if costs := result.costs:
        yield from zip(
            costs.scenarios, costs.probabilities.tolist(), costs.values.tolist(), strict=True
        )


def _nodes(stages: Sequence[StageNodes]) -> Iterator[Row]:
    for number, stage in enumerate(stages):
        pairs = zip(stage.parents.tolist(), stage.probabilities.tolist(), strict=True)
        for node, (parent, probability) in enumerate(pairs):
            yield stage.name, node, parent if number else None, probability


def _values(stages: Sequence[StageNodes], what: str) -> Iterator[Row]:
    for stage in stages:
        for name, values in getattr(stage, what).items():
            yield from ((stage.name, node, name, own) for node, own in enumerate(values.tolist()))


def _statistics(stages: Sequence[StageSummary]) -> Iterator[Row]:
    for stage in stages:
        for table in ("decisions", "marginal_values"):
            for name, statistics in getattr(stage, table).items():
                yield from ((stage.name, table, name, *pair) for pair in statistics.items())
