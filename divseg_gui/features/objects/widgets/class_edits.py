"""The menu and the dialogs that change classes."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from PySide6.QtGui import QColor
from PySide6.QtWidgets import QColorDialog, QInputDialog, QMenu, QWidget

from divseg_engine.core.errors import InputError
from divseg_engine.core.report import counted
from divseg_engine.project.labels.classes import PALETTE, LabelClass
from divseg_engine.project.project import LabelProject
from divseg_engine.project.storage.class_store import ClassChange
from divseg_gui.document.session import Session
from divseg_gui.widgets.controls import literal
from divseg_gui.widgets.file_dialogs import ask_for_file
from divseg_gui.widgets.menu_items import add_item, add_switch
from divseg_gui.widgets.message_boxes import open_dialog, question

if TYPE_CHECKING:
    from divseg_engine.formats.common.listed_class import ListedClass

_LIST_FILES = "Class lists (*.txt *.names *.yaml *.yml *.json)"
_NAME_DIALOG_WIDTH = 360  # logical pixels
_FLAGS = {"region": "Regio&n, not countable", "hidden": "&Hidden", "locked": "Loc&ked"}
_RESTORE_HINT = "“Restore” in the class menu undoes this"


class ClassEdits:
    """Renames, recolours, merges or deletes the current class, and adds or restores classes."""

    def __init__(self, session: Session, parent: QWidget) -> None:
        self._session, self._parent = session, parent
        self._classes = session.classes

    def fill_menu(self, menu: QMenu) -> None:
        classes, current = self._classes.all, self._classes.current
        if current:
            menu.addAction(self._session.actions["reclassify"])
            add_item(menu, "&Rename…", self.rename)
            add_item(menu, "&Colour…", self.recolour)
            for flag, text in _FLAGS.items():
                is_set = getattr(current, flag)
                add_switch(
                    menu, text, is_set, partial(self.set_flags, current, **{flag: not is_set})
                )
            others = [item for item in classes if item.id != current.id and not current.locked]
            _add_classes(menu, "&Merge into", others, self.merge_into)
            add_item(menu, "&Delete", self.delete).setEnabled(not current.locked)
            menu.addSeparator()
        retired = [item for item in classes.lasting if not item.live]
        _add_classes(menu, "Re&store", retired, self.restore)
        menu.addAction(self._session.actions["load_classes"])

    def add(self, name: str) -> None:
        try:
            (class_id,) = self._classes.add([(name, None)])
        except InputError as error:
            self._warn(error)
        else:
            self._session.queue.run_in_order(partial(self._classes.choose, class_id))

    def rename(self) -> None:
        if item := self._classes.current:
            dialog = QInputDialog(self._parent)
            dialog.setWindowTitle("Rename the class")
            dialog.setLabelText("Name")
            dialog.setTextValue(item.name)
            dialog.setOkButtonText("Rename")
            dialog.resize(_NAME_DIALOG_WIDTH, 1)
            dialog.textValueSelected.connect(
                lambda name: self._change(lambda classes: classes.renamed(item.id, name))
            )
            open_dialog(dialog)

    def recolour(self) -> None:
        if item := self._classes.current:
            for place, colour in enumerate(PALETTE):
                QColorDialog.setCustomColor(place, QColor(colour))
            dialog = QColorDialog(QColor(item.colour), self._parent)
            dialog.setWindowTitle("Colour of the class")
            dialog.colorSelected.connect(lambda colour: self._recolour(item, colour.name()))
            open_dialog(dialog)

    def set_flags(self, item: LabelClass, **flags: bool) -> None:
        self._change(lambda classes: classes.flagged(item.id, **flags))

    def merge_into(self, target: LabelClass) -> None:
        item = self._classes.current
        if item and self._change(lambda classes: classes.merged(item.id, target.id)):
            self._inform(f"Merged “{item.name}” into “{target.name}”. {_RESTORE_HINT}")

    def delete(self) -> None:
        item, overview = self._classes.current, self._session.overview
        if item is None:
            return
        if item.locked:
            self._inform(f"Unlock “{item.name}” before you delete it.")
        elif count := overview.summary_index.by_class(overview.classes, draft=None)[item.id]:
            text = f"Delete “{item.name}” with its {counted(count, 'object')}? {_RESTORE_HINT}."
            open_dialog(question(self._parent, text, "Delete", partial(self._delete, item)))
        else:
            self._delete(item)

    def restore(self, item: LabelClass) -> None:
        if self._change(lambda classes: classes.restored(item.id)):
            self._classes.choose(item.id)

    def ask_for_list(self) -> None:
        if project := self._session.folder.project:
            ask_for_file(self._parent, "Load classes", project.folder, _LIST_FILES, self.load)

    def load(self, path: Path) -> None:
        from divseg_engine.formats.class_lists.files import read_class_list

        add = partial(self._add_listed, self._session.folder.project)
        self._session.workers.start(
            lambda _: read_class_list(path), add, self._session.messages.report_read_error
        )

    def _add_listed(self, project: LabelProject | None, listed: list["ListedClass"]) -> None:
        if project is not None and project is self._session.folder.project:
            before = len(self._classes.all)
            self._classes.add((item.name, item.colour) for item in listed)
            added = len(self._classes.all) - before
            self._inform(f"Added {added:,} of the list's {counted(len(listed), 'class')}")

    def _recolour(self, item: LabelClass, colour: str) -> None:
        self._change(lambda classes: classes.recoloured(item.id, colour))

    def _delete(self, item: LabelClass) -> None:
        if self._change(lambda classes: classes.without(item.id)):
            self._inform(f"Deleted “{item.name}”. {_RESTORE_HINT}")

    def _change(self, change: ClassChange) -> bool:
        try:
            self._classes.change(change)
        except InputError as error:
            self._warn(error)
            return False
        return True

    def _inform(self, text: str) -> None:
        self._session.messages.informed.emit(text)

    def _warn(self, error: InputError) -> None:
        self._session.messages.warned.emit(f"The classes were not changed: {error}")


def _add_classes(
    menu: QMenu, title: str, classes: list[LabelClass], handler: Callable[[LabelClass], object]
) -> None:
    submenu = menu.addMenu(title)
    submenu.setEnabled(bool(classes))
    for item in classes:
        add_item(submenu, literal(item.name), partial(handler, item))
