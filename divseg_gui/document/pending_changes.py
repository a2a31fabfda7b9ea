"""Verdicts on the drafts of photos that are not open, on their way to the disk."""

from collections import deque
from collections.abc import Callable

from divseg_engine.core.errors import InputError
from divseg_engine.project.labels.photo_labels import PhotoLabels
from divseg_engine.project.project import Project
from divseg_engine.project.transaction import Transaction

Change = Callable[[PhotoLabels], PhotoLabels]


class Verdicts:
    """The GUI thread adds them, and the saver's thread writes them in their order."""

    def __init__(self, project: Project, give_way: Callable[[], object]) -> None:
        self.project, self._give_way = project, give_way
        self._waiting: deque[dict[str, Change]] = deque()

    def __bool__(self) -> bool:
        return bool(self._waiting)

    def add(self, changes: dict[str, Change]) -> None:
        """Queue one verdict, as its change to each photo."""
        self._waiting.append(changes)

    def write_next(self, on_written: Callable[[str, str], object]) -> None:
        """Write the oldest verdict as one transaction.

        `on_written` gets each photo's name, and the reason if its labels could not be changed.
        Raises `SaveError`, and then keeps the verdict for another try.
        """

        def work(transaction: Transaction) -> dict[str, str]:
            problems = {}
            for name, change in self._waiting[0].items():
                self._give_way()
                try:
                    transaction.update(name, change)
                except InputError as error:
                    problems[name] = str(error)
            return problems

        if self._waiting:
            problems = self.project.transact(work, "verdicts are being written")
            for name in self._waiting.popleft():
                on_written(name, problems.get(name, ""))
