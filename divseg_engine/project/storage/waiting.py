"""Telling the user why a writer waits for the labels' lock, and letting them give up.

Almost any call may have to wait, so the listener is set for a whole thread and not passed along.
"""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

# A save of one photo holds the lock for less than this, and is not worth a message.
QUIET_SECONDS = 1.0


@dataclass(frozen=True)
class Listener:
    # Gets a sentence when a wait has grown long or its cause changes, and None when it ends.
    tell: Callable[[str | None], object]
    # Called many times a second during a wait. It may raise to give up.
    check: Callable[[], object] = lambda: None


def _log(reason: str | None) -> None:
    if reason:
        logging.getLogger("divseg").warning(reason)


_LOGGER = Listener(_log)
_listener = ContextVar("listener", default=_LOGGER)


def current_listener() -> Listener:
    return _listener.get()


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Report this thread's waits to `listener`. Without one they go to Python's log."""
    before = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(before)
