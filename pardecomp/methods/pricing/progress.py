"""When a method that need not close its gap should give up."""

import math

from pardecomp.methods.pricing.fan import Fan
from pardecomp.methods.run import Run
from pardecomp.results.records import Status

_PATIENCE, _INTEGER_PATIENCE = 200, 25  # iterations
_LEAST_GAIN = 0.02  # the share of the gap that they must close


class Progress:
    def __init__(self, run: Run, fan: Fan) -> None:
        self._run, self._gaps = run, list[float]()
        self._patience = _INTEGER_PATIENCE if fan.has_integers else _PATIENCE

    def end_iteration(self) -> Status | None:
        run, gaps = self._run, self._gaps
        run.end_iteration(cuts=0)
        gaps.append(run.upper - run.lower)
        if status := run.reason_to_stop():
            return status
        before = gaps[-self._patience] if len(gaps) >= self._patience else math.nan
        if not gaps[-1] >= (1 - _LEAST_GAIN) * before:
            return None
        if math.isinf(run.lower):
            run.listener.note("No bound was found; --method nested tells if the problem has one")
        return Status.STALLED
