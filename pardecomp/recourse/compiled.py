"""Drives the kernel over a batch, and chooses its tactics from the work they took before."""

from collections.abc import Callable

import numpy as np

from pardecomp.errors import CutShortError
from pardecomp.lp.stopping import should_stop
from pardecomp.model.arrays import Bytes, Floats
from pardecomp.model.entries import Kind
from pardecomp.model.stage import Stage
from pardecomp.recourse.batch import Batch, Evaluation, Records
from pardecomp.recourse.engine import LoadedEngine
from pardecomp.recourse.kernel import sweep as words
from pardecomp.recourse.kernel.pivot import INFEASIBLE, OPTIMAL, PAUSED
from pardecomp.recourse.kernel.shelf import new_shelf
from pardecomp.recourse.kernel.sweep import Nodes, sweep
from pardecomp.recourse.kernel.tableau import PIVOTS, WORK
from pardecomp.recourse.native.interface import Packed
from pardecomp.recourse.native.loader import NativeFunction

SWEEP = NativeFunction(
    sweep, "recourse/kernel/*.py", "lp/basis.py", "lp/steepness.py", "model/entries.py"
)

_PIVOTS_PER_ROW = 10  # after these, the LP is left to HiGHS
_FORGETTING = 0.7  # makes an unused start look better each time, until it is tried again
_NO_RECORDS = Records(np.zeros(0), np.zeros(0), np.zeros(0))


def has_kernel(path: str) -> bool:
    """`auto` does without it while it is compiled. A path that was asked for waits."""
    return path not in ("highs", "dual") and SWEEP.is_ready(waits=path != "auto")


def load_kernel(path: str, tell: Callable[[str], None]) -> None:
    """The master calls this first, so that the user hears of a compilation."""
    if path != "highs" and not SWEEP.is_ready() and not SWEEP.failure:
        meanwhile = ", and HiGHS does its work meanwhile" * (path == "auto")
        tell(f"The kernel is being compiled for this machine; this happens only once{meanwhile}")
        has_kernel(path)


def preload_kernel() -> None:
    """For a worker that waits while the master reads."""
    SWEEP.is_ready(may_compile=False)


