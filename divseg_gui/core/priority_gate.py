"""Pauses background work while more urgent work needs the cores. It loses nothing."""

import threading
import time

from divseg_engine.core.tasks import CancelToken, cancel_flag
from divseg_gui.core.change_batch import FrameGate

# A pause ends after this long, so that the work still advances, and cannot hold for ever a lock
# that the stroke needs.
LONGEST_PAUSE_SECONDS = 3.0
# Paused work checks this often whether it was cancelled.
_POLL_SECONDS = 0.02


class PriorityGate:
    """Background work waits at this gate while more urgent work keeps it closed.

    Closing it also closes the gate of `lower_priority`.
    """

    def __init__(self, frames: FrameGate, lower_priority: "PriorityGate | None" = None) -> None:
        self._frames, self._lower_priority = frames, lower_priority
        self._reasons: set[str] = set()
        self._is_open = threading.Event()
        self._is_open.set()

    def set_closed(self, reason: str, closed: bool) -> None:
        """Add or remove a reason to keep the gate closed. Call this on the GUI thread."""
        (self._reasons.add if closed else self._reasons.discard)(reason)
        (self._is_open.clear if self._reasons else self._is_open.set)()
        if self._lower_priority:
            self._lower_priority.set_closed(reason, closed)

    def pausing(self, cancel: CancelToken, after_seconds: float = 0) -> CancelToken:
        """Return a token like `cancel` that waits at the gate whenever the work checks it.

        Work that ends within `after_seconds` from now never waits.
        """
        return _PausingToken(cancel, self._is_open, self._frames, time.monotonic() + after_seconds)


class _PausingToken(CancelToken):
    def __init__(
        self, cancel: CancelToken, is_open: threading.Event, frames: FrameGate, start: float
    ) -> None:
        self._start = start
        self._flag, self._is_open, self._frames = cancel_flag(cancel), is_open, frames

    @property
    def cancelled(self) -> bool:
        if time.monotonic() < self._start:
            return super().cancelled
        self._frames.wait()
        deadline = time.monotonic() + LONGEST_PAUSE_SECONDS
        while not (super().cancelled or self._is_open.wait(_POLL_SECONDS)):
            if time.monotonic() > deadline:
                break
        return super().cancelled
