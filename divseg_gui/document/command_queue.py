"""The steps that a quick hand gives before the proposals are there."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from PySide6.QtCore import QObject, Signal


@dataclass(frozen=True)
class Step:
    run: Callable[[], object]
    # It does no harm if an earlier step was left out: a stroke, say, but not Accept or Undo.
    stands_alone: bool


class Backlog(QObject):
    """True while it has steps that are not yet done."""

    changed = Signal()

    def __init__(self, must_wait: Callable[[], bool], parent: QObject) -> None:
        super().__init__(parent)
        self._must_wait = must_wait
        self._steps: deque[Step] = deque()
        self._is_running = False

    def __bool__(self) -> bool:
        return bool(self._steps)

    def add(self, step: Step) -> None:
        self._steps.append(step)
        self.changed.emit()

    def catch_up(self) -> None:
        """Carry out the steps, until one has asked for new proposals."""
        self._run_while(lambda: not self._must_wait())

    def salvage(self) -> int:
        """Carry out, with no proposals, the steps that stand alone. Returns how many did not."""
        count = len(self._steps)
        self._steps = deque(step for step in self._steps if step.stands_alone)
        skipped = count - len(self._steps)
        self._run_while(lambda: True)
        return skipped

    def _run_while(self, may_run: Callable[[], bool]) -> None:
        if self._is_running:
            return  # The step that caused this call has to end before the next begins.
        self._is_running = True
        try:
            while self._steps and may_run():
                self._steps.popleft().run()
        except Exception:
            # The error is reported, and the later steps must not stay behind it.
            self._is_running = False
            self._run_while(may_run)
            raise
        finally:
            self._is_running = False
            self.changed.emit()
