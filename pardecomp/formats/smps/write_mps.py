"""Writes a linear program as MPS, with every digit of its numbers."""

import math
from collections.abc import Collection, Iterator, Sequence

from pardecomp.model.program import LinearProgram

RHS_SET, RANGE_SET, BOUND_SET = "RHS", "RNG", "BND"


def record(code: str, first: str, second: str = "", *rest: str | float) -> str:
    """A data line. Short names and numbers land in the columns of the fixed format."""
    words = [word if isinstance(word, str) else number_text(word) for word in rest]
    tail = "   ".join(f"{word:<12}" for word in words)
    return f" {code:<2} {first:<8}  {second:<8}  {tail}".rstrip()


def number_text(value: float) -> str:
    if math.isinf(value):
        return "1e30" if value > 0 else "-1e30"
    return repr(float(value) + 0.0).removesuffix(".0")


def unused(name: str, columns: Collection[str]) -> str:
    """A set name that cannot be taken for a column's."""
    while name in columns:
        name += "_"
    return name


def signed_range(slack_lower: float, slack_upper: float) -> float:
    """The RANGES value that gives an E row these bounds on its slack."""
    return -slack_upper if slack_upper > 0 else -slack_lower


def mps_lines(
    program: LinearProgram,
    title: str,
    objective: str,
    rows: Sequence[str],
    columns: Sequence[str],
    *,
    maximize: bool,
    ranged: Collection[int] = (),
) -> Iterator[str]:
    """`ranged` rows are written as E rows with a range, so that the range can be random."""
    slacks = list(zip(program.slack_lower.tolist(), program.slack_upper.tolist(), strict=True))
    senses = [
        "E" if row in ranged or lower == upper else "L" if upper > 0 else "G"
        for row, (lower, upper) in enumerate(slacks)
    ]
    yield f"NAME          {title}"
    if maximize:
        yield from ("OBJSENSE", "    MAX")
    yield "ROWS"
    yield record("N", objective)
    yield from map(record, senses, rows)
    yield "COLUMNS"
    yield from _column_lines(program, objective, rows, columns)

    yield "RHS"
    rhs_set, range_set = unused(RHS_SET, columns), unused(RANGE_SET, columns)
    if program.constant:
        yield record("", rhs_set, objective, -program.constant)
    for name, value, slack in zip(rows, program.rhs.tolist(), slacks, strict=True):
        if slack == (-math.inf, math.inf):
            yield record("", rhs_set, name, math.inf)
        elif value:
            yield record("", rhs_set, name, value)
    ranges = [
        record("", range_set, name, signed_range(*slack) if sense == "E" else slack[1] - slack[0])
        for row, (name, sense, slack) in enumerate(zip(rows, senses, slacks, strict=True))
        if row in ranged or 0 < slack[1] - slack[0] < math.inf
    ]
    yield from ["RANGES", *ranges] if ranges else []
    bounds = list(_bound_lines(program, columns))
    yield from ["BOUNDS", *bounds] if bounds else []
    yield "ENDATA"


def _column_lines(
    program: LinearProgram, objective: str, rows: Sequence[str], columns: Sequence[str]
) -> Iterator[str]:
    starts, order = program.matrix.transposed.row_order()
    entry_rows, values = program.matrix.rows[order].tolist(), program.matrix.values[order].tolist()
    in_integers = False
    for column, name in enumerate(columns):
        if program.integer[column] != in_integers:
            in_integers = not in_integers
            yield record("", "MARKER", "'MARKER'", "", "'INTORG'" if in_integers else "'INTEND'")
        entries = range(starts[column], starts[column + 1])
        if program.cost[column] or not entries:
            yield record("", name, objective, program.cost[column])
        yield from (record("", name, rows[entry_rows[k]], values[k]) for k in entries)
    if in_integers:
        yield record("", "MARKER", "'MARKER'", "", "'INTEND'")


def _bound_lines(program: LinearProgram, columns: Sequence[str]) -> Iterator[str]:
    limits = program.lower.tolist(), program.upper.tolist(), program.integer.tolist()
    for name, lower, upper, is_integer in zip(columns, *limits, strict=True):
        if lower == upper:
            yield record("FX", BOUND_SET, name, lower)
            continue
        if lower == -math.inf:
            yield record("FR" if upper == math.inf else "MI", BOUND_SET, name)
        elif lower or upper < 0:
            yield record("LO", BOUND_SET, name, lower)
        if upper < math.inf:
            yield record("UP", BOUND_SET, name, upper)
        elif is_integer and lower > -math.inf:  # some readers take an unbounded integer for binary
            yield record("PL", BOUND_SET, name)
