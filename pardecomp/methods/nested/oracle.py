"""The root's children as the subproblems of an L-shaped master, with each cut's origin noted."""

import numpy as np

from pardecomp.master.cuts import Cuts
from pardecomp.methods.lshaped.oracle import Findings
from pardecomp.methods.nested.layer import Layer
from pardecomp.methods.nested.ledger import Ledger, Shares
from pardecomp.methods.nested.loop import ROOT
from pardecomp.methods.nested.messages import FEASIBILITY, OPTIMALITY, Mode
from pardecomp.model.arrays import Floats


class RootOracle:
    batches = 1

    def __init__(self, root: Layer, groups: int) -> None:
        self._root, self.groups, self._ledger = root, groups, Ledger()
        self._numbers: dict[bytes, int] = {}

    def examine(self, x: Floats) -> Findings:
        return self._ask(Mode.DESCEND, x)

    def follow(self, ray: Floats) -> Findings:
        return self._ask(Mode.RAY, ray)

    def prices(self, pool: Cuts, multipliers: dict[int, float]) -> Floats:
        """Each child's duals, given the multipliers of some cuts of the pool."""
        of_cut = np.zeros(self._ledger.cuts + 1)
        for key, weight in zip(
            _keys(pool.take(np.array(list(multipliers), int))), multipliers.values(), strict=True
        ):
            of_cut[self._numbers[key]] += weight
        return self._root.prices_below(self._ledger, of_cut, ROOT)[0].duals

    def _ask(self, mode: Mode, x: Floats) -> Findings:
        outputs = x[None, self._root.tier.outputs]
        children, reply = self._root.ask_children(mode, ROOT, outputs, 0.0)
        chances, nodes = self._root.chances_of(children), children.nodes
        groups = nodes * self.groups // len(nodes)
        firsts = np.flatnonzero(np.diff(groups, prepend=-1))
        is_settled = np.logical_and.reduceat(reply.kinds == OPTIMALITY, firsts)
        known = np.flatnonzero(is_settled)

        def by_group(terms: Floats) -> Floats:
            sums: Floats = np.add.reduceat((terms.T * chances).T, firsts)[known]
            return sums

        numbers = self._ledger.note_cuts(self.groups, groups, Shares(nodes, reply.solves, chances))
        blocking = np.flatnonzero(reply.kinds == FEASIBILITY)
        depths = reply.slopes[blocking] @ outputs[0] + reply.intercepts[blocking] * (
            mode != Mode.RAY
        )
        blocking = blocking[np.argsort(-depths, kind="stable")[: self.groups]]
        shares = Shares(nodes[blocking], reply.solves[blocking], np.ones(len(blocking)))
        of_blocking = self._ledger.note_cuts(len(blocking), np.arange(len(blocking)), shares)
        cuts = Cuts(
            np.append(known, groups[blocking]),
            np.append(by_group(reply.intercepts), reply.intercepts[blocking]),
            np.vstack([by_group(reply.slopes), reply.slopes[blocking]]),
            np.repeat([False, True], [len(known), len(blocking)]),
        )
        self._numbers |= zip(_keys(cuts), np.append(numbers[known], of_blocking), strict=True)
        costs = by_group(np.where(np.isfinite(reply.costs), reply.costs, 0.0))
        return Findings(cuts, known, costs, not is_settled.all(), False)


def _keys(cuts: Cuts) -> list[bytes]:
    """The pool keeps only some cuts, so they are known by their numbers' bytes."""
    return [row.tobytes() for row in np.column_stack(cuts)]
