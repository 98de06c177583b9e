"""The integer L-shaped method (Laporte and Louveaux), for a state that is binary.

The scenarios' MIPs are solved only where their LPs have no more to say (Angulo, Ahmed and Dey).
"""

import math

import numpy as np

from pardecomp.master.cuts import Cuts
from pardecomp.methods.lshaped.loop import LShaped
from pardecomp.methods.lshaped.oracle import ScenarioOracle
from pardecomp.methods.run import LP_ACCURACY
from pardecomp.model.arrays import Floats

_MIP_SHARE, _ROUGH_SHARE = 0.05, 0.5  # of the wanted gap, and of a point's distance to the bound


class IntegerLShaped(LShaped):
    """The plain method, until `has_integer_recourse` is set."""

    oracle: ScenarioOracle
    has_integer_recourse = False
    _visited: frozenset[bytes] = frozenset()

    def _conclude(self, x: Floats, cost: float, new_cuts: int) -> int:
        if not self.has_integer_recourse:
            return super()._conclude(x, cost, new_cuts)
        master, run, added = self.master, self.run, 0
        if not self._is_open and run.decision is not None and (new_cuts or cost >= run.upper):
            return 0
        costs, (gap, is_rough) = master.pool.model(x), self._gap(x, cost)
        for left in reversed(range(self.oracle.batches)):
            findings = self.oracle.examine(x, gap)
            added += master.pool.add_violated(self._lifted(findings.cuts, x), x, costs)
            costs[findings.groups] = findings.costs
            cost = master.first_cost(x) + float(costs.sum())
            if findings.is_infeasible or (left and added and cost >= run.upper):
                return added
        return added + is_rough + super()._conclude(x, cost, added)

    def _gap(self, x: Floats, cost: float) -> tuple[float, bool]:
        """For each MIP, and whether it is rough: at first, if the point is far above the bound."""
        run, state = self.run, x[self.master.state].tobytes()
        smallest = float(np.clip(0.0, run.lower, max(run.lower, cost)))
        wanted, lead = max(run.target, LP_ACCURACY) * run.scale_at(smallest), cost - run.lower
        is_rough = wanted < lead < math.inf and state not in self._visited
        self._visited |= {state}
        gap = _ROUGH_SHARE * lead if is_rough else _MIP_SHARE * wanted
        return gap / len(self.master.pool.supports), is_rough

    def _lifted(self, found: Cuts, x: Floats) -> Cuts:
        """Each group's highest cut at `x`, raised there to the MIPs' bound, and by nothing nearby.

        The rise falls in full with each column that differs from `x`. That is the cut of Laporte
        and Louveaux with the LPs' cut in place of a constant lower bound, so it is never weaker.
        """
        first, pool = self.master.first, self.master.pool
        heights = np.where(pool.cuts.feasibility, -np.inf, pool.heights(pool.cuts, x))
        order = np.lexsort((heights, pool.cuts.groups))
        found = found.take(found.feasibility | np.isfinite(pool.highest(heights))[found.groups])
        intercepts, slopes = np.zeros(len(found.groups)), np.zeros(found.slopes.shape)
        rises, own = np.ones(len(found.groups)), ~found.feasibility
        tops = order[np.searchsorted(pool.cuts.groups[order], found.groups[own], "right") - 1]
        intercepts[own], slopes[own] = pool.cuts.intercepts[tops], pool.cuts.slopes[tops]
        rises[own] = np.maximum(found.intercepts[own] - heights[tops], 0.0)

        columns = pool.supports[found.groups if len(pool.supports) > 1 else 0]
        away = np.where(x > first.lower, -1.0, 1.0) * (first.lower < first.upper)
        falls = rises[:, None] * (found.slopes > 0) * away[columns]
        intercepts += rises + (falls * x[columns]).sum(axis=1)
        return found._replace(intercepts=intercepts, slopes=slopes - falls)
