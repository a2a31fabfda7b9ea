"""File dialogs that return at once, and call back with the path that was chosen."""

from collections.abc import Callable
from pathlib import Path

from PySide6.QtCore import QSize
from PySide6.QtWidgets import QFileDialog, QHeaderView, QToolButton, QTreeView, QWidget

from divseg_gui.widgets.message_boxes import open_dialog
from divseg_gui.widgets.theme import set_icon

Chosen = Callable[[Path], object]

_SIZE = QSize(780, 500)
# Qt's own dialog draws these buttons black in any theme, so their icons are replaced.
_GLYPHS = {
    "backButton": "arrow-left",
    "forwardButton": "arrow-right",
    "toParentButton": "arrow-up",
    "newFolderButton": "folder-plus-outline",
    "listModeButton": "view-grid-outline",
    "detailModeButton": "format-list-bulleted",
}


def ask_for_file(parent: QWidget, title: str, start: Path, kinds: str, chosen: Chosen) -> None:
    dialog = _dialog(parent, title, start, chosen)
    dialog.setFileMode(QFileDialog.FileMode.ExistingFile)
    dialog.setOption(QFileDialog.Option.HideNameFilterDetails)
    dialog.setNameFilters([kinds, "All files (*)"])
    open_dialog(dialog)


def ask_for_folder(parent: QWidget, title: str, start: Path, chosen: Chosen) -> None:
    dialog = _dialog(parent, title, start, chosen)
    dialog.setFileMode(QFileDialog.FileMode.Directory)
    dialog.setOption(QFileDialog.Option.ShowDirsOnly)
    open_dialog(dialog)


def ask_where_to_save_png(parent: QWidget, title: str, suggested: Path, chosen: Chosen) -> None:
    dialog = _dialog(parent, title, suggested.parent, chosen)
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
    dialog.setNameFilter("PNG (*.png)")
    dialog.setDefaultSuffix("png")
    dialog.selectFile(suggested.name)
    open_dialog(dialog)


def _dialog(parent: QWidget, title: str, start: Path, chosen: Chosen) -> QFileDialog:
    dialog = QFileDialog(parent, title, str(start))
    dialog.resize(_SIZE.boundedTo(parent.screen().availableSize()))
    dialog.fileSelected.connect(lambda name: chosen(Path(name)))
    if files := dialog.findChild(QTreeView, "treeView"):
        # Otherwise the sizes, types and dates are cut off.
        files.header().setResizeContentsPrecision(0)  # Only the visible rows are measured.
        files.header().setStretchLastSection(False)
        files.header().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        files.header().setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
    for name, glyph in _GLYPHS.items():
        if button := dialog.findChild(QToolButton, name):
            set_icon(button, glyph)
    return dialog
