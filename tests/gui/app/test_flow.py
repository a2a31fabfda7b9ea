"""The main job, from the start screen to the exported file, by mouse and keys."""

from itertools import pairwise

import numpy as np
import pytest
from PIL import Image
from PySide6.QtCore import QMimeData, QPoint, QPointF, Qt, QUrl
from PySide6.QtGui import QDragEnterEvent, QDropEvent, QImage
from PySide6.QtWidgets import QApplication, QFileDialog

from divseg_engine.core.resources import asset_path
from divseg_engine.project.project import LabelProject
from divseg_gui.features.transfer.widgets.export_dialog import ExportDialog
from tests.gui.driver import LEFT, NO_KEYS, RIGHT
from tests.gui.scenes import DISC, ON_DISC, ON_SQUARE, SHAPE, SQUARE
from tests.measures import iou


def test_open_stroke_pick_refine_export(user, folder, tmp_path):
    user.click(user.window.start_screen.buttons["open_photo"])
    user.choose_file(folder / "b.png")
    user.settle()
    assert user.window.windowTitle().startswith("b.png")

    user.drag(ON_DISC)
    user.settle()
    masks = user.features.picker.masks
    assert len(masks) == 5
    assert not any(inner - outer for inner, outer in pairwise(masks))
    assert masks[0] != masks[-1]
    assert iou(user.document.mask, DISC) > 0.85

    user.click(user.window.gallery.card_row.cards[4])
    assert user.document.mask == masks[4]
    user.press("1")
    assert user.document.mask == masks[0]
    user.press("Right", "Right", "Left")
    assert user.document.mask == masks[1]

    user.drag([(60, 112), (80, 112)], RIGHT)
    user.settle()
    pick = user.document.mask
    assert not pick.contains(70, 112)
    assert pick.contains(70, 50)

    user.press("Ctrl+S")
    user.choose_file(tmp_path / "药品 mask")
    user.settle()
    with Image.open(tmp_path / "药品 mask.png") as saved:
        assert np.array_equal(np.asarray(saved), pick.to_array() * 255)


def test_the_sample_opens_from_a_copy(user, user_folders):
    user.click(user.window.start_screen.buttons["open_sample"])
    user.wait_until(lambda: user.session.photo.document)
    user.drag([(230, 130), (340, 150)])
    user.press("Return")
    user.settle()
    assert user.document.objects[0].mask.area > 3000
    assert user.session.folder.project.folder.is_relative_to(user_folders.resolve())
    assert not (asset_path("samples") / "divseg-labels").exists()


def test_keys_typed_ahead_of_the_solver_keep_their_order(labeller, folder):
    labeller.drag(ON_DISC)
    labeller.press("3", "Return")
    labeller.drag(ON_SQUARE)
    labeller.press("Return", "D")
    labeller.settle()
    assert labeller.document.name == "b.png"
    disc, square = LabelProject.open(folder).read("a.png").objects
    assert iou(disc.mask, DISC) > 0.85
    assert iou(square.mask, SQUARE) > 0.85


# Qt 6.12 prefers QPointF there, which earlier versions do not take.
@pytest.mark.filterwarnings("ignore:.*QDragEnterEvent:DeprecationWarning")
def test_a_dropped_photo_opens(user, folder):
    data = QMimeData()
    data.setUrls([QUrl.fromLocalFile(folder / "c.png")])
    how = Qt.DropAction.CopyAction, data, LEFT, NO_KEYS
    entering = QDragEnterEvent(QPoint(300, 300), *how)
    QApplication.sendEvent(user.window, entering)
    assert entering.isAccepted()
    QApplication.sendEvent(user.window, QDropEvent(QPointF(300, 300), *how))
    user.settle()
    assert user.document.name == "c.png"


def test_paste_a_photo_and_copy_its_mask_and_cutout(user, folder):
    clipboard = QApplication.clipboard()
    clipboard.clear()
    user.press("Ctrl+V")
    assert "no photo on the clipboard" in user.window.warning_popup.text.text()
    clipboard.setImage(QImage(folder / "a.png"))
    user.press("Ctrl+V")
    user.wait_until(lambda: user.session.photo.document)
    user.drag(ON_DISC)
    user.press("Ctrl+C")
    user.settle()
    mask = clipboard.image()
    assert (mask.height(), mask.width()) == SHAPE
    assert (mask.pixelColor(70, 80).red(), mask.pixelColor(180, 80).red()) == (255, 0)
    user.press("Ctrl+Shift+C")
    user.settle()
    cutout = clipboard.image()
    assert cutout.pixelColor(0, 0).alpha() == 0
    assert cutout.pixelColor(cutout.rect().center()).getRgb() == pytest.approx(
        (220, 60, 50, 255), abs=20
    )
    clipboard.clear()


def test_a_mask_never_replaces_its_photo_and_a_failed_save_is_told(labeller, folder):
    before = (folder / "a.png").read_bytes()
    labeller.drag(ON_DISC)
    for path, words in ((folder / "a.png", "the photo itself"), (folder / "a.png" / "x.png", "")):
        labeller.window.warning_popup.hide()
        labeller.press("Ctrl+S")
        dialog = labeller.dialog(QFileDialog)
        dialog.fileSelected.emit(str(path))
        dialog.reject()
        labeller.activate()
        labeller.settle()
        assert labeller.window.warning_popup.isVisible()
        assert words in labeller.window.warning_popup.text.text()
    assert (folder / "a.png").read_bytes() == before


def test_the_export_dialog_sees_the_object_that_was_just_accepted(labeller, tmp_path):
    labeller.drag(ON_DISC)
    labeller.press("Return", "Ctrl+E")
    dialog = labeller.dialog(ExportDialog)
    dialog.out.edit.setText(str(tmp_path / "out"))
    labeller.click(dialog.start_button)
    labeller.settle()
    assert [path.name for path in (tmp_path / "out").rglob("*.png")] == ["a.png"]


def test_a_closed_folder_is_offered_again(labeller, folder):
    labeller.press("Ctrl+W")
    labeller.process_events()
    assert labeller.window.start_screen.isVisible()
    labeller.click(labeller.window.start_screen.recent[0])
    labeller.settle()
    assert labeller.session.folder.project.folder == folder.resolve()


def test_a_file_that_is_no_photo_is_named_and_the_photo_stays(labeller, tmp_path):
    (tmp_path / "a&b notes.jpg").write_text("no photo")
    labeller.open(tmp_path / "a&b notes.jpg")
    assert "a&b notes.jpg" in labeller.window.warning_popup.text.text()
    assert labeller.document.name == "a.png"
