"""The log of a run: fixed-width rows, as suits a file."""

from typing import Self, TextIO

from pardecomp.methods.run import Listener
from pardecomp.model.problem import Problem
from pardecomp.model.summary import summarize
from pardecomp.report import text
from pardecomp.report.facts import gap_text, number
from pardecomp.results.records import Iteration, Result
from pardecomp.version import __version__

_ROW = "{:>9} {:>17} {:>17} {:>8} {:>7} {:>13} {:>8}"
_HEADER = _ROW.format("iteration", "lower bound", "upper bound", "gap", "cuts", "LPs", "seconds")
_EVERY_ROW_UNTIL = 20
_ROW_SECONDS = 1.0


class Log(Listener):
    """Writes the first iterations, then one a second, and the last. Without a stream, nothing."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream
        self._written: Iteration | None = None
        self._latest: Iteration | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._latest and self._latest is not self._written:
            self._write_row(self._latest)

    def write(self, line: str) -> None:
        if self._stream:
            print(text.printable(line), file=self._stream, flush=True)

    def introduce(self, problem: Problem) -> None:
        if not self._stream:
            return
        summary = summarize(problem)
        self.write(f"pardecomp {__version__}")
        self.write(text.headline(summary))
        if sample := problem.sample:
            self.write(f"This is a sample (seed {sample.seed}): the bounds are on its own optimum")
        self.write(text.extensive_line(summary))
        self.write(text.ranges_line(summary))

    def note(self, text: str) -> None:
        self.write(text)

    def iteration(self, record: Iteration) -> None:
        self._latest = record
        if not self._written:
            self.write("\n" + _HEADER)
        elif not self._is_due(record, self._written):
            return
        self._write_row(record)

    def conclude(self, result: Result) -> None:
        self.write("\n" + "\n".join(text.work_lines(result)) + "\n")

    def _is_due(self, record: Iteration, written: Iteration) -> bool:
        return (
            record.iteration <= _EVERY_ROW_UNTIL or record.seconds - written.seconds >= _ROW_SECONDS
        )

    def _write_row(self, record: Iteration) -> None:
        self._written = record
        bounds = number(record.lower_bound), number(record.upper_bound)
        work = record.cuts, f"{record.lps:,}", f"{record.seconds:.2f}"
        self.write(_ROW.format(record.iteration, *bounds, gap_text(record.gap), *work))
