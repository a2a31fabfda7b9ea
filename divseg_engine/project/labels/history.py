"""Undo and redo over immutable states."""

from collections import deque
from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")

UNDO_STEPS = 500


class History(Generic[T]):
    """The undo and redo stacks of one editor.

    States share all that did not change, so a step only costs the memory of what it added.
    """

    def __init__(self, state: T) -> None:
        # Setting this changes the latest step, and makes no new one.
        self.state = state
        # Each state, with how many of the amendments it has had.
        self.past: deque[tuple[T, int]] = deque(maxlen=UNDO_STEPS)
        self.future: list[tuple[T, int]] = []
        # How many steps lead to `state`, also those that are too old to undo.
        self.position = 0
        self._amendments: list[Callable[[T], T]] = []

    def push(self, state: T) -> None:
        self.past.append(self._entry())
        self.future.clear()
        self.position += 1
        self.state = state

    def undo(self) -> None:
        self.future.append(self._entry())
        self.position -= 1
        self._enter(*self.past.pop())

    def redo(self) -> None:
        self.past.append(self._entry())
        self.position += 1
        self._enter(*self.future.pop())

    def amend(self, change: Callable[[T], T]) -> None:
        """Apply a change to every state, without adding an undo step.

        The other states get the change when undo or redo returns to them.
        """
        if self.past or self.future:
            self._amendments.append(change)
        self.state = change(self.state)

    def _entry(self) -> tuple[T, int]:
        return self.state, len(self._amendments)

    def _enter(self, state: T, amended: int) -> None:
        for change in self._amendments[amended:]:
            state = change(state)
        self.state = state
