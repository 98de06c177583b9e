"""What can go wrong, sorted by whose fault it is."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

_SHOWN = 8  # names in a message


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


def listing(names: Sequence[str]) -> str:
    more = f" and {len(names) - _SHOWN} more" * (len(names) > _SHOWN)
    return ", ".join(names[:_SHOWN]) + more


def rows_text(names: Sequence[str]) -> str:
    return f"the row{'s' * (len(names) > 1)} {listing(names)}"


def suggestion(word: str, known: Iterable[str], likeness: float = 0.6) -> str:
    """A hint at the known word nearest to a misspelt one, to append to a message."""
    import difflib

    by_folded = {name.casefold(): name for name in known}
    nearest = difflib.get_close_matches(word.casefold(), by_folded, 1, likeness)
    return f"; did you mean {by_folded[nearest[0]]!r}?" if nearest else ""


@contextmanager
def within(place: str) -> Iterator[None]:
    """Puts the place before the message of an `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


@contextmanager
def naming(node: Callable[[int], str]) -> Iterator[None]:
    """Says which node an `LpError` is of, given its place in the batch."""
    try:
        yield
    except LpError as error:
        raise LpError(f"{node(error.place)}: {error}") from None
