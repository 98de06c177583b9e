"""The Lagrangian function, as the L-shaped loop wants it: negated, so that it is minimised."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from pardecomp.errors import CutShortError
from pardecomp.lp.solver import Verdict
from pardecomp.master.cuts import Cuts
from pardecomp.master.restricted import Master
from pardecomp.master.stabilizers import STABILIZERS
from pardecomp.methods.lshaped.loop import LShaped
from pardecomp.methods.lshaped.oracle import Findings
from pardecomp.methods.pricing.columns import Column
from pardecomp.methods.run import Run
from pardecomp.model.arrays import Floats, Ints
from pardecomp.results.records import Status

_GAP_SHARE = 0.25  # of the wanted gap, that the dual may leave open


class EmptyBlockError(Exception):
    """A block has no feasible point, so the problem has none. The argument is its number."""


class Blocks(Protocol):
    """Block `k` costs `weights[k]` times its own cost, plus `prices[supports[k]] @ usage`."""

    supports: Ints
    weights: Floats

    def price(self, prices: Floats, *, with_costs: bool) -> list[Column]:
        """`prices` has a row for each block. A bound that comes back includes the weight."""

    def usage(self, block: int, column: Column) -> Floats: ...


def gather(replies: list[tuple[list[Any], Any]], run: Run) -> list[Any]:
    for _, tally in replies:
        run.tally.add(tally)
    return [item for items, _ in replies for item in items]


def require_priced(columns: list[Column]) -> list[Column]:
    for block, column in enumerate(columns):
        if column.verdict == Verdict.INFEASIBLE:
            raise EmptyBlockError(block)
    if any(column.verdict == Verdict.STOPPED for column in columns):
        raise CutShortError
    return columns


class PricingOracle:
    batches = 1

    def __init__(self, blocks: Blocks) -> None:
        self._blocks = blocks

    def examine(self, x: Floats) -> Findings:
        return self._findings(self._blocks.price(x[self._blocks.supports], with_costs=True))

    def follow(self, ray: Floats) -> Findings:
        return self._findings(self._blocks.price(ray[self._blocks.supports], with_costs=False))

    def _findings(self, columns: list[Column]) -> Findings:
        blocks, is_ray = self._blocks, np.array([c.verdict == Verdict.UNBOUNDED for c in columns])
        cuts = cuts_of(blocks, list(enumerate(columns)))
        costs = -np.array([column.bound for column in columns])[~is_ray]
        return Findings(cuts, cuts.groups[~is_ray], costs, bool(is_ray.any()), False)


def cuts_of(blocks: Blocks, columns: list[tuple[int, Column]]) -> Cuts:
    groups = np.array([block for block, _ in columns], int)
    return Cuts(
        groups,
        -blocks.weights[groups] * np.array([column.cost for _, column in columns]),
        -np.reshape(
            [blocks.usage(*pair) for pair in columns], (len(groups), blocks.supports.shape[1])
        ),
        np.array([column.verdict == Verdict.UNBOUNDED for _, column in columns], bool),
    )


def maximize_dual(
    blocks: Blocks,
    master: Master,
    stabilize: str,
    recover: Callable[[], None],
    run: Run,
    start: Floats | None = None,
) -> tuple[Status, Floats | None]:
    """The status of the negated dual, and the best prices. `recover` may offer decisions."""

    def relay(inner: Run) -> None:
        run.prove(-inner.upper)
        recover()

    inner = run.within(relay, gap=_GAP_SHARE * run.target)
    pool = master.pool
    if start is None and (pool.cuts.intercepts[pool.cuts.feasibility] <= 0).all():
        start = np.zeros(master.first.columns)
    loop = LShaped(master, PricingOracle(blocks), STABILIZERS[stabilize](), inner)
    return loop.solve(start), inner.decision
