"""Taking the proposals from another network's probabilities."""

from pathlib import Path

from PySide6.QtCore import QObject, Signal

from divseg_gui.core.workers import TaskSlot
from divseg_gui.document.session import Session
from divseg_gui.features.segment.proposer import Proposer
from divseg_gui.features.segment.request import ProbabilityMap


class ProbabilityLoader(QObject):
    class_needed = Signal(object, int)  # the Path, and the number of its classes

    def __init__(self, session: Session, proposer: Proposer) -> None:
        super().__init__(session)
        self._session = session
        self._proposer = proposer
        self._task = TaskSlot(session.workers)
        session.actions.on("drop_probability", lambda: proposer.use_probability(None))
        session.photo.changed.connect(self._task.drop)
        session.changed.connect(self._enable_actions)
        self._enable_actions()

    def read(self, path: Path, class_index: int | None = None) -> None:
        from divseg_engine.imaging.probability_file import ClassNeeded, read_probability

        def failed(error: BaseException) -> None:
            if isinstance(error, ClassNeeded):
                self.class_needed.emit(path, error.count)
            else:
                self._session.messages.report(error)

        if document := self._session.photo.document:
            shape = document.shape
            self._task.start(
                lambda _: ProbabilityMap(read_probability(path, shape, class_index)),
                self._proposer.use_probability,
                failed,
            )

    def _enable_actions(self) -> None:
        document, actions = self._session.photo.document, self._session.actions
        actions.enable(document and not document.locked, "load_probability")
        actions.enable(self._proposer.probability, "drop_probability")
