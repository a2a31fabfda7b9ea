"""Verdicts on the drafts of photos that are not open, on their way to the disk."""

import time
from collections import deque
from collections.abc import Callable

from divseg_engine.core.errors import InputError
from divseg_engine.project.labels.photo_labels import PhotoLabels
from divseg_engine.project.project import Project
from divseg_engine.project.storage.store import SaveError

Change = Callable[[PhotoLabels], PhotoLabels]

# After this long, the open photo's save gets its turn.
_TURN_SECONDS = 0.1


class Verdicts:
    """The GUI thread adds them, and the saver's thread writes them in their order."""

    def __init__(self, project: Project, give_way: Callable[[], object]) -> None:
        self.project, self._give_way = project, give_way
        self._waiting: deque[tuple[str, Change]] = deque()

    def __bool__(self) -> bool:
        return bool(self._waiting)

    def add(self, name: str, change: Change) -> None:
        self._waiting.append((name, change))

    def write_some(self, on_written: Callable[[str, str], object]) -> None:
        """`on_written` gets each name, and why its labels could not be changed, if so.

        Raises `SaveError`, and then keeps the rest for another try.
        """
        deadline = time.monotonic() + _TURN_SECONDS
        while self._waiting and time.monotonic() < deadline:
            self._give_way()
            (name, change), problem = self._waiting[0], ""
            try:
                self.project.update(name, change)
            except SaveError:
                raise
            except InputError as error:
                problem = str(error)
            self._waiting.popleft()
            on_written(name, problem)
