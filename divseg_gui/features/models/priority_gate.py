"""Lets a stroke have the cores: a photo's preparation pauses for it, and loses no work."""

import threading
import time

from divseg_engine.core.tasks import CancelToken, cancel_flag
from divseg_gui.core.change_batch import FrameGate

# So that paused work still gets on, and cannot hold a lock for ever that the stroke needs.
LONGEST_PAUSE_SECONDS = 3.0
_LOOK_SECONDS = 0.02  # between two looks at whether paused work was cancelled


class RightOfWay:
    def __init__(self, gate: FrameGate, lesser: "RightOfWay | None" = None) -> None:
        """Each claim also holds on the `lesser` way."""
        self._gate, self._lesser = gate, lesser
        self._claims: set[str] = set()
        self._is_free = threading.Event()
        self._is_free.set()

    def claim(self, reason: str, holds: bool) -> None:
        """Call it on the GUI thread. Work pauses while any reason holds."""
        (self._claims.add if holds else self._claims.discard)(reason)
        (self._is_free.clear if self._claims else self._is_free.set)()
        if self._lesser:
            self._lesser.claim(reason, holds)

    def yielding(self, cancel: CancelToken) -> CancelToken:
        """The same token, but work pauses wherever it asks whether it is cancelled."""
        return _YieldingToken(cancel, self._is_free, self._gate)


class _YieldingToken(CancelToken):
    def __init__(self, cancel: CancelToken, is_free: threading.Event, gate: FrameGate) -> None:
        self._flag, self._is_free, self._gate = cancel_flag(cancel), is_free, gate

    @property
    def cancelled(self) -> bool:
        self._gate.wait()
        deadline = time.monotonic() + LONGEST_PAUSE_SECONDS
        while not (super().cancelled or self._is_free.wait(_LOOK_SECONDS)):
            if time.monotonic() > deadline:
                break
        return super().cancelled
