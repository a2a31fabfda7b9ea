"""The selected objects of the open photo."""

from collections.abc import Iterable

from PySide6.QtCore import QObject, Signal

from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.project.labels.photo_labels import LabelObject
from divseg_engine.project.labels.strokes import Stroke
from divseg_gui.core.messages import Messages
from divseg_gui.document.open_folder import OpenFolder
from divseg_gui.document.open_photo import OpenPhoto


class Selection(QObject):
    changed = Signal()

    def __init__(self, folder: OpenFolder, photo: OpenPhoto, messages: Messages) -> None:
        super().__init__(photo)
        self.ids: tuple[int, ...] = ()
        self._photo, self._messages = photo, messages
        # These are the signals' first slots, so no listener sees a deleted object selected.
        folder.classes_changed.connect(self._drop_deleted)
        photo.labels_changed.connect(self._drop_deleted)

    @property
    def current_draft(self) -> LabelObject | None:
        """Return the draft under review: the only selected object, while nothing is being drawn."""
        document = self._photo.document
        if document is None or document.locked or document.unfinished or len(self.ids) != 1:
            return None
        item = document.labels.find(self.ids[0])
        return item if item and item.draft else None

    @property
    def edited_ids(self) -> tuple[int, ...]:
        """Return the objects that the user is working on: the reopened one, or the selected."""
        document = self._photo.document
        if document and document.unfinished:
            return tuple(filter(None, [document.unfinished.reopened]))
        return self.ids

    @property
    def edited_mask(self) -> Mask | None:
        """Return the mask of the unfinished object, or else of the only selected one."""
        document = self._photo.document
        if document is None or document.locked:
            return None
        if document.unfinished:
            return document.mask or None
        item = document.labels.find(self.ids[0]) if len(self.ids) == 1 else None
        return item.mask if item and not item.hidden else None

    def select(self, ids: Iterable[int]) -> None:
        document = self._photo.document
        present = {item.id for item in document.objects} if document else set()
        selected = tuple(each for each in dict.fromkeys(ids) if each in present)
        if selected != self.ids:
            self.ids = selected
            self.changed.emit()

    def refine(self, object_id: int) -> bool:
        """Reopen an object with its strokes."""
        document = self._photo.document
        if document is None or document.unfinished.reopened == object_id:
            return False
        if document.has_pending_edits:
            self._messages.informed.emit("Accept or discard the unfinished object first")
            return False
        is_reopened = document.reopen(object_id)
        self.select(())
        return is_reopened

    def refine_current_draft(self) -> None:
        if draft := self.current_draft:
            self.refine(draft.id)

    def draft_refined_by(self, stroke: Stroke) -> LabelObject | None:
        """Return the current draft if the stroke should refine it.

        An object stroke that misses the draft begins a new object instead.
        """
        draft = self.current_draft
        if draft is None or not stroke.guides:
            return None
        return draft if not stroke.adds or stroke.covers(draft.mask.shape) & draft.mask else None

    def subject(self) -> Mask | None:
        """Return the mask to save, copy or zoom to: the pick, the selection, or all accepted."""
        document = self._photo.document
        if document is None:
            return None
        if document.mask:
            return document.mask
        masks = (
            o.mask for o in document.objects if (o.id in self.ids if self.ids else not o.draft)
        )
        return Mask.union(masks, document.shape) or None

    def _drop_deleted(self) -> None:
        if self.ids:
            self.select(self.ids)
