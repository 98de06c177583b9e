"""What can go wrong, sorted by whose fault it is."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

_SHOWN_ROWS = 8


class InputError(ValueError):
    """A file, model or option that cannot be used. The message says where and why."""


class SolverError(RuntimeError):
    """A failure that is not the input's fault, such as an LP that no retry could solve."""


class LpError(SolverError):
    """One LP has failed. What was proved before still holds."""

    place = 0


class CutShortError(Exception):
    """Work was abandoned, because time ran out or the run was interrupted."""


class InputWarning(UserWarning):
    """Input that is usable as written, but may not be what its author meant."""


def rows_text(names: Sequence[str]) -> str:
    more = f" and {len(names) - _SHOWN_ROWS} more" * (len(names) > _SHOWN_ROWS)
    return f"the row{'s' * (len(names) > 1)} {', '.join(names[:_SHOWN_ROWS])}{more}"


def suggestion(word: str, known: Iterable[str]) -> str:
    """A hint at the known word nearest to a misspelt one, to append to a message."""
    import difflib

    by_folded = {name.casefold(): name for name in known}
    nearest = difflib.get_close_matches(word.casefold(), by_folded, n=1)
    return f"; did you mean {by_folded[nearest[0]]!r}?" if nearest else ""


@contextmanager
def naming(node: Callable[[int], str]) -> Iterator[None]:
    """Says which node an `LpError` is of, given its place in the batch."""
    try:
        yield
    except LpError as error:
        raise LpError(f"{node(error.place)}: {error}") from None
