"""A file manager deletes a file whose move was accepted, so no part of the window accepts one."""

import pytest
from PySide6.QtCore import QMimeData, QPoint, QPointF, Qt, QUrl
from PySide6.QtGui import QDragEnterEvent, QDragMoveEvent, QDropEvent
from PySide6.QtWidgets import QApplication, QDialog, QLineEdit

from tests.gui.driver import LEFT
from tests.gui.labelling import add_class

COPY, LINK, MOVE = Qt.DropAction.CopyAction, Qt.DropAction.LinkAction, Qt.DropAction.MoveAction

# Qt 6.12 prefers QPointF there, which earlier versions do not take.
pytestmark = pytest.mark.filterwarnings("ignore:.*QDrag.*Event:DeprecationWarning")


def drop_with_shift(widget, path, possible):
    """The actions that were accepted: on entering, on moving, and on dropping."""
    data, window = QMimeData(), widget.window()
    data.setUrls([QUrl.fromLocalFile(path)])
    data.setText(str(path))  # as many file managers add
    at = widget.mapTo(window, widget.rect().center())
    how, accepted = (possible, data, LEFT, Qt.KeyboardModifier.ShiftModifier), []
    for kind, point in ((QDragEnterEvent, QPoint), (QDragMoveEvent, QPoint), (QDropEvent, QPointF)):
        event = kind(point(at), *how)
        QApplication.sendEvent(window.windowHandle(), event)
        if not event.isAccepted():
            break
        accepted.append(event.dropAction())
    return accepted


@pytest.mark.parametrize(
    ("possible", "taken"), [(COPY | LINK | MOVE, [COPY]), (LINK | MOVE, [LINK]), (MOVE, [])]
)
def test_a_drop_only_ever_copies_or_links(labeller, folder, possible, taken):
    for widget in (labeller.canvas, labeller.window.panels.photos.search):
        assert drop_with_shift(widget, folder / "c.png", possible) == taken * 3
    labeller.settle()
    assert labeller.document.name == ("c.png" if taken else "a.png")


@pytest.mark.parametrize("command", ["show_keys", "export_dataset", "import_labels", "rename"])
def test_no_field_of_a_dialog_accepts_a_move(labeller, folder, command):
    if command == "rename":
        add_class(labeller, "cat")
        labeller.window.panels.class_panel.edits.rename()
    else:
        labeller.command(command)
    fields = [each for each in labeller.dialog(QDialog).findChildren(QLineEdit) if each.isVisible()]
    assert fields
    for field in fields:
        assert MOVE not in drop_with_shift(field, folder / "c.png", COPY | MOVE)
