"""Keeps the user's commands in order while some of them wait for proposals."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from PySide6.QtCore import QObject, Signal

from divseg_engine.core.report import counted


@dataclass(frozen=True)
class QueuedCommand:
    run: Callable[[], object]
    # Whether it can run although an earlier command was skipped. A stroke can, but Accept and Undo
    # cannot.
    is_independent: bool


class CommandQueue(QObject):
    """A first-in, first-out queue of commands.

    The proposer sets `must_wait`. It calls `catch_up` after a solve, or `stop_waiting` if that
    failed.
    """

    changed = Signal()
    steps_skipped = Signal(str)  # a message for the user

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.must_wait: Callable[[], bool] = lambda: False
        self._commands: deque[QueuedCommand] = deque()
        self._is_running = self._is_held = False

    @property
    def has_backlog(self) -> bool:
        """Return whether commands wait or run on a worker, and so are in no document yet."""
        return bool(self._commands) or self._is_held

    def run_when_solved(self, command: Callable[[], object]) -> None:
        """Run a command that needs the proposals: now, or as soon as they are there."""
        if self.must_wait() or self.has_backlog:
            self._add(QueuedCommand(command, is_independent=False))
        else:
            command()

    def run_in_order(self, command: Callable[[], object], *, is_independent: bool = True) -> None:
        """Run a command now, or after the earlier ones if those still wait."""
        if self.has_backlog:
            self._add(QueuedCommand(command, is_independent))
        else:
            command()

    def run_next(self, command: Callable[[], object]) -> None:
        """Put a command before all that wait, as the next to run after `release`."""
        self._commands.appendleft(QueuedCommand(command, is_independent=False))

    def hold(self) -> None:
        """Keep later commands waiting until `release`, because this one goes on on a worker."""
        self._is_held = True
        self.changed.emit()

    def release(self) -> None:
        self._is_held = False
        self.catch_up()

    def catch_up(self) -> None:
        """Run the queued commands, until one of them starts a new solve."""
        self._run_while(lambda: not self.must_wait())

    def stop_waiting(self) -> None:
        """Run the commands that need no proposals, so that no stroke is lost. Report the rest."""
        count, self._is_held = len(self._commands), False
        self._commands = deque(each for each in self._commands if each.is_independent)
        skipped = count - len(self._commands)
        self._run_while(lambda: True)
        if skipped:
            self.steps_skipped.emit(
                f"There were no proposals, so {counted(skipped, 'step')} that needed them, such as "
                "a pick or Accept, could not be carried out. Your strokes are kept."
            )

    def _add(self, command: QueuedCommand) -> None:
        self._commands.append(command)
        self.changed.emit()

    def _run_while(self, may_run: Callable[[], bool]) -> None:
        if self._is_running:
            return  # The command that caused this call has to end before the next begins.
        self._is_running = True
        try:
            while self._commands and not self._is_held and may_run():
                self._commands.popleft().run()
        except Exception:
            # The later commands must still run. The error is raised afterwards.
            self._is_running = False
            self._run_while(may_run)
            raise
        finally:
            self._is_running = False
            self.changed.emit()
