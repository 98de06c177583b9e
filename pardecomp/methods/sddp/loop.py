"""The iterations of SDDP (course notes 8.2.1), and when they stop."""

import math

import numpy as np

from pardecomp.methods.method import Ending
from pardecomp.methods.run import LP_ACCURACY
from pardecomp.methods.sddp.assessment import (
    Assessment,
    bound_from_inside,
    enumerate_states,
    simulate,
)
from pardecomp.methods.sddp.nodes import INFEASIBLE, UNBOUNDED, Solved
from pardecomp.methods.sddp.passes import Passes
from pardecomp.methods.sddp.rays import cut_off_ray, expand_bounded
from pardecomp.model.arrays import Floats, distinct
from pardecomp.model.uncertainty.statistics import Statistic
from pardecomp.recourse.sizing import FEWEST_SHARDS
from pardecomp.results.records import Status

_NODES_PER_ROUND = 400  # for each shard, once the passes have their full width
_FEWEST_PATHS, _MOST_PATHS = 2, 8  # in a forward pass: the most is for each shard
_MEMORY, _MEMORY_GROWTH = 64, 4  # trial points that select a stage's cuts, and more per iteration
_MOST_MEMORY = 2000  # for the states of a policy that can be enumerated
_FIRST_SIMULATION, _MOST_SIMULATED_NODES = 256, 2e7
_FIRST_RESIDUALS = 64  # paths, if they are judged by their residuals
_FRESH_ITERATIONS = 10
_BRANCHES_PER_PATH, _MOST_CHOICE, _CHOICE_STREAMS = 8, 8, 2**43
_PATIENCE = 15  # iterations, or a third of all if that is more
_STALL = 0.02  # the share of the wanted gap that the bound must gain in them


