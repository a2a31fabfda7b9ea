"""The commands that choose a class, and that act on the selected objects."""

from collections.abc import Callable
from functools import partial

from PySide6.QtCore import QObject

from divseg_engine.project.document import Document
from divseg_gui.document.session import Session
from divseg_gui.features.objects.class_keys import ClassKeys


class ObjectCommands(QObject):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._session = session
        ClassKeys(session)
        edits: dict[str, Callable[[Document], object]] = {
            "next_object": self._select_next,
            "refine_object": self._refine,
            "merge_objects": lambda document: document.merge(session.selection.ids),
            "reclassify": self._reclassify,
            "hide_object": self._toggle_hidden,
        }
        for name, step in (("next_class", 1), ("previous_class", -1)):
            session.actions.on(
                name, partial(session.queue.run_in_order, partial(session.classes.step, step))
            )
        for name, edit in edits.items():
            command = partial(self._edit, edit)
            session.actions.on(
                name, partial(session.queue.run_in_order, command, is_independent=False)
            )
        for signal in (session.photo.labels_changed, session.selection.changed):
            signal.connect(self._enable)
        self._enable()

    @property
    def _last(self) -> int:
        return self._session.selection.ids[-1]

    def _edit(self, edit: Callable[[Document], object]) -> None:
        # While another photo is loading, the command was probably meant for that one.
        if self._session.navigator.loading:
            self._session.messages.warned.emit(
                "Another photo was being opened. Give that command again."
            )
        elif self._session.photo.document:
            edit(self._session.photo.document)
        self._enable()

    def _select_next(self, document: Document) -> None:
        if ids := [item.id for item in document.objects]:
            place = ids.index(self._last) + 1 if self._session.selection.ids else 0
            self._session.selection.select([ids[place % len(ids)]])

    def _refine(self, _: Document) -> None:
        if self._session.selection.ids and self._session.selection.refine(self._last):
            self._session.actions["tool_object"].trigger()

    def _reclassify(self, document: Document) -> None:
        if current := self._session.classes.current:
            document.reclassify(self._session.selection.ids, current.id)

    def _toggle_hidden(self, document: Document) -> None:
        ids = self._session.selection.ids
        document.set_hidden(ids, not all(o.hidden for o in document.objects if o.id in ids))

    def _enable(self) -> None:
        actions, document = self._session.actions, self._session.photo.document
        editable = document is not None and not document.locked
        objects = document.objects if document else ()
        selected = len(self._session.selection.ids) if editable else 0
        actions.enable(document, "new_class", "load_classes", "next_class", "previous_class")
        actions.enable(objects, "next_object")
        actions.enable(selected, "refine_object", "reclassify", "hide_object")
        actions.enable(selected > 1, "merge_objects")
