"""Rules of thumb that size a method to its problem. They rest on counts, and never on a clock."""

import math
import os

from pardecomp.model.stage import Stage
from pardecomp.recourse.kernel.shelf import strides

MAX_LPS = 100_000_000
"""The most LPs that one pass over a problem may hold."""

FEWEST_SHARDS, _MANY_SHARDS, _MOST_SHARDS = 8, 256, 4096
MOST_SHARDS_IN_FORMAT_1 = 256
"""Those checkpoints do not say how many shards their cuts belong to, so the rule is followed."""

_SHARD_WORK = 1.2e7
_FEW_ROWS, _LARGE = 20, 1000
_SHELF_BYTES = 2**28  # over all workers
_FEW_LPS = 16  # HiGHS takes these sooner than the kernel can load, let alone compile


def is_large(stage: Stage) -> bool:
    """Whether its LP takes so many pivots that each is worth choosing with care."""
    return stage.program.rows - len(stage.folds.rows) >= _LARGE


def lp_work(stage: Stage) -> float:
    """A measure of one solve's cost. An LP's pivots grow with about the root of its size."""
    program = stage.program
    size = 1 + program.rows + program.columns + len(program.matrix.values) + len(stage.entries)
    return math.pow(size, 1.5)


def shelf_room(stage: Stage, lps: int) -> int:
    """For each of so many LPs' factors; none if they are trivial or would take too much memory."""
    rows, columns = stage.program.rows, stage.program.columns
    room = int(rows * (2 + 2 * len(stage.program.matrix.values) / max(columns, 1)))
    indices, numbers = strides(rows, columns, room)
    fits = lps * (4 * indices + 8 * numbers) <= _SHELF_BYTES
    return room if fits and rows >= _FEW_ROWS and not is_large(stage) else 0


def shard_count(work: float) -> int:
    """Shards grow as well as multiply while they are short, and again once they are many."""
    short = work / _SHARD_WORK
    wanted = min(short, _MANY_SHARDS * (short / _MANY_SHARDS) ** 0.7)
    return power_of_two(
        max(min(math.sqrt(work) / 500, _MANY_SHARDS), wanted), FEWEST_SHARDS, _MOST_SHARDS
    )


def power_of_two(wanted: float, least: int, most: float) -> int:
    return int(2 ** round(math.log2(min(most, max(least, wanted)))))


def recourse_path(asked: str, lps: int, rows: int) -> str:
    return "highs" if asked == "auto" and lps <= _FEW_LPS and rows < _LARGE else asked


def physical_memory() -> float:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):
        return math.inf
