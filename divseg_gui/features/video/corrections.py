"""Detects when a person corrects a track on the open photo."""

from PySide6.QtCore import QObject, Signal

from divseg_engine.project.document import Document
from divseg_engine.project.labels.photo_labels import LabelObject
from divseg_engine.project.tracks.table import is_keyframe
from divseg_gui.document.session import Session


class Corrections(QObject):
    """Only the person's own edits count, and their undo. Accepting a draft unchanged does not."""

    # The track whose keyframe mask on the open photo is new, changed or removed.
    outlined = Signal(int)
    # The track that has got another class on the open photo.
    reclassified = Signal(int)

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
            if _keyframe_mask(old) != _keyframe_mask(new):
                self.outlined.emit(track)
            elif old and new and old.class_id != new.class_id:
                self.reclassified.emit(track)


def _keyframe_mask(item: LabelObject | None) -> object:
    return item.mask if item and is_keyframe(item) else None
