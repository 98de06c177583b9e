"""The master's side: the working basis, which is as many binding limits as x has columns (2.6).

The bases start as the L-shaped method leaves them. A box round its decision makes them feasible for
the dual, and grows until none of its sides binds.
"""

from bisect import bisect_right
from collections.abc import Callable
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np

from pardecomp.errors import CutShortError, InputError, LpError
from pardecomp.methods.factorization.bases import Bases, Basis, Limit, Rows, Survey
from pardecomp.methods.lshaped.start import solve_lshaped
from pardecomp.methods.method import Ending
from pardecomp.methods.run import Run
from pardecomp.model.arrays import Bytes, Floats, even_split
from pardecomp.model.problem import Problem
from pardecomp.model.stage import Stage
from pardecomp.model.uncertainty.outcomes import Outcomes
from pardecomp.recourse import sizing
from pardecomp.recourse.batch import Records
from pardecomp.recourse.evaluator import Evaluator
from pardecomp.results.records import Status

_FIRST, _BOX = -1, -2  # in place of a scenario: a limit of the first stage, or a side of the box
_START_GAP, _FIRST_BOX, _GROWTH, _WIDEST = 1e-4, 1e-3, 8.0, 1e6
_FEASIBLE, _SMALLEST_PIVOT, _LEEWAY = 1e-9, 1e-9, 1e-12
_PIVOTS_PER_ITERATION, _PIVOTS_PER_ROW = 20, 10


def solve_by_factorization(problem: Problem, run: Run) -> Ending:
    outcomes = problem.independent.outcomes(1)
    stage = Stage.of(problem, 1, outcomes.entries)
    numbers = outcomes.count * (stage.program.rows + 1) * (len(stage.inputs) + 8)
    if 8 * numbers > run.team.processes * sizing.physical_memory() / 2:
        raise InputError("the scenarios' bases would not fit in memory; use --samples N")

    def relay(inner: Run) -> None:
        run.prove(inner.lower)
        if inner.decision is not None:
            run.offer(inner.upper, inner.decision[: len(problem.columns_of(0))])

    rough = run.within(relay, gap=max(run.target, _START_GAP))
    rough.saved, rough.parts, rough.guess = run.saved, run.parts, run.guess
    rough.lower, rough.upper, rough.decision = run.lower, run.upper, run.decision
    status = solve_lshaped(problem, rough)
    relay(rough)
    if status not in (Status.OPTIMAL, Status.STALLED) or run.decision is None:
        return Ending(status)
    run.listener.note("The simplex method now starts from the L-shaped method's bases")
    try:
        return _Simplex(problem, stage, run.decision, run).solve()
    except CutShortError:
        return Ending(run.limit() or Status.TIME_LIMIT)
    except np.linalg.LinAlgError:
        raise LpError("a basis has become singular") from None


