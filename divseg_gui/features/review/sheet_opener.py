"""Opens an entry of a sheet at its place in its photo."""

from PySide6.QtCore import QObject, QTimer

from divseg_gui.document.session import Session
from divseg_gui.features.review.review import Review
from divseg_gui.features.review.sheet_list import SheetEntry


class EntryOpener(QObject):
    def __init__(self, session: Session, review: Review) -> None:
        super().__init__(session)
        self._session, self._review = session, review
        self._awaited: SheetEntry | None = None
        # The canvas must have taken the new photo before it can zoom.
        session.photo.changed.connect(lambda: QTimer.singleShot(0, self, self._arrive))

    def open(self, entry: SheetEntry) -> None:
        if entry.item.draft and not entry.finding:
            self._review.show(entry.name, entry.item.id)
            return
        self._awaited = entry
        self._session.navigator.go_to(entry.name)
        self._arrive()

    def _arrive(self) -> None:
        session, entry = self._session, self._awaited
        if entry is None or session.navigator.loading:
            return
        self._awaited = None
        if session.navigator.target == entry.name:
            session.selection.select([entry.item.id])
            self._review.revealed.emit(entry.item.mask.box)
            if entry.finding and entry.finding.message:
                session.messages.informed.emit(entry.finding.message)
