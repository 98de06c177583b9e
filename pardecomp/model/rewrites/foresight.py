"""Each scenario as one LP, from the first stage to the last."""

from dataclasses import replace

import numpy as np

from pardecomp.model.arrays import Floats
from pardecomp.model.entries import Entries, Kind
from pardecomp.model.problem import Problem
from pardecomp.model.stage import Stage
from pardecomp.model.uncertainty.independent import Independent
from pardecomp.model.uncertainty.outcomes import Outcomes


def whole_scenarios(problem: Problem, *, are_sampled: bool = False) -> tuple[Stage, Outcomes]:
    """A stage without inputs, and the scenarios as its outcomes.

    Probabilities need not sum to 1, so each stage's costs are scaled to count as in the tree.
    """
    uncertainty, core = problem.uncertainty, problem.core
    if isinstance(uncertainty, Independent):
        factors = uncertainty.factors
        masses = np.cumprod([uncertainty.outcomes(t).mass for t in range(problem.stages)])
    else:
        tree = problem.tree()
        factors, masses = (tree.paths(),), np.array([lv.probabilities.sum() for lv in tree.levels])
    scales = np.ones(problem.stages) if are_sampled else masses / masses[-1]

    def scale(entries: Entries, values: Floats) -> tuple[Entries, Floats]:
        is_cost = entries.are(Kind.COST)
        return entries, values * np.where(is_cost, scales[problem.stage_of(entries)], 1.0)

    paths = Outcomes(tuple(factor.edited(scale) for factor in factors))
    scaled = replace(problem, core=replace(core, cost=core.cost * scales[problem.column_stage]))
    return Stage.cut_out(
        scaled, np.arange(core.rows), np.arange(core.columns), paths.entries
    ), paths