class _Simplex:
    def __init__(self, problem: Problem, stage: Stage, start: Floats, run: Run) -> None:
        self._run, self._center = run, start
        self._first = first = problem.first_program()
        self._inputs = np.searchsorted(problem.columns_of(0), stage.inputs)
        self._normals = np.vstack([np.eye(first.columns), first.matrix.dense()])
        self._ends = {
            1: np.append(first.lower, first.row_lower),
            -1: np.append(first.upper, first.row_upper),
        }
        self._radius = _FIRST_BOX * max(1.0, float(np.abs(start).max(initial=0.0)))
        outcomes = problem.independent.outcomes(1)
        self._most_pivots = _PIVOTS_PER_ROW * (
            outcomes.count * stage.program.rows + 10 * len(self._normals)
        )
        shards = run.options.shards or sizing.shard_count(outcomes.count * sizing.lp_work(stage))
        self._edges = edges = even_split(outcomes.count, min(shards, outcomes.count)).tolist()
        whole = replace(stage, folds=stage.folds.take(np.zeros(len(stage.folds.rows), bool)))
        path = sizing.recourse_path("auto", outcomes.count, stage.program.rows)
        bases = Bases(Evaluator(whole, outcomes.mean(), path), edges, start[self._inputs])
        self._changed: dict[int, Bytes] = {}

        def share(shard: int) -> tuple[Outcomes, dict[int, Bytes]]:
            first, stop = edges[shard : shard + 2]
            changed = {at: own for at, own in self._changed.items() if first <= at < stop}
            return outcomes.narrowed(first, stop), changed

        run.team.load(bases, share)
        slope = self._survey(start).slope
        self._binding = [Limit(_BOX, j, 1 if own >= 0 else -1) for j, own in enumerate(slope)]

    def solve(self) -> Ending:
        run = self._run
        for pivots in count(1):
            normals, floors, _ = self._rows(self._binding)
            x = np.linalg.solve(normals, floors).astype(float)
            survey = self._survey(x)
            multipliers = np.linalg.solve(normals.T, survey.slope).astype(float)
            is_boxed = np.array([own.scenario == _BOX for own in self._binding])
            leans = (multipliers[is_boxed] > _FEASIBLE * (1 + np.abs(survey.slope).max())).any()
            if survey.worst[0] > _FEASIBLE:
                self._pivot(survey.worst[1], multipliers)
            elif is_boxed.any() and (leans or self._radius < _WIDEST):
                self._radius *= _GROWTH
            elif survey.cost > run.upper + run.tolerance:
                return Ending(Status.STALLED, "the bases are no longer feasible for the dual")
            else:  # if a side of the box is left, the problem has no vertex
                run.lower, run.upper, run.decision = (
                    survey.cost,
                    survey.cost,
                    x.clip(self._first.lower, self._first.upper),
                )
                run.end_iteration(cuts=0)
                return Ending(Status.OPTIMAL, records=self._records(x, multipliers))
            if not pivots % _PIVOTS_PER_ITERATION:
                run.end_iteration(cuts=0)
                if status := run.limit():
                    return Ending(status)
            if pivots > self._most_pivots or self._radius > _WIDEST**3:
                break
        return Ending(Status.STALLED, "the simplex method goes round in circles")

    def _pivot(self, violated: Limit, multipliers: Floats) -> None:
        """Raise its multiplier, until that of a binding limit or a reduced cost reaches zero."""
        limits = [*self._binding, violated]
        normals, _, rows = self._rows(limits)
        rates = np.append(-np.linalg.solve(normals[:-1].T, normals[-1]), 1.0)
        multipliers = np.append(multipliers, 0.0)
        rooms, falls, owners = [multipliers[:-1]], [-rates[:-1]], [_FIRST]
        for scenario, own in rows.items():
            places = [at for at, limit in enumerate(limits) if limit.scenario == scenario]
            reduced, change = (
                own.reduced + multipliers[places] @ own.tableau,
                rates[places] @ own.tableau,
            )
            rooms.append(-np.sign(change) * reduced)
            falls.append(np.where(change < 0, own.may_rise, own.may_fall) * np.abs(change))
            owners.append(scenario)
        room, fall = np.concatenate(rooms).clip(min=0), np.concatenate(falls)
        if not (blocks := fall > _SMALLEST_PIVOT).any():
            raise LpError("a limit cannot be met, though a feasible decision is known")
        longest = ((room[blocks] + _LEEWAY) / fall[blocks]).min()  # Harris's rule
        chosen = int(np.where(blocks & (room <= longest * fall), fall, 0.0).argmax())
        starts = np.cumsum([0, *map(len, rooms)])
        part = bisect_right(starts, chosen) - 1
        scenario, freed = owners[part], chosen - int(starts[part])
        if scenario != _FIRST:  # the variable enters its scenario's basis, in place of a limit's
            places = [at for at, limit in enumerate(limits) if limit.scenario == scenario]
            entering, freed = freed, places[np.abs(rows[scenario].tableau[:, freed]).argmax()]
            self._changed |= self._ask(Basis.exchange, {scenario: (entering, limits[freed])})
        self._binding = limits[:freed] + limits[freed + 1 :]
        self._run.tally.pivots += 1

    def _survey(self, x: Floats) -> Survey:
        """Of both stages, and the box."""
        found: Survey = self._run.team.total(x[self._inputs], range(len(self._edges) - 1))
        slope = self._first.cost + np.bincount(self._inputs, found.slope, len(x))
        worst, sizes = found.worst, 1 + np.abs(self._normals) @ np.abs(x)
        for side, ends in self._ends.items():
            own = side * (ends - self._normals @ x) / sizes
            boxed = (side * (self._center - x) - self._radius) / (sizes[: len(x)] + self._radius)
            for kind, misses in ((_FIRST, own), (_BOX, boxed)):
                worst = max(worst, (float(misses.max()), Limit(kind, int(misses.argmax()), side)))
        return Survey(self._first.constant + float(self._first.cost @ x) + found.cost, slope, worst)

    def _rows(self, limits: list[Limit]) -> tuple[Floats, Floats, dict[int, Rows]]:
        """The limits as `normals @ x >= floors`."""
        normals, floors = np.zeros((len(limits), self._first.columns)), np.zeros(len(limits))
        places: dict[int, list[int]] = {}
        for at, (scenario, variable, side) in enumerate(limits):
            if scenario >= 0:
                places.setdefault(scenario, []).append(at)
                continue
            end = (
                self._ends[side][variable]
                if scenario == _FIRST
                else self._center[variable] - side * self._radius
            )
            normals[at], floors[at] = side * self._normals[variable], side * end
        rows = self._ask(
            Basis.rows, {s: ([limits[at] for at in own],) for s, own in places.items()}
        )
        for scenario, own in places.items():
            normals[np.ix_(np.array(own), self._inputs)], floors[own] = rows[scenario][:2]
        return normals, floors, rows

    def _records(self, x: Floats, multipliers: Floats) -> list[Records]:
        """The first stage's prices go to the run in any case."""
        binding, prices = self._binding, np.zeros(len(self._normals))
        for (scenario, variable, side), multiplier in zip(binding, multipliers, strict=True):
            if scenario == _FIRST:
                prices[variable] += side * multiplier
        self._run.duals = duals = prices[len(x) :]
        if not self._run.options.nodes:
            return []
        places = [
            [at for at, own in enumerate(binding) if own.scenario == s]
            for s in range(self._edges[-1])
        ]
        given = [(x[self._inputs], [binding[at] for at in own], multipliers[own]) for own in places]
        values, later = map(
            np.array, zip(*self._ask(Basis.solution, dict(enumerate(given))).values(), strict=True)
        )
        unknown = np.full(len(values), np.nan)
        return [Records(unknown[:1], x[None, :], duals[None, :]), Records(unknown, values, later)]

    def _ask(self, method: Callable[..., Any], given: dict[int, tuple[Any, ...]]) -> dict[int, Any]:
        by_shard: dict[int, dict[int, tuple[Any, ...]]] = {}
        for scenario in sorted(given):
            by_shard.setdefault(bisect_right(self._edges, scenario) - 1, {})[scenario] = given[
                scenario
            ]
        replies = self._run.team.ask_each({shard: (method, own) for shard, own in by_shard.items()})
        return {scenario: own for reply in replies for scenario, own in reply.items()}
