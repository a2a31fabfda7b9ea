"""Edits of many photos at once, each of which is one step for Undo and Redo."""

from functools import partial

from PySide6.QtCore import QObject, Signal

from divseg_engine.core.report import counted
from divseg_engine.project.document import Document
from divseg_engine.project.labels.classes import Classes
from divseg_engine.project.labels.photo_labels import PhotoLabels
from divseg_engine.project.labels.three_way import LabelChange
from divseg_gui.core.messages import Messages
from divseg_gui.document.folder_history import FolderHistory, FolderStep
from divseg_gui.document.label_files import LabelFiles
from divseg_gui.document.open_folder import OpenFolder
from divseg_gui.document.open_photo import OpenPhoto
from divseg_gui.document.pending_changes import Change


class BatchEdits(QObject):
    """Changes photos in one transaction, and takes that back without harm to later work."""

    # Each gives the edit's tag.
    applied = Signal(object)
    undone = Signal(object)

    def __init__(
        self,
        folder: OpenFolder,
        photo: OpenPhoto,
        files: LabelFiles,
        history: FolderHistory,
        messages: Messages,
    ) -> None:
        super().__init__(folder)
        self._folder, self._photo, self._files = folder, photo, files
        self._history, self._messages = history, messages

    def do(self, changes: dict[str, Change], tag: object = None, *, is_redo: bool = False) -> None:
        """Apply each photo's change. `tag` lets the caller recognise the edit in the signals."""
        # What each change did. The saver's thread fills it in, before it runs any later change.
        made: dict[str, LabelChange] = {}
        document = self._photo.document
        position = document and document.position
        self._files.edit_photos(
            changes, lambda name: partial(_recorded, made, name, changes[name]), Document.apply
        )
        # The open photo's labels, if the edit has become an undo step of its document.
        open_labels = document.stored if document and document.position != position else None
        photos = counted(len(changes), "photo")

        def undo() -> None:
            self._take_back(list(changes), made, open_labels)
            self._history.record_undo(step)
            self._messages.informed.emit(f"Took back the last change to {photos}.")
            self.undone.emit(tag)

        def redo() -> None:
            self.do(changes, tag, is_redo=True)
            self._messages.informed.emit(f"Made the change to {photos} again.")

        step = FolderStep(undo, redo, tag, self._history.positions())
        self._history.record(step, is_redo=is_redo)
        self.applied.emit(tag)

    def _take_back(
        self, names: list[str], made: dict[str, LabelChange], open_labels: PhotoLabels | None
    ) -> None:
        document, classes = self._photo.document, self._folder.classes.all
        if document and document.can_undo and document.stored == open_labels:
            names.remove(document.name)
            document.undo()
        # As a step of a document, the next Undo would bring the edit back.
        self._files.edit_photos(
            names, lambda name: partial(_reverted, made, name, classes), Document.amend
        )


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
