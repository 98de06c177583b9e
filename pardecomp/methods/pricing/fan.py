"""The master's side of scenario decomposition: which scenarios must agree, and on what."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from pardecomp.errors import CutShortError, InputError
from pardecomp.methods.pricing.columns import Clock, Column
from pardecomp.methods.pricing.oracle import gather, require_priced
from pardecomp.methods.pricing.pricer import Pricer
from pardecomp.methods.pricing.scenarios import Approach, Price, Scenarios, Test, Tested
from pardecomp.methods.run import Run
from pardecomp.model.arrays import Floats, even_split, merged_keys
from pardecomp.model.entries import Kind
from pardecomp.model.matrix import Matrix
from pardecomp.model.problem import Problem, count_text
from pardecomp.model.program import LinearProgram
from pardecomp.model.rewrites.bundles import bundled
from pardecomp.model.rewrites.foresight import whole_scenarios
from pardecomp.model.rewrites.merging import merged
from pardecomp.model.stage import Stage
from pardecomp.recourse import sizing
from pardecomp.recourse.compiled import load_kernel
from pardecomp.recourse.evaluator import Evaluator

_MOST_PRICES = 20_000_000
_MIP_LPS = 30  # that a scenario's MIP is taken to be worth
_TEST_SHARE = 0.1  # of a gap that is still wide, by which a decision's cost may be overrated
_UNLIKELY = 0.25  # of the mean probability: the least that a scenario counts in an average


class Fan:
    """The shared columns are those of every stage but the last, the first stage's in front.

    `supports` numbers each scenario's prices, and `ties` tells which of those belong to the same
    column of the same node. A bound holds only while the prices of each tie sum to zero. So many
    scenarios as `bundle` says are priced as one, but a decision is tested on each alone.
    """

    def __init__(self, problem: Problem, run: Run, bundle: int = 1) -> None:
        self._run, self.bundle, stages = run, bundle, problem.stages
        shared = np.concatenate([problem.columns_of(t) for t in range(stages - 1)])
        if problem.scenarios * max(1, len(shared)) > _MOST_PRICES:
            raise InputError(
                f"{count_text(problem.scenarios)} scenarios are too many to price one by one; "
                "take a sample with --samples N"
            )
        priced = bundled(problem, bundle)
        tree = priced.tree()
        whole, paths = whole_scenarios(replace(priced, uncertainty=tree))
        count = tree.levels[-1].size
        self.weights = tree.levels[-1].probabilities
        self.supports = np.arange(count * len(shared)).reshape(count, -1)
        self.shares = np.maximum(self.weights, _UNLIKELY * self.weights.mean())
        self.has_integers = bool(problem.core.integer.any())

        ancestors, tables, ties = [np.arange(count)], [], 0
        for level in tree.levels[:0:-1]:
            ancestors.insert(0, level.parents[ancestors[0]])
        for t in range(stages - 1):
            width = len(problem.columns_of(t))
            tables.append(ties + ancestors[t][:, None] * width + np.arange(width))
            ties += tree.levels[t].size * width
        self.ties, self.ancestors = np.hstack(tables), ancestors

        two_stages = merged(problem, [1, stages - 1])
        subtrees = two_stages.independent.outcomes(1)
        recourse = Stage.of(two_stages, 1, subtrees.entries)
        self.state = np.searchsorted(two_stages.columns_of(0), recourse.inputs)
        self.has_integer_recourse = bool(recourse.program.integer.any())
        load_kernel("auto", run.listener.note)
        pricer, evaluator = (
            Pricer(whole, paths.mean(), shared),
            Evaluator(recourse, subtrees.mean(), "auto"),
        )
        work = count * sizing.lp_work(whole) * (_MIP_LPS if self.has_integers else 1)
        shards = min(count, run.options.shards or sizing.shard_count(work))
        self._edges = even_split(count, shards).tolist()
        tests = evaluator, subtrees, even_split(subtrees.count, shards).tolist()
        self.scenarios = Scenarios(whole, pricer, paths, shared, self._edges, *tests)
        self.load()

    def load(self) -> None:
        """Give the workers the scenarios afresh."""
        self.scenarios.deal(self._run.team)

    def average(self, table: Floats) -> Floats:
        """Each number replaced by the mean of its tie."""
        weights = np.broadcast_to(self.shares[:, None], table.shape)
        sums, masses = (
            np.bincount(self.ties.ravel(), own.ravel()) for own in (weights * table, weights)
        )
        means: Floats = (sums / masses)[self.ties]
        return means

    def usage(self, block: int, column: Column) -> Floats:
        return column.values

    def price(self, prices: Floats, *, with_costs: bool) -> list[Column]:
        """Each LP is divided by its share, so that an unlikely scenario's costs keep their size."""
        message = Price(
            prices / self.shares[:, None], with_costs * self.weights / self.shares, self._clock()
        )
        return self._weighted(self._ask(message))

    def approach(
        self, prices: Floats, centers: Floats, penalties: Floats
    ) -> tuple[list[Column], Floats]:
        """The columns at these prices per share, and the proximal points."""
        message = Approach(prices, self.weights / self.shares, self._clock(), centers, penalties)
        found, points = zip(*self._ask(message), strict=True)
        columns = self._weighted(list(found))
        if any(point is None for point in points):
            raise CutShortError
        return columns, np.array(points)

    def test(self, x: Floats, *, is_integer: bool, is_exact: bool = False) -> Tested:
        """The expected recourse cost, and cuts in the first stage's columns if it is infinite."""
        gap = 0.0 if is_exact else self._run.upper - self._run.lower
        gap = _TEST_SHARE * gap if self._run.tolerance < _TEST_SHARE * gap < np.inf else 0.0
        replies = gather(self._run.team.ask(Test(x[self.state], is_integer, gap)), self._run)
        cuts = [
            cut._replace(slope=np.bincount(self.state, cut.slope, len(x)).astype(float))
            for own in replies
            for cut in own.cuts
        ]
        costs = [own.cost for own in replies]
        rooms = np.array([own.room for own in replies if own.room is not None])
        room = np.array([rooms[:, 0].max(axis=0), rooms[:, 1].min(axis=0)]) if len(rooms) else None
        return Tested(np.inf if np.inf in costs else sum(costs), cuts, room)

    def within(self, first: LinearProgram, room: Floats) -> LinearProgram | None:
        """The first stages that leave a test's solutions feasible. None if links are random."""
        recourse = self.scenarios.recourse.whole
        if recourse.entries.are(Kind.LINK).any():
            return None
        link, shape = recourse.link, (len(recourse.rows), first.columns)
        for sign, sides in zip((1, -1), room, strict=True):
            rows = Matrix(shape, link.rows, self.state[link.columns], sign * link.values)
            kept = merged_keys(link.rows[np.isfinite(sides[link.rows])])
            first = first.with_rows(rows.select(kept, np.arange(first.columns)), sign * sides[kept])
        return first

    def _clock(self) -> Clock:
        return Clock(self._run.seconds_left)

    def _ask(self, message: Any) -> list[Any]:
        """Each shard gets its own scenarios' rows of the tables."""
        tables = [name for name in ("prices", "weights", "centers") if name in message._fields]
        messages = {
            shard: message._replace(**{name: getattr(message, name)[a:b] for name in tables})
            for shard, (a, b) in enumerate(pairwise(self._edges))
        }
        return gather(self._run.team.ask_each(messages), self._run)

    def _weighted(self, columns: list[Column]) -> list[Column]:
        pairs = zip(require_priced(columns), self.shares.tolist(), strict=True)
        return [column._replace(bound=share * column.bound) for column, share in pairs]
