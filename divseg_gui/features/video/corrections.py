"""Noticing when a person tells a track something new."""

from PySide6.QtCore import QObject, Signal

from divseg_engine.project.document import Document
from divseg_engine.project.labels.photo_labels import LabelObject
from divseg_gui.document.session import Session


class Corrections(QObject):
    """The person's own steps count, and their undo. Accepting a draft as it is does not."""

    outlined = Signal(int)  # the track, whose outline on the open photo is new, changed or gone
    reclassified = Signal(int)  # the track, which has another class on the open photo

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._session = session
        self._document: Document | None = None
        self._position = 0
        self._objects: dict[int, LabelObject] = {}
        session.photo.labels_changed.connect(self._follow)

    def _follow(self) -> None:
        document, before = self._session.photo.document, self._objects
        is_step = document and document is self._document and document.position != self._position
        self._document, self._position = document, document.position if document else 0
        self._objects = now = {o.track: o for o in document.objects if o.track} if document else {}
        if not is_step:
            return
        for track in sorted(before.keys() | now.keys()):
            old, new = before.get(track), now.get(track)
            if _outline(old) != _outline(new):
                self.outlined.emit(track)
            elif old and new and old.class_id != new.class_id:
                self.reclassified.emit(track)


def _outline(item: LabelObject | None) -> object:
    is_own = item and not item.draft and (item.drawing or item.source != "track")
    return item.mask if item and is_own else None
