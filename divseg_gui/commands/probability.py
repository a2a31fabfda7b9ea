"""Taking the proposals from another network's probabilities."""

from pathlib import Path

from PySide6.QtCore import QObject, Qt
from PySide6.QtWidgets import QInputDialog, QWidget

from divseg_engine.images.probability_file import (
    PROBABILITY_SUFFIXES,
    ClassNeeded,
    read_probability,
)
from divseg_gui.commands.asking import ask_for_file
from divseg_gui.session import Session
from divseg_gui.solving.request import ProbabilityMap
from divseg_gui.workers import Lane


class Probability(QObject):
    def __init__(self, session: Session, window: QWidget) -> None:
        super().__init__(window)
        self._session, self._window = session, window
        self._lane = Lane(session.workers)
        session.actions.on("load_probability", self._ask)
        session.actions.on("drop_probability", lambda: session.proposer.use_probability(None))
        session.workbench.photo_changed.connect(self._lane.drop)
        session.changed.connect(self._follow)
        self._follow()

    def _ask(self) -> None:
        kinds = f"Probability maps ({' '.join(f'*{suffix}' for suffix in PROBABILITY_SUFFIXES)})"
        ask_for_file(self._window, "Use a probability map", self._session.folder, kinds, self._read)

    def _read(self, path: Path, class_index: int | None = None) -> None:
        def failed(error: BaseException) -> None:
            if isinstance(error, ClassNeeded):
                self._ask_for_class(path, error.count)
            else:
                self._session.report(error)

        if document := self._session.workbench.document:
            shape = document.shape
            self._lane.start(
                lambda _: ProbabilityMap(read_probability(path, shape, class_index)),
                self._session.proposer.use_probability,
                failed,
            )

    def _ask_for_class(self, path: Path, count: int) -> None:
        dialog = QInputDialog(self._window)
        dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        dialog.setWindowTitle("Choose a class")
        dialog.setLabelText(f"The map holds {count} classes. Which one is the object (from 0)?")
        dialog.setIntRange(0, count - 1)
        dialog.setIntValue(1)
        dialog.intValueSelected.connect(lambda index: self._read(path, index))
        dialog.open()

    def _follow(self) -> None:
        document, actions = self._session.workbench.document, self._session.actions
        actions.enable(document and not document.locked, "load_probability")
        actions.enable(self._session.proposer.probability, "drop_probability")
