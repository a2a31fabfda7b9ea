"""The menu of the selected or the unfinished object, on the canvas and in the list."""

from functools import partial

from PySide6.QtCore import QPoint
from PySide6.QtWidgets import QMenu, QWidget

from divseg_engine.project.document import Document
from divseg_gui.document.session import Session
from divseg_gui.features.review.review import Review
from divseg_gui.widgets.controls import literal
from divseg_gui.widgets.menu_items import add_item, add_switch, pop_up
from divseg_gui.widgets.theme import icon

_SHAPE_ACTIONS = "grow", "shrink", "smooth", "fill_holes", "remove_specks", "subtract"
_VIEW_ACTIONS = "undo", "redo", None, "colour_objects", "class_names", "zoom_fit"


class ObjectMenu:
    def __init__(self, session: Session, review: Review) -> None:
        self._session, self._review = session, review

    def open(self, parent: QWidget, place: QPoint) -> None:
        """Open the canvas's menu. While an object is being drawn, it is about that object."""
        document = self._session.photo.document
        pop_up(
            parent, place, self._fill_unfinished if document and document.unfinished else self.fill
        )

    def fill(self, menu: QMenu) -> None:
        document, ids = self._session.photo.document, self._session.selection.ids
        if document is None or document.locked or not ids:
            self._add(menu, *_VIEW_ACTIONS)
            return
        self._add(menu, "accept" if self._review.chosen else "find_more", "refine_object")
        self._add_classes(menu, document, ids)
        self._add(menu.addMenu("Sha&pe"), *_SHAPE_ACTIONS)
        split = menu.addMenu("&Split")
        tool = self._session.actions["tool_split"]
        keys = "".join(self._session.actions.key_texts("tool_split")[:1])
        add_item(split, f"Split by &clicks or a line\t{keys}", tool.trigger).setIcon(tool.icon())
        self._add(split, "split_pieces")
        self._add(menu, "merge_objects", None, "hide_object")
        is_crowd = all(item.crowd for item in document.objects if item.id in ids)
        add_switch(menu, "Is a cro&wd", is_crowd, partial(document.set_crowd, ids, not is_crowd))
        self._add(menu, None, "delete_object")

    def _fill_unfinished(self, menu: QMenu) -> None:
        self._add(menu, "accept", "discard", None)
        if document := self._session.photo.document:
            self._add_classes(menu, document, self._session.selection.edited_ids)
        self._add(menu.addMenu("Sha&pe"), *_SHAPE_ACTIONS)

    def _add_classes(self, menu: QMenu, document: Document, ids: tuple[int, ...]) -> None:
        """Add the classes, for these objects or, without any, for the next one."""
        classes = self._session.classes
        give = partial(document.reclassify, ids) if ids else classes.choose
        submenu = menu.addMenu("Set &class")
        submenu.setEnabled(bool(classes.all))
        for item in classes.all:
            action = add_item(submenu, literal(item.name), partial(give, item.id))
            action.setIcon(icon("square-rounded", item.colour))

    def _add(self, menu: QMenu, *names: str | None) -> None:
        for name in names:
            if name is None:
                menu.addSeparator()
            else:
                menu.addAction(self._session.actions[name])
