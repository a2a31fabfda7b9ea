"""The controls that the import and export forms share."""

import os
from collections.abc import Iterable
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QCheckBox, QComboBox, QFileDialog, QLineEdit, QWidget

from divseg_engine.formats.catalogue import FORMATS
from divseg_gui.widgets.controls import button, described, row


def format_box(names: Iterable[str], tip: str) -> QComboBox:
    box = described(QComboBox(), "Format", tip)
    for name in names:
        box.addItem(FORMATS[name].title, name)
    return box


def check_box(text: str, tip: str) -> QCheckBox:
    return described(QCheckBox(text), text, tip)


def choose(box: QComboBox, name: object) -> None:
    """Select the item with this data, or else the first."""
    box.setCurrentIndex(max(0, box.findData(name)))


class PathField(QWidget):
    """A path to type or browse for. A relative one starts at `home`."""

    def __init__(self, name: str, tip: str, home: Path, *, files: bool, folders: bool) -> None:
        super().__init__()
        self._name, self._home = name, home
        self.edit = described(QLineEdit(), name, tip)
        self.setFocusProxy(self.edit)
        buttons = []
        if files:
            mode = QFileDialog.FileMode.ExistingFile
            buttons.append(button("File…", "Browse for a file", lambda: self._browse(mode)))
        if folders:
            whole = QFileDialog.FileMode.Directory
            buttons.append(button("Folder…", "Browse for a folder", lambda: self._browse(whole)))
        self.setLayout(row(self.edit, *buttons))

    @property
    def path(self) -> Path | None:
        text = self.edit.text().strip().strip('"')  # Windows quotes a copied path
        path = self._home / os.path.expanduser(text)  # noqa: PTH111
        return Path(os.path.normpath(path)) if text else None

    def _browse(self, mode: QFileDialog.FileMode) -> None:
        start = self.path or self._home
        start = next((place for place in (start, *start.parents) if place.is_dir()), self._home)
        dialog = QFileDialog(self, self._name, str(start))
        dialog.setFileMode(mode)
        dialog.setOption(QFileDialog.Option.ShowDirsOnly, mode == QFileDialog.FileMode.Directory)
        dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        dialog.fileSelected.connect(self.edit.setText)
        dialog.open()
