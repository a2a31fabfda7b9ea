"""The undo history of edits that span photos, and their order among each photo's own steps."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

from PySide6.QtCore import QObject, Signal

from divseg_engine.project.document import Document
from divseg_gui.document.open_folder import OpenFolder
from divseg_gui.document.open_photo import OpenPhoto

# An edit holds the masks that it replaced, so fewer are kept than gestures.
_UNDO_STEPS = 100

# Each document's position in its own undo history.
Positions = WeakKeyDictionary[Document, int]


@dataclass(eq=False)
class FolderStep:
    # Each does its work, at once or on a worker, and then tells the history.
    undo: Callable[[], object]
    redo: Callable[[], object]
    # Lets whoever made the edit recognise it.
    tag: object
    # The positions after the edit, or after it was undone.
    positions: Positions = field(default_factory=WeakKeyDictionary)


class FolderHistory(QObject):
    """Holds the batch edits and the edits of tracks, in the order in which they were made."""

    changed = Signal()

    def __init__(self, folder: OpenFolder, photo: OpenPhoto) -> None:
        super().__init__(folder)
        self._photo = photo
        self._past: deque[FolderStep] = deque(maxlen=_UNDO_STEPS)
        self._future: list[FolderStep] = []
        folder.changed.connect(self._forget)
        photo.labels_changed.connect(self._end_redo_after_new_work)

    @property
    def last(self) -> FolderStep | None:
        return self._past[-1] if self._past else None

    @property
    def is_next_undo(self) -> bool:
        """Whether Undo means `last`, because no photo has had a step of its own since."""
        return bool(self._past) and not self._has_steps_since(self._past[-1])

    @property
    def next_redo(self) -> FolderStep | None:
        """The step that Redo means. The open photo's steps that came before it are redone first."""
        document = self._photo.document
        if not (self._future and document):
            return None
        is_behind = document.position < self._future[-1].positions.get(document, 0)
        return None if is_behind and document.can_redo else self._future[-1]

    def positions(self) -> Positions:
        return WeakKeyDictionary({each: each.position for each in self._photo.recent})

    def record(self, step: FolderStep, *, is_redo: bool) -> None:
        self._future = self._future[:-1] if is_redo else []
        self._past.append(step)
        self.changed.emit()

    def record_undo(self, step: FolderStep) -> None:
        if step in self._past:
            self._past.remove(step)
            step.positions = self.positions()
            self._future.append(step)
            self.changed.emit()

    def _has_steps_since(self, step: FolderStep) -> bool:
        return any(each.position > step.positions.get(each, 0) for each in self._photo.recent)

    def _end_redo_after_new_work(self) -> None:
        document = self._photo.document
        # A step that Redo has brought back is no new work.
        may_be_new = self._future and document and not document.can_redo
        if may_be_new and self._has_steps_since(self._future[0]):
            self._future = []
            self.changed.emit()

    def _forget(self) -> None:
        self._past.clear()
        self._future = []