class Sweep:
    """One evaluation of a batch. It pauses at every node that the kernel cannot settle."""

    def __init__(
        self,
        loaded: LoadedEngine,
        stage: Stage,
        path: str,
        batch: Batch,
        states: Floats,
        evaluation: Evaluation,
        most_nodes: int = 0,
    ) -> None:
        """With `most_nodes`, each node is a MIP for which branch and bound may take so many."""
        self._loaded, self._batch, self._evaluation = loaded, batch, evaluation
        self._adaptive = path == "auto"
        self._control, habits = loaded.control, batch.habits
        self._words = control = self._control.record.words
        control[:], control[words.MOST_NODES] = 0, most_nodes
        is_large = loaded.engine.tableau.is_large
        control[words.FROM_OWN_BASIS] = is_large or habits.work_from_own < habits.work_from_others
        control[words.RECORDING] = evaluation.records is not None
        if evaluation.records is None and self._should_bunch(path):
            control[words.SLOTS] = loaded.engine.pool.slots
            control[words.SIFTING] = path != "bunching" and batch.groups < batch.nodes
        if control[words.SIFTING] and batch.continues is None:
            batch.continues, batch.packed = _continuations(stage, batch.values), None
        loaded.engine.tableau.counters[:] = 0

        self._nodes = self._packed_nodes(states)

    def advance(self, node: int, group: int) -> tuple[int, int, Floats | None]:
        """Go on from here. Returns where it paused, and a ray if it claims infeasibility there."""
        control = self._words
        control[words.NODE], control[words.GROUP] = node, group
        counters, most_pivots = self._loaded.engine.tableau.counters, 0
        while (verdict := SWEEP(self._loaded.packed, self._nodes, self._control)) == PAUSED:
            if should_stop():
                raise CutShortError
            if control[words.PAUSES] == 1:
                most_pivots = counters[PIVOTS] + _PIVOTS_PER_ROW * len(self._loaded.kept)
            elif counters[PIVOTS] > most_pivots:
                control[words.PAUSES] = 0
                break
        ray = None
        if verdict == INFEASIBLE:
            ray = self._loaded.engine.tableau.inverse_row.value[: len(self._loaded.kept)]
            ray = ray * self._loaded.row_scale[: len(ray)]
        stop = self._batch.nodes if verdict == OPTIMAL else int(control[words.NODE])
        return stop, int(control[words.GROUP]), ray

    def finish(self) -> None:
        control, found, tally = self._words.tolist(), self._evaluation, self._evaluation.tally
        if self._nodes is self._batch.packed:
            found.objectives, found.slopes = found.objectives.copy(), found.slopes.copy()
        counters = self._loaded.engine.tableau.counters.tolist()
        tally.sifted += control[words.SIFTED]
        tally.bunched += control[words.BUNCHED]
        tally.trickled += control[words.TRICKLED]
        tally.pivots += counters[PIVOTS]

        habits, trickled = self._batch.habits, control[words.TRICKLED]
        if trickled and not (self._evaluation.feasibility_cuts or control[words.MOST_NODES]):
            work = counters[WORK] / trickled
            if control[words.FROM_OWN_BASIS]:
                habits.work_from_own = work
            else:
                habits.work_from_others = work
                habits.work_from_own *= _FORGETTING
        if self._adaptive and control[words.SLOTS] and tally.sifted + tally.bunched < trickled:
            habits.pool_failures += 1
            habits.pool_rest = 3**habits.pool_failures

    def _should_bunch(self, path: str) -> bool:
        if not self._adaptive:
            return path != "trickling"
        habits = self._batch.habits
        habits.pool_rest -= 1
        return habits.pool_rest < 0 and self._batch.nodes > 4 * self._loaded.engine.pool.varying

    def _packed_nodes(self, states: Floats) -> Packed:
        """A batch keeps them for its next evaluation, as packing takes a few LPs' time."""
        batch, evaluation = self._batch, self._evaluation
        if evaluation.records or states.ndim > 1:
            return Packed(self._node_arrays(states))
        if batch.packed is None:
            batch.packed = Packed(self._node_arrays(states.copy()))
        nodes: Nodes = batch.packed.record
        nodes.states[:], nodes.objectives[:], nodes.slopes[:] = states, 0.0, 0.0
        evaluation.objectives = nodes.objectives
        evaluation.slopes = nodes.slopes.reshape(evaluation.slopes.shape)
        return batch.packed

    def _node_arrays(self, states: Floats) -> Nodes:
        batch, evaluation = self._batch, self._evaluation
        records = evaluation.records or _NO_RECORDS
        if batch.shelf is None:
            rows, columns, *_ = self._loaded.engine.lp.matrix
            batch.shelf = new_shelf(batch.nodes, rows, columns, batch.shelf_room)
        return Nodes(
            groups=batch.groups,
            outcomes=len(batch.probabilities),
            state_stride=0 if states.ndim == 1 else states.shape[1],
            group_start=batch.group_starts,
            probabilities=batch.probabilities,
            values=batch.values.ravel(),
            continues=batch.has_basis[:0] if batch.continues is None else batch.continues,
            states=states.ravel(),
            bases=batch.bases.ravel(),
            has_basis=batch.has_basis,
            shelf=batch.shelf,
            slot_hint=batch.slot_hints,
            last_basis=batch.last_basis,
            home_basis=batch.home_basis,
            trials=batch.habits.trials,
            objectives=evaluation.objectives,
            slopes=evaluation.slopes.ravel(),
            node_objectives=records.objectives,
            node_values=records.values.ravel(),
            node_duals=records.duals.ravel(),
        )


def _continuations(stage: Stage, values: Floats) -> Bytes:
    """Which outcomes differ from the one before only in a last entry that is a right-hand side."""
    continues = np.zeros(len(values) + 1, np.int8)
    if len(stage.entries) and stage.entries.kinds[-1] == Kind.RHS:
        same = np.ones(len(values) - 1, bool)
        for column in values.T[-2::-1]:
            same &= column[1:] == column[:-1]
            if not same.any():
                break
        continues[1:-1] = same
    return continues