class Training:
    def __init__(self, passes: Passes, constant: float) -> None:
        self.passes, self.run, self._constant = passes, passes.run, constant
        saved = self.run.keep("bounds", lambda: {"lower": np.array(self._bounds)})
        self._bounds: list[float] = saved["lower"].tolist() if saved else []
        self._extra: list[Floats] = []  # trial points that an assessment has found
        self._is_enumerable, self._reached = True, 0  # and the most states that a stage then has
        self._last_lesson = 0  # the last iteration that gave a new cut
        self._test_due = 0  # the count of LPs at which the policy is next assessed
        self._stale_at = 0.0  # and the iteration, at the latest
        self._lower = Statistic.exact(-math.inf)

    @property
    def _memory(self) -> int:
        recent = _MEMORY + _MEMORY_GROWTH * len(self._bounds) + 4 * self._width
        return recent + min(2 * self._reached, _MOST_MEMORY)

    @property
    def _width(self) -> int:
        """Early cuts are soon outdated, so the passes start narrow."""
        passes, shards = self.passes, self.run.options.shards or FEWEST_SHARDS
        stages = range(1, len(passes.periods))
        nodes = max(1, passes.draws) * sum(map(passes.branches, stages)) / len(stages)
        widest = max(_FEWEST_PATHS, min(_MOST_PATHS * shards, _NODES_PER_ROUND * shards / nodes))
        return int(min(widest, 2 ** min(20, 3 + len(self._bounds) // 3)))

    def iterate(self) -> Ending:
        run = self.run
        root = self._solve_root()
        while root.verdicts[0] != INFEASIBLE:
            self._backward(self._forward())
            root = self._solve_root()
            if root.verdicts[0] == INFEASIBLE:
                break
            self._bounds.append(self._lower.mean)
            is_last = len(run.history) + 1 == run.options.max_iterations
            has_stalled = self._has_stalled()
            is_due = run.tally.solved >= self._test_due or len(self._bounds) >= self._stale_at
            if has_stalled or is_last or run.is_closed or is_due:
                self._assess(root, is_final=has_stalled)
            run.end_iteration(
                cuts=max(len(m.variances) for own in self.passes.knowledge.models for m in own)
            )
            if run.is_closed:
                return Ending(Status.CONVERGED)
            if status := run.limit():
                return Ending(status)
            if has_stalled and not self._has_blocked_paths():
                run.listener.note("The lower bound has stalled")
                return Ending(Status.STALLED)
        return Ending(Status.INFEASIBLE, self.passes.cause(0, 0, root.conflicts[0]))

    def _forward(self) -> list[Floats]:
        """The distinct states that go into each stage.

        Where a cut costs many LPs, more paths are walked, and the least known states are chosen.
        """
        passes, width, extra, self._extra = self.passes, self._width, self._extra, []
        branches = np.mean([passes.branches(t) for t in range(1, len(passes.periods))])
        paths = width * int(np.clip(branches / _BRANCHES_PER_PATH, 1, _MOST_CHOICE))
        sample = passes.fresh_sample(paths)
        states = passes.walk(paths, sample, keeps_states=True).states
        for t in range(1, len(states)) if paths > width else ():
            own = states[t][distinct(states[t])[0]]
            clocks = -np.log(sample.independent(_CHOICE_STREAMS + t, np.arange(len(own))))
            clocks /= passes.futures[t - 1][0].doubts(own)
            states[t] = own[np.sort(np.argsort(clocks)[:width])]
        for t, found in enumerate(extra):
            stride = max(1, -(-len(found) // (4 * width)))
            states[t] = np.vstack([states[t], found[len(self._bounds) % stride :: stride]])
        return [own[distinct(own)[0]] for own in states]

    def _backward(self, states: list[Floats]) -> None:
        memory = self._memory
        for t in reversed(range(1, len(states))):
            if len(states[t]):
                solved = expand_bounded(self.passes, t, states[t], memory)
                if self.passes.learn(t, states[t], solved, memory):
                    self._last_lesson = len(self._bounds)

    def _solve_root(self) -> Solved:
        """Its optimum is the lower bound, whose variance follows from its cuts' duals (4.81)."""
        run = self.run
        while (root := self.passes.root()).verdicts[0] == UNBOUNDED:
            cut_off_ray(self.passes, 0, 0, 0, self._memory)
        model = self.passes.futures[0][0].model
        if root.verdicts[0] != INFEASIBLE and model.has_cut.all():
            variance = float(root.cut_duals[0] ** 2 @ model.variances)
            self._lower = Statistic(self._constant + float(root.objectives[0]), variance, math.inf)
            run.lower = self._lower.low if self.passes.draws else max(run.lower, self._lower.mean)
            run.trial = root.values[0]
            if run.upper == math.inf:
                run.estimate(run.lower, math.inf, math.inf, root.values[0])
        return root

    def _assess(self, root: Solved, *, is_final: bool) -> None:
        """The result replaces the last one, so that it is of the policy that the user gets.

        Between assessments, training does six times their LPs.
        """
        run, before = self.run, self.run.tally.solved
        found = enumerate_states(self.passes, root) if self._is_enumerable else None
        self._is_enumerable, self._reached = (
            bool(found),
            max(map(len, found.states)) if found else 0,
        )
        passes, self._stale_at = self.passes, len(self._bounds) + _FRESH_ITERATIONS
        if found is None and any(passes.risk(t).weight for t in range(1, len(passes.periods))):
            # A simulated mean says nothing of a nested risk, and a hull needs convexity and an end.
            if passes.is_cyclic or any(p.stage.program.integer.any() for p in passes.periods[1:]):
                self._test_due, self._stale_at = 2**63, math.inf
                return
            found = bound_from_inside(passes, root)
        found = found or self._simulate(is_final)
        cost, self._extra = found.cost._replace(mean=self._constant + found.cost.mean), found.states
        is_noisy = cost.margin() > 0 or self.passes.draws  # then the two may cross
        high = max(cost.mean, self._lower.mean) + cost.margin() if is_noisy else cost.mean
        run.estimate(run.lower, high, cost.mean, root.values[0])
        self._test_due = run.tally.solved + 6 * (run.tally.solved - before)

    def _simulate(self, is_final: bool) -> Assessment:
        """Grow the simulation while its noise is all that keeps the gap open (8.6).

        Until the bound stalls, it may cost no more than a third of the work so far.
        """
        run, passes = self.run, self.passes
        nodes = sum(map(passes.branches, range(len(passes.periods))))
        most = min(_MOST_SIMULATED_NODES, math.inf if is_final else run.tally.solved / 3) / nodes
        paths = _FIRST_SIMULATION if passes.draws else _FIRST_RESIDUALS
        found = simulate(passes, paths)
        while math.isfinite(cost := self._constant + found.cost.mean):
            tolerance, margin = run.target * run.scale_at(cost), found.cost.margin()
            room = tolerance - max(0.0, cost - run.lower)
            hope = max(room, min(room + margin, tolerance) / 2) if is_final else room
            needed = 1.5 * paths * (margin / hope) ** 2 if hope > 0 else math.inf
            if margin <= room or needed > most:
                break
            paths = math.ceil(max(2 * paths, min(needed, 16 * paths)))
            found = simulate(self.passes, paths)
        return found

    def _has_stalled(self) -> bool:
        window = max(_PATIENCE, len(self._bounds) // 3)
        if len(self._bounds) <= window or not math.isfinite(self._bounds[-1]):
            return len(self._bounds) > 100 * _PATIENCE
        if self._is_enumerable and len(self._bounds) < min(
            self._last_lesson + window, 20 * _PATIENCE
        ):
            return False
        gain = max(self._bounds[-window:]) - max(self._bounds[:-window])
        share = _STALL * self.run.target * (not self._is_enumerable)
        return gain <= max(share, LP_ACCURACY / 10) * self.run.scale_at(self._bounds[-1])

    def _has_blocked_paths(self) -> bool:
        """Whether the last assessment met an infeasible node that cuts may yet prevent."""
        is_blocked = self.run.upper == math.inf and any(map(len, self._extra))
        return is_blocked and len(self._bounds) < 100 * _PATIENCE
