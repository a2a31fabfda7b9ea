"""The commands that move through a folder and act on its objects."""

from collections.abc import Callable
from functools import partial

from PySide6.QtCore import QObject

from divseg_engine.project.document import Document
from divseg_gui.document.session import Session


class Browsing(QObject):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._session, self._workbench = session, session.workbench
        workbench = session.workbench
        moves: dict[str, Callable[[], object]] = {
            "previous_photo": partial(workbench.step, -1),
            "next_photo": partial(workbench.step, 1),
            "next_unfinished": workbench.go_to_unfinished,
            "next_class": partial(workbench.classes.step, 1),
            "previous_class": partial(workbench.classes.step, -1),
            "reload": workbench.reload,
        }
        edits: dict[str, Callable[[Document], object]] = {
            "next_object": self._select_next,
            "refine_object": lambda _: workbench.selection and workbench.refine(self._last),
            "merge_objects": lambda document: document.merge(workbench.selection),
            "reclassify": self._reclassify,
            "hide_object": self._toggle_hidden,
        }
        for name, command in moves.items():
            session.actions.on(name, partial(session.proposer.in_turn, command))
        for name, edit in edits.items():
            command = partial(self._edit, edit)
            session.actions.on(name, partial(session.proposer.in_turn, command, stands_alone=False))
        for signal in (workbench.labels_changed, workbench.selection_changed):
            signal.connect(self._enable)
        self._enable()

    @property
    def _last(self) -> int:
        return self._workbench.selection[-1]

    def _edit(self, edit: Callable[[Document], object]) -> None:
        # While another photo is on its way, the keys are not meant for this one.
        if self._workbench.loading:
            self._session.warned.emit("Another photo was being opened. Give that command again.")
        elif self._workbench.document:
            edit(self._workbench.document)
        self._enable()

    def _select_next(self, document: Document) -> None:
        if ids := [item.id for item in document.objects]:
            place = ids.index(self._last) + 1 if self._workbench.selection else 0
            self._workbench.select([ids[place % len(ids)]])

    def _reclassify(self, document: Document) -> None:
        if current := self._workbench.classes.current:
            document.reclassify(self._workbench.selection, current.id)

    def _toggle_hidden(self, document: Document) -> None:
        ids = self._workbench.selection
        document.set_hidden(ids, not all(o.hidden for o in document.objects if o.id in ids))

    def _enable(self) -> None:
        actions, document = self._session.actions, self._workbench.document
        editable = document is not None and not document.locked
        objects = document.objects if document else ()
        selected = len(self._workbench.selection) if editable else 0
        actions.enable(document, "previous_photo", "next_photo", "next_unfinished", "find_photo")
        actions.enable(document, "new_class", "load_classes", "reload", "move_labels")
        actions.enable(document, "next_class", "previous_class")
        actions.enable(objects, "next_object")
        actions.enable(selected, "refine_object", "reclassify", "hide_object")
        actions.enable(selected > 1, "merge_objects")
