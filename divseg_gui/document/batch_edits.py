"""Edits of many photos at once, each of which is one step for Undo and Redo."""

from collections import deque
from dataclasses import dataclass, field
from functools import partial
from weakref import WeakKeyDictionary, WeakSet

from PySide6.QtCore import QObject, Signal

from divseg_engine.core.report import counted
from divseg_engine.project.document import Document
from divseg_engine.project.labels.classes import Classes
from divseg_engine.project.labels.photo_labels import PhotoLabels
from divseg_engine.project.labels.three_way import LabelChange
from divseg_gui.core.messages import Messages
from divseg_gui.document.label_files import LabelFiles
from divseg_gui.document.open_folder import OpenFolder
from divseg_gui.document.open_photo import OpenPhoto
from divseg_gui.document.pending_changes import Change

# An edit holds the masks that it replaced, so fewer are kept than gestures.
_UNDO_STEPS = 100


@dataclass
class _BatchEdit:
    changes: dict[str, Change]
    tag: object
    # What each change did. The saver's thread fills it in, before it runs any later change.
    made: dict[str, LabelChange] = field(default_factory=dict)
    # Where each document's own undo stood after the edit, and after it was undone.
    positions: WeakKeyDictionary[Document, int] = field(default_factory=WeakKeyDictionary)
    # The open photo's labels after the edit, if the edit is an undo step of its document.
    open_labels: PhotoLabels | None = None


class BatchEdits(QObject):
    """Changes photos in one transaction, and takes that back without harm to later work."""

    # Each gives the edit's tag.
    applied = Signal(object)
    undone = Signal(object)

    def __init__(
        self, folder: OpenFolder, photo: OpenPhoto, files: LabelFiles, messages: Messages
    ) -> None:
        super().__init__(folder)
        self._folder, self._photo, self._files, self._messages = folder, photo, files, messages
        self._past: deque[_BatchEdit] = deque(maxlen=_UNDO_STEPS)
        self._future: list[_BatchEdit] = []
        self._documents: WeakSet[Document] = WeakSet()
        folder.changed.connect(self._forget)
        photo.labels_changed.connect(self._follow_document)

    @property
    def last_tag(self) -> object:
        """The tag of the edit that `undo` would take back."""
        return self._past[-1].tag if self._past else None

    @property
    def undone_tag(self) -> object:
        """The tag of the edit that `redo` would make again."""
        return self._future[-1].tag if self._future else None

    @property
    def is_next_undo(self) -> bool:
        """Whether Undo means an edit, because no photo has had a step of its own since."""
        return bool(self._past) and not self._has_steps_since(self._past[-1])

    @property
    def is_next_redo(self) -> bool:
        """Whether Redo means an edit. The photo's steps that came before it are redone first."""
        document = self._photo.document
        if not (self._future and document):
            return False
        is_behind = document.position < self._future[-1].positions.get(document, 0)
        return not (is_behind and document.can_redo)

    def do(self, changes: dict[str, Change], tag: object = None) -> None:
        """Apply each photo's change. `tag` lets the caller recognise the edit in the signals."""
        self._future = []
        self._apply(_BatchEdit(changes, tag))

    def redo(self) -> None:
        if self._future:
            edit = self._future.pop()
            self._apply(_BatchEdit(edit.changes, edit.tag))
            photos = counted(len(edit.changes), "photo")
            self._messages.informed.emit(f"Made the change to {photos} again.")

    def undo(self) -> None:
        if not self._past:
            return
        edit, document, classes = self._past.pop(), self._photo.document, self._folder.classes.all
        reverse: dict[str, Change] = {
            name: partial(_reverted, edit.made, name, classes) for name in edit.changes
        }
        if document and document.can_undo and document.stored == edit.open_labels:
            del reverse[document.name]
            document.undo()
        self._files.edit_photos(reverse)
        self._note_positions(edit)
        self._future.append(edit)
        photos = counted(len(edit.changes), "photo")
        self._messages.informed.emit(f"Took back the last change to {photos}.")
        self.undone.emit(edit.tag)

    def _apply(self, edit: _BatchEdit) -> None:
        document = self._photo.document
        position = document and document.position
        self._files.edit_photos(
            {name: partial(_recorded, edit.made, name, x) for name, x in edit.changes.items()}
        )
        if document and document.position != position:
            edit.open_labels = document.stored
        self._note_positions(edit)
        self._past.append(edit)
        self.applied.emit(edit.tag)

    def _note_positions(self, edit: _BatchEdit) -> None:
        edit.positions = WeakKeyDictionary({each: each.position for each in self._documents})

    def _has_steps_since(self, edit: _BatchEdit) -> bool:
        return any(each.position > edit.positions.get(each, 0) for each in self._documents)

    def _follow_document(self) -> None:
        if document := self._photo.document:
            self._documents.add(document)
            # New work, and not a step that Redo has brought back.
            if self._future and not document.can_redo and self._has_steps_since(self._future[0]):
                self._future = []

    def _forget(self) -> None:
        self._past.clear()
        self._future, self._documents = [], WeakSet()


def _recorded(
    made: dict[str, LabelChange], name: str, change: Change, labels: PhotoLabels
) -> PhotoLabels:
    changed = change(labels)
    made[name] = LabelChange.between(labels, changed)
    return changed


def _reverted(
    made: dict[str, LabelChange], name: str, classes: Classes, labels: PhotoLabels
) -> PhotoLabels:
    return made[name].revert(labels, classes) if made.get(name) else labels
