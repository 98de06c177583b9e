"""Where each cut came from, so that the master's multipliers can be traced down to the rows.

A node's own duals are often degenerate, and need not fit the first stage's costs. Those of the
whole problem are a mixture: each cut's multiplier weighs the solves that the cut was made from.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pardecomp.model.arrays import Floats, Ints


class Shares(NamedTuple):
    """Weights on some solves of some nodes."""

    nodes: Ints
    solves: Ints
    weights: Floats

    @classmethod
    def join(cls, parts: list["Shares"]) -> "Shares":
        """Sorted by node."""
        nodes, solves, weights = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(nodes, kind="stable")
        return cls(nodes[order], solves[order], weights[order])


class _Page(NamedTuple):
    """Some solves, one to a row. For an infeasible one, its ray stands for the duals."""

    places: Ints
    duals: Floats
    cuts: Ints  # by slot
    multipliers: Floats


@dataclass
class Ledger:
    """Of one layer. Its solves are numbered as they come, and so are its cuts."""

    solves: int = 0
    cuts: int = 0
    pages: list[_Page] = field(default_factory=list)
    sources: list[tuple[Ints, Shares]] = field(default_factory=list)  # cuts, and their children's

    def note_solves(self, places: Ints, duals: Floats, cuts: Ints, multipliers: Floats) -> Ints:
        self.pages.append(_Page(places, duals, cuts, multipliers))
        self.solves += len(places)
        return np.arange(self.solves - len(places), self.solves)

    def note_cuts(self, count: int, cuts: Ints, children: Shares) -> Ints:
        """Numbers for `count` new cuts. Each child adds to the one of them that `cuts` names."""
        self.sources.append((self.cuts + cuts, children))
        self.cuts += count
        return np.arange(self.cuts - count, self.cuts)

    def mix(self, shares: Shares, duals: Floats) -> Floats:
        """Adds the weighted duals to a table by place. Returns the weight of each cut."""
        of_solve = np.bincount(shares.solves, shares.weights, self.solves)
        of_cut, start = np.zeros(self.cuts + 1), 0
        for page in self.pages:
            weights = of_solve[start : (start := start + len(page.places)), None]
            if weights.any():
                duals[page.places] += weights * page.duals
                np.add.at(of_cut, page.cuts, weights * page.multipliers)
        return of_cut

    def trace(self, of_cut: Floats, children: Ints) -> Shares:
        """The weights of the children's solves. Each of these children is named, if only with 0."""
        parts = [Shares(children, np.zeros_like(children), np.zeros(len(children)))]
        for cuts, (nodes, solves, weights) in self.sources:
            used = of_cut[cuts] != 0
            parts.append(Shares(nodes[used], solves[used], (weights * of_cut[cuts])[used]))
        return Shares.join(parts)
