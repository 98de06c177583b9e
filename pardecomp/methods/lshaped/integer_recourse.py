"""The integer L-shaped method (Laporte and Louveaux), for a state that is binary.

The scenarios' MIPs are solved only where their LPs have no more to say (Angulo, Ahmed and Dey).
"""

import math
from collections.abc import Callable

import numpy as np

from pardecomp.master.cuts import Cuts
from pardecomp.master.stabilizers import Center
from pardecomp.methods.lshaped.loop import LShaped, Step
from pardecomp.methods.lshaped.oracle import ScenarioOracle
from pardecomp.methods.run import LP_ACCURACY
from pardecomp.model.arrays import Floats

_LONGEST_WAIT = 50  # points
_MIP_SHARE, _ROUGH_SHARE = 0.05, 0.5  # of the wanted gap, and of a point's distance to the bound


class IntegerLShaped(LShaped):
    """The plain method, until `has_integer_recourse` is set."""

    oracle: ScenarioOracle
    has_integer_recourse = False
    is_master_quick: Callable[[], bool]
    _favorite: Center | None = None  # the best point by its LPs, if its MIPs are unsolved
    _wait = 0
    _visited: frozenset[bytes] = frozenset()

    def _center(self) -> Center:
        best = super()._center()
        return self._favorite if self._favorite and self._favorite.cost < best.cost else best

    def _conclude(self, step: Step, cost: float, new_cuts: int) -> int:
        """The MIPs are due at the master's own point, and now and then at the favourite."""
        if not self.has_integer_recourse:
            return super()._conclude(step, cost, new_cuts)
        run, is_favorite = self.run, cost < self._center().cost
        is_due = not (new_cuts or step.is_stabilized) and cost < run.upper
        self._wait -= 1 if self.is_master_quick() else _LONGEST_WAIT
        if is_due or self._is_open or run.decision is None or (is_favorite and self._wait <= 0):
            self._favorite, self._wait = None, _LONGEST_WAIT
            return self._solve_mips(step, cost)
        if is_favorite:
            self._favorite = Center(step.x, cost, run.tolerance)
        return int(is_favorite)

    def _solve_mips(self, step: Step, cost: float) -> int:
        master, run, x, added = self.master, self.run, step.x, 0
        costs, (gap, is_rough) = master.pool.model(x), self._gap(x, cost)
        for left in reversed(range(self.oracle.batches)):
            findings = self.oracle.examine(x, gap)
            added += master.pool.add_violated(self._lifted(findings.cuts, x), x, costs)
            costs[findings.groups] = findings.costs
            cost = master.first_cost(x) + float(costs.sum())
            if findings.is_infeasible or (left and added and cost >= run.upper):
                return added
        return added + is_rough + super()._conclude(step, cost, added)

    def _gap(self, x: Floats, cost: float) -> tuple[float, bool]:
        """For each MIP, and whether it is rough: at first, if the point is far above the bound."""
        run, state = self.run, x[self.master.state].tobytes()
        smallest = float(np.clip(0.0, run.lower, max(run.lower, cost)))
        wanted = max(run.target, LP_ACCURACY) * run.scale_at(smallest)
        lead = cost - run.lower if math.isfinite(cost) else math.inf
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
