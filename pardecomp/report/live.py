"""The log of a run on a terminal: its rows, above a line that shows where the run stands."""

import math
from typing import Self, TextIO

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from pardecomp.methods.run import LP_ACCURACY
from pardecomp.report import text
from pardecomp.report.facts import gap_text, number
from pardecomp.report.log import Log
from pardecomp.results.records import Iteration


class LiveLog(Log):
    """The bar fills as the gap closes, digit by digit, from 100% to its target."""

    def __init__(self, stream: TextIO, target: float) -> None:
        super().__init__(stream)
        self._target = min(0.1, max(target, LP_ACCURACY))
        columns = (
            SpinnerColumn(),
            BarColumn(14),
            TextColumn("{task.description}"),
            TimeElapsedColumn(),
        )
        self._progress = Progress(*columns, console=Console(file=stream), transient=True)
        self._task = self._progress.add_task("starting", total=1.0)

    def __enter__(self) -> Self:
        self._progress.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._progress.stop()
        super().__exit__(*exception)

    def write(self, line: str) -> None:
        self._progress.console.out(text.printable(line), highlight=False)

    def iteration(self, record: Iteration) -> None:
        super().iteration(record)
        digits = math.log(min(1.0, max(record.gap, self._target))) / math.log(self._target)
        bounds = f"[{number(record.lower_bound)}, {number(record.upper_bound)}]"
        description = f"{bounds} gap {gap_text(record.gap)}"
        self._progress.update(self._task, completed=digits, description=description)
