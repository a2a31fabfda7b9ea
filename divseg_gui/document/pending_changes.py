"""Changes to the labels of photos that are not open, waiting to be written."""

from collections import deque
from collections.abc import Callable

from divseg_engine.core.errors import InputError
from divseg_engine.project.labels.photo_labels import PhotoLabels
from divseg_engine.project.project import LabelProject
from divseg_engine.project.transaction import Transaction

Change = Callable[[PhotoLabels], PhotoLabels]
# Gives a photo's change by its name, so that an edit of thousands need not make them all at once.
ChangeOf = Callable[[str], Change]


class PendingChanges:
    """A queue that the GUI thread fills, and the saver's thread writes in order."""

    def __init__(self, project: LabelProject, wait_for_paint: Callable[[], object]) -> None:
        self.project, self._wait_for_paint = project, wait_for_paint
        self._queue: deque[tuple[list[str], ChangeOf]] = deque()

    def __bool__(self) -> bool:
        return bool(self._queue)

    def add(self, names: list[str], change_of: ChangeOf) -> None:
        """Queue one command, which changes each of these photos."""
        self._queue.append((names, change_of))

    def write_next(self, on_written: Callable[[dict[str, str]], object]) -> None:
        """Write the oldest command as one transaction.

        `on_written` gets the photos' names, each with the reason if its labels were not changed.
        Raises `SaveError`, and then keeps the command for another try.
        """

        def work(transaction: Transaction) -> dict[str, str]:
            names, change_of = self._queue[0]
            problems = dict.fromkeys(names, "")
            for name in names:
                self._wait_for_paint()
                try:
                    transaction.update(name, change_of(name))
                except InputError as error:
                    problems[name] = str(error)
            return problems

        if self._queue:
            problems = self.project.transact(work, "changes to many photos are being saved")
            self._queue.popleft()
            on_written(problems)
