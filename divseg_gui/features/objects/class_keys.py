"""A key for each class: its number in the list, typed digit by digit."""

import time
from dataclasses import dataclass
from functools import partial

from PySide6.QtCore import QObject

from divseg_engine.project.labels.photo_labels import PhotoLabels
from divseg_gui.document.session import Session

# A digit that follows within this time continues the number.
_DIGIT_PAUSE_SECONDS = 0.8


@dataclass(frozen=True)
class _Typed:
    """The number so far, with the state that it left."""

    number: int
    seconds: float
    labels: PhotoLabels | None
    selection: tuple[int, ...]
    # Whether it made an undo step, which a longer number replaces.
    made_step: bool


class ClassKeys(QObject):
    """Chooses a class, and gives it to the reopened object or to the selected ones."""

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._session = session
        self._typed: _Typed | None = None
        for digit in range(10):
            session.actions.on(f"class_{digit}", partial(self._press, digit))
            session.actions[f"class_{digit}"].setAutoRepeat(False)

    def _press(self, digit: int) -> None:
        self._session.queue.run_in_order(partial(self._type, digit, time.monotonic()))

    def _type(self, digit: int, seconds: float) -> None:
        session, classes = self._session, list(self._session.classes.all)
        # While another photo is loading, the selection is still that of the last one.
        document = None if session.navigator.loading else session.photo.document
        number, last = digit or 10, self._typed
        state = document.stored if document else None, session.selection.ids
        if (
            last
            and seconds - last.seconds < _DIGIT_PAUSE_SECONDS
            and (last.labels, last.selection) == state
            and 10 * last.number + digit <= len(classes)
        ):
            number = 10 * last.number + digit
            if document and last.made_step:
                document.undo()
        if number > len(classes):
            session.messages.informed.emit(f"There is no class {number}.")
            return
        class_id, made_step = classes[number - 1].id, False
        session.classes.choose(class_id)
        if document:
            made_step = document.reclassify(session.selection.edited_ids, class_id)
        labels = document.stored if document else None
        self._typed = _Typed(number, seconds, labels, session.selection.ids, made_step)
