"""A problem's size and structure, for `info` and the head of the log."""

import warnings
from typing import Any

import numpy as np

from pardecomp.errors import InputWarning
from pardecomp.model.angular import LINKING
from pardecomp.model.arrays import Floats
from pardecomp.model.blocks import recourse_blocks
from pardecomp.model.entries import Kind
from pardecomp.model.extensive import extensive_size, stage_sizes
from pardecomp.model.problem import Problem, reportable
from pardecomp.model.separable import aggregate_parts
from pardecomp.model.uncertainty.independent import Independent
from pardecomp.model.uncertainty.lattice import Lattice

_WIDEST = 1e9
_WORDS = {
    Kind.RHS: "right-hand sides",
    Kind.SLACK_LOWER: "ranges",
    Kind.LOWER: "bounds",
    Kind.UPPER: "bounds",
    Kind.COST: "costs",
    Kind.LINK: "technology matrix",
    Kind.COEFFICIENT: "recourse matrix",
}


def summarize(problem: Problem) -> dict[str, Any]:
    """Plain values. `rows`, `columns` and `nonzeros` are those of the extensive form."""
    uncertainty = problem.uncertainty
    aggregate = np.bincount(
        problem.column_stage[aggregate_parts(problem)[1]], minlength=problem.stages
    )
    sizes = stage_sizes(problem)
    stages = zip(problem.names.stages, uncertainty.nodes(), sizes, aggregate.tolist(), strict=True)
    return {
        "name": problem.name,
        "sense": "maximize" if problem.maximize else "minimize",
        "stages": problem.stages,
        "scenarios": problem.scenarios,
        **{key: reportable(count) for key, count in vars(extensive_size(problem)).items()},
        "integers": int(problem.core.integer.sum()),
        "by_stage": [
            {
                "name": name,
                "nodes": reportable(nodes),
                **vars(size),
                "aggregate": count,
                "detailed": size.columns - count,
            }
            for name, nodes, size, count in stages
        ],
        "random": _random_counts(problem),
        "factors": len(uncertainty.factors) if isinstance(uncertainty, Independent) else None,
        "markov_states": max(len(step.values) for step in uncertainty.steps)
        if isinstance(uncertainty, Lattice)
        else None,
        "blocks": _blocks(problem),
        "ranges": _ranges(problem),
    }


def warn_of_ranges(summary: dict[str, Any]) -> None:
    for kind, (least, most) in ((k, span) for k, span in summary["ranges"].items() if span):
        is_wide = kind in ("matrix", "cost") and (most > _WIDEST * least or least < 1 / _WIDEST)
        if is_wide or most > _WIDEST:
            fact = f"the {kind} numbers range from {least:.0e} to {most:.0e}"
            advice = "LPs lose accuracy on such extreme ranges, so consider other units"
            warnings.warn(f"{fact}; {advice}", InputWarning, stacklevel=2)


def _blocks(problem: Problem) -> int | None:
    if problem.row_block is not None:
        return len(set(problem.row_block.tolist()) - {LINKING})
    return len(recourse_blocks(problem)) if problem.stages == 2 else None


def _random_counts(problem: Problem) -> dict[str, int]:
    entries = problem.uncertainty.entries
    earlier = problem.column_stage[entries.columns] < problem.stage_of(entries)
    kinds = np.where((entries.kinds == Kind.COEFFICIENT) & earlier, Kind.LINK, entries.kinds)
    counts: dict[str, int] = {}
    for kind, word in _WORDS.items():
        if count := int(np.count_nonzero(kinds == kind)):
            counts[word] = counts.get(word, 0) + count
    return counts


def _ranges(problem: Problem) -> dict[str, list[float] | None]:
    """The smallest and largest size of the finite non-zero numbers, random ones at their mean."""
    program = problem.mean_value_program()

    def span(*arrays: Floats) -> list[float] | None:
        sizes = np.abs(np.concatenate(arrays))
        sizes = sizes[(sizes > 0) & np.isfinite(sizes)]
        return [float(sizes.min()), float(sizes.max())] if len(sizes) else None

    return {
        "matrix": span(program.matrix.values),
        "cost": span(program.cost),
        "bounds": span(program.lower, program.upper),
        "rhs": span(program.row_lower, program.row_upper),
    }
