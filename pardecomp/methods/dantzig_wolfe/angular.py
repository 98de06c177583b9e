"""Dantzig-Wolfe decomposition of a deterministic block-angular LP (course notes 10.1 to 10.4)."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pardecomp.lp.solver import Verdict
from pardecomp.master.restricted import Master
from pardecomp.methods.dantzig_wolfe.recovery import Part, integer_solution, mix_columns
from pardecomp.methods.method import Ending
from pardecomp.methods.pricing.columns import Clock, Column, price
from pardecomp.methods.pricing.oracle import (
    EmptyBlockError,
    cuts_of,
    gather,
    maximize_dual,
    require_priced,
)
from pardecomp.methods.run import Run
from pardecomp.model.angular import LINKING, column_blocks
from pardecomp.model.arrays import Arrays, Floats, Ints, even_split
from pardecomp.model.matrix import Matrix
from pardecomp.model.problem import Problem
from pardecomp.model.program import LinearProgram
from pardecomp.model.rewrites.sense import without_costs
from pardecomp.recourse import sizing
from pardecomp.recourse.batch import Tally
from pardecomp.results.records import Status

_LOOSE_BLOCKS = 32  # for the columns that are in no block


class _Prices(NamedTuple):
    table: Floats
    with_costs: bool
    clock: Clock


@dataclass(frozen=True)
class _Workload:
    parts: list[Part]
    edges: list[int]

    @property
    def shards(self) -> int:
        return len(self.edges) - 1

    def create(self, shard: int, share: None) -> None:
        return None

    def answer(self, shard: int, state: None, message: _Prices) -> tuple[list[Column], Tally]:
        tally, deadline, columns = Tally(), message.clock.deadline(), []
        parts = self.parts[self.edges[shard] : self.edges[shard + 1]]
        for part, prices in zip(parts, message.table, strict=True):
            cost = message.with_costs * part.program.cost + part.usage.transposed @ prices
            columns.append(price(part.program, cost, deadline, tally))
        return columns, tally


class _Blocks:
    """It keeps every column, as the primal solution is a mixture of them."""

    def __init__(self, parts: list[Part], supports: Ints, run: Run) -> None:
        self.parts, self.supports, self.weights, self._run = (
            parts,
            supports,
            np.ones(len(parts)),
            run,
        )
        self.columns: dict[tuple[int, bool, bytes], tuple[int, Column]] = {}
        shards = min(len(parts), run.options.shards or 8 * sizing.FEWEST_SHARDS)
        self._edges = even_split(len(parts), shards).tolist()
        run.team.load(_Workload(parts, self._edges))

    def price(self, prices: Floats, *, with_costs: bool) -> list[Column]:
        clock = Clock(self._run.seconds_left)
        messages = [_Prices(prices[a:b], with_costs, clock) for a, b in pairwise(self._edges)]
        columns = require_priced(
            gather(self._run.team.ask_each(dict(enumerate(messages))), self._run)
        )
        self.keep(list(enumerate(columns)))
        return columns

    def usage(self, block: int, column: Column) -> Floats:
        return self.parts[block].usage @ column.values

    def pack(self) -> Arrays:
        owners = np.array([(block, is_point) for block, is_point, _ in self.columns], int)
        values = [column.values for _, column in self.columns.values()]
        return {"owners": owners, "values": np.concatenate([np.zeros(0), *values])}

    def unpack(self, saved: Arrays) -> list[tuple[int, Column]]:
        columns, start = [], 0
        for block, is_point in saved["owners"].tolist() if saved else ():
            program = self.parts[block].program
            values = saved["values"][start : (start := start + program.columns)]
            verdict = Verdict.OPTIMAL if is_point else Verdict.UNBOUNDED
            columns.append(
                (block, Column(verdict, values, float(program.cost @ values), -math.inf))
            )
        return columns

    def keep(self, columns: list[tuple[int, Column]]) -> None:
        for block, column in columns:
            self.columns[block, column.verdict == Verdict.OPTIMAL, column.values.tobytes()] = (
                block,
                column,
            )


def solve_angular(problem: Problem, run: Run) -> Ending:
    core, (prices, links) = problem.core, _price_space(problem)
    parts, supports = _parts(problem, links)
    blocks, master = (
        _Blocks(parts, supports, run),
        Master(prices, len(parts), supports, as_dual=True),
    )
    blocks.keep(seeds := blocks.unpack(run.keep("columns", blocks.pack)) or _unit_rays(parts))
    master.pool.add(cuts_of(blocks, seeds))
    stabilize = "in-out" if run.options.stabilize == "auto" else run.options.stabilize
    run.listener.note(
        f"Tactics: {len(parts)} block(s), {prices.columns} price(s), stabiliser {stabilize}"
    )

    def take_master_value() -> None:
        if not core.integer.any():
            run.upper = -master.bound

    try:
        status, _ = maximize_dual(blocks, master, stabilize, take_master_value, run)
    except EmptyBlockError as error:
        return Ending(Status.INFEASIBLE, f"block {error.args[0] + 1} has no feasible point")
    if status == Status.UNBOUNDED:
        return Ending(Status.INFEASIBLE, "the linking rows cannot be met")
    if status == Status.INFEASIBLE:
        aside = run.aside()
        ending = solve_angular(without_costs(problem), aside)
        return ending if aside.decision is None else Ending(Status.UNBOUNDED)
    columns = list(blocks.columns.values())
    run.upper = (
        math.inf if run.decision is None else float(core.cost @ run.decision) + core.constant
    )
    if (weights := mix_columns(problem, parts, columns)) is not None:
        _recover(problem, parts, columns, weights, run)
    return Ending(
        Status.OPTIMAL if run.is_closed else Status.STALLED if status == Status.OPTIMAL else status
    )


def _recover(
    problem: Problem,
    parts: list[Part],
    columns: list[tuple[int, Column]],
    weights: Floats,
    run: Run,
) -> None:
    core, x = problem.core, np.zeros(problem.core.columns)
    for (block, column), weight in zip(columns, weights, strict=True):
        x[parts[block].columns] += weight * column.values
    if core.integer.any():
        run.listener.note("The bound is final; an integer solution is sought among the columns")
        integer_solution(core, parts, columns, x, run)
    else:
        run.offer(float(core.cost @ x) + core.constant, x.clip(core.lower, core.upper))


def _price_space(problem: Problem) -> tuple[LinearProgram, Matrix]:
    """A price for each finite end of a linking row, or one for both if they are equal."""
    core, is_linking = problem.core, problem.row_block == LINKING
    low, high = core.row_lower, core.row_upper
    above = np.flatnonzero(is_linking & np.isfinite(high))
    below = np.flatnonzero(is_linking & np.isfinite(low) & (low < high))
    count, everything = len(above) + len(below), np.arange(core.columns)
    blocks = [
        (0, 0, core.matrix.select(above, everything)),
        (len(above), 0, core.matrix.select(below, everything)),
    ]
    nothing = core.select(above[:0], above[:0])
    prices = nothing.with_columns(
        np.concatenate([high[above], low[below]]),
        np.concatenate(
            [np.where(low[above] == high[above], -np.inf, 0.0), np.full(len(below), -np.inf)]
        ),
        np.repeat([np.inf, 0.0], [len(above), len(below)]),
    )
    if not count:
        prices = prices.with_columns(np.zeros(1), np.zeros(1), np.zeros(1))
    return replace(prices, constant=-core.constant), Matrix.assemble(
        (prices.columns, core.columns), blocks
    )


def _parts(problem: Problem, links: Matrix) -> tuple[list[Part], Ints]:
    """The blocks, and the prices that each one sees."""
    assert problem.row_block is not None
    of_row, of_column = problem.row_block, column_blocks(problem)
    loose = np.flatnonzero(of_column == LINKING)
    of_column[loose] = of_row.max() + 1 + np.arange(len(loose)) % _LOOSE_BLOCKS
    labels = sorted({*of_row.tolist(), *of_column.tolist()} - {LINKING})
    seen = [np.unique(links.rows[of_column[links.columns] == label]) for label in labels]
    supports, parts = np.zeros((len(labels), max(1, *map(len, seen))), int), []
    for label, own, support in zip(labels, seen, supports, strict=True):
        columns, support[: len(own)] = np.flatnonzero(of_column == label), own
        usage = replace(links.select(own, columns), shape=(len(support), len(columns)))
        parts.append(
            Part(problem.core.select(np.flatnonzero(of_row == label), columns), columns, usage)
        )
    return parts, supports


def _unit_rays(parts: list[Part]) -> list[tuple[int, Column]]:
    """A block without rows has no other rays, and pricing would find them one at a time."""
    rays = []
    for block, (program, _, _) in enumerate(parts):
        for sign, ends in ((1.0, program.upper), (-1.0, program.lower)) if not program.rows else ():
            for column in np.flatnonzero(np.isinf(ends)):
                ray = sign * (np.arange(program.columns) == column)
                rays.append(
                    (block, Column(Verdict.UNBOUNDED, ray, float(program.cost @ ray), -math.inf))
                )
    return rays
