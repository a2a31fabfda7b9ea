"""Undo and redo over immutable states."""

from collections import deque
from typing import Generic, TypeVar

T = TypeVar("T")

UNDO_STEPS = 500


class History(Generic[T]):
    """States share all that did not change, so a step costs only what its gesture added."""

    def __init__(self, state: T) -> None:
        # Setting this changes the latest step, and makes no new one.
        self.state = state
        self.past: deque[T] = deque(maxlen=UNDO_STEPS)
        self.future: list[T] = []

    def push(self, state: T) -> None:
        self.past.append(self.state)
        self.future.clear()
        self.state = state

    def undo(self) -> None:
        self.future.append(self.state)
        self.state = self.past.pop()

    def redo(self) -> None:
        self.past.append(self.state)
        self.state = self.future.pop()
