"""Lets whoever runs a thread end the long work that is done on it, however deep down that is."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_WATCH: ContextVar[Callable[[], bool]] = ContextVar("watch", default=bool)


@contextmanager
def stopping_when(condition: Callable[[], bool]) -> Iterator[None]:
    token = _WATCH.set(condition)
    try:
        yield
    finally:
        _WATCH.reset(token)


def should_stop() -> bool:
    return _WATCH.get()()
