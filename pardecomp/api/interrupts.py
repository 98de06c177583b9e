"""Turns Ctrl-C and SIGTERM into a request to stop, so that a run can return what it has."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any, Self

from pardecomp.errors import CutShortError
from pardecomp.parallel.launcher import SAVE_SIGNALS

_REPEAT_SECONDS = 0.5  # a launcher may pass one signal on twice


class Interrupts:
    """While this is entered, a first signal sets `received`, and a second Ctrl-C raises.

    With `saves`, SIGUSR1 asks for a checkpoint and stops nothing.
    """

    def __init__(self, *, saves: bool = False) -> None:
        self._numbers = [signal.SIGINT, signal.SIGTERM, *SAVE_SIGNALS * saves]
        self._should_save = self._is_eager = False
        self.received: int | None = None
        self._first_at = 0.0
        self._previous: dict[int, Any] = {}

    def __call__(self) -> bool:
        return self.received is not None

    def request(self) -> None:
        """As if Ctrl-C had been pressed once."""
        self.received, self._first_at = self.received or signal.SIGINT, time.monotonic()

    @contextmanager
    def at_once(self) -> Iterator[None]:
        """Within this there is nothing to return, so a signal raises `CutShortError` at once."""
        try:
            self._is_eager = True
            yield
        except KeyboardInterrupt:
            raise CutShortError from None
        finally:
            self._is_eager = False

    def take_request_to_save(self) -> bool:
        asked, self._should_save = self._should_save, False
        return asked

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in self._numbers:
                if signal.getsignal(number) is not None:
                    self._previous[number] = signal.signal(number, self._handle)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)

    def _handle(self, number: int, _: FrameType | None) -> None:
        if number in SAVE_SIGNALS:
            self._should_save = True
        elif self.received is None:
            self.received, self._first_at = number, time.monotonic()
            if self._is_eager:
                raise KeyboardInterrupt  # which passes the user's own `except Exception`
        elif number == signal.SIGINT and time.monotonic() - self._first_at > _REPEAT_SECONDS:
            raise KeyboardInterrupt
