"""The export and import dialogs, from the real window."""

import shutil
import threading

import pytest
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication

from divseg_engine.core.files.atomic import write_atomic
from divseg_engine.imaging.rasters import encode_mask
from divseg_engine.transfer.exporting.write import write_export
from divseg_gui.features.transfer.widgets.export_dialog import ExportDialog
from divseg_gui.features.transfer.widgets.import_dialog import ImportDialog
from divseg_gui.widgets.path_field import choose
from tests.gui.driver import RIGHT
from tests.gui.scenes import DISC, ON_DISC, ON_SQUARE, SQUARE
from tests.measures import iou
from tests.transfer.projects import pixels


def opened(user, kind, name):
    user.press("Ctrl+E" if kind is ExportDialog else "Ctrl+I")
    dialog = user.dialog(kind)
    dialog.activateWindow()
    user.wait_until(dialog.isActiveWindow)
    if name:
        choose(dialog.format if kind is ExportDialog else dialog.choices.format, name)
    return dialog


def run(user, dialog):
    user.click(dialog.start_button)
    user.settle()


def confirm(user, dialog):
    user.click(dialog.import_button)
    user.settle()


def close(user):
    user.press("Return")
    user.process_events()
    user.activate()
    user.settle()


@pytest.fixture
def labelled(labeller):
    labeller.drag(ON_DISC)
    labeller.settle()
    labeller.press("Return")
    return labeller


def test_what_was_just_accepted_is_exported_and_the_choices_are_remembered(labelled, tmp_path):
    dialog = opened(labelled, ExportDialog, "png")
    choose(dialog.style_box, "binary")
    run(labelled, dialog)
    assert dialog.headline.text().startswith("Exported 1 object in 1 photo as Mask images")
    exported = pixels(tmp_path / "photos-png/masks/a.png") == 255
    assert (exported == labelled.document.objects[0].mask.to_array()).all()
    close(labelled)
    again = opened(labelled, ExportDialog, None)
    assert (again.format.currentData(), again.style_box.currentData()) == ("png", "binary")


def test_closing_during_an_export_waits_until_it_is_undone(labelled, tmp_path, monkeypatch):
    reached, released = threading.Event(), threading.Event()

    def held(plan, progress, cancel):
        return write_export(plan, lambda *_: (reached.set(), released.wait()), cancel)

    monkeypatch.setattr("divseg_gui.features.transfer.widgets.export_dialog.write_export", held)
    dialog = opened(labelled, ExportDialog, "coco")
    labelled.click(dialog.start_button)
    labelled.wait_until(reached.is_set)
    labelled.press("Esc")
    stayed = dialog.isVisible()
    released.set()
    labelled.settle()
    assert stayed and not labelled.window.findChildren(ExportDialog)
    assert [path.name for path in tmp_path.iterdir()] == ["photos"]


def test_an_imported_mask_shows_at_once_and_is_refined_with_a_stroke(labeller, tmp_path):
    write_atomic(tmp_path / "masks/a.png", encode_mask(DISC | SQUARE))
    write_atomic(tmp_path / "masks/gone.png", encode_mask(DISC))
    dialog = opened(labeller, ImportDialog, None)
    QTest.keyClicks(dialog.choices.source.edit, "../masks")
    run(labeller, dialog)
    assert "no photo in the folder is named 'gone'" in dialog.details.toPlainText()
    assert "object: 1 object in 1 photo (new)" in dialog.classes.toPlainText()
    [picture] = [card.picture for card in dialog.samples.cards if card.isVisible()]
    assert picture.name == "a.png" and not labeller.document.objects
    confirm(labeller, dialog)
    close(labeller)
    assert iou(labeller.document.objects[0].mask, DISC | SQUARE) == 1
    labeller.press("S")
    labeller.double_click((70, 80))
    labeller.command("tool_object")
    labeller.drag(ON_SQUARE, RIGHT)
    labeller.settle()
    labeller.press("Return")
    [refined] = labeller.document.objects
    assert refined.mask.contains(70, 80) and not refined.mask.contains(180, 80)
    assert iou(refined.mask, DISC) > 0.8


@pytest.mark.parametrize("name", ["<b>x<br>.json", "n" * 200, "n" * 300], ids=len)
def test_a_mistake_is_shown_as_text_in_the_form(labeller, name):
    dialog = opened(labeller, ImportDialog, "coco")
    width = dialog.width()
    dialog.choices.source.edit.setText(name)
    run(labeller, dialog)
    assert name[:20] in dialog.problem.text() and dialog.start_button.isVisible()
    assert dialog.width() == width and QApplication.activeWindow() is dialog


def test_back_leads_from_a_wrong_format_to_the_right_one(labeller, tmp_path):
    for name in "ab":
        write_atomic(tmp_path / f"masks/{name}.png", encode_mask(DISC))
        (tmp_path / f"masks/{name}.json").write_text("{}")
    dialog = opened(labeller, ImportDialog, "coco")
    dialog.choices.source.edit.setText(str(tmp_path / "masks"))
    run(labeller, dialog)
    assert dialog.headline.text() == "Imported nothing"
    labeller.click(dialog.back_button)
    choose(dialog.choices.format, "png")
    run(labeller, dialog)
    confirm(labeller, dialog)
    assert dialog.headline.text().startswith("Imported 2 objects")
    assert "Skipped" not in dialog.details.toPlainText()


def test_one_click_takes_an_import_back_and_later_work_stays(labeller, tmp_path):
    write_atomic(tmp_path / "square/a.png", encode_mask(SQUARE))
    dialog = opened(labeller, ImportDialog, None)
    dialog.choices.source.edit.setText(
        shutil.make_archive(tmp_path / "x", "zip", tmp_path / "square")
    )
    dialog.choices.class_name.setText("imported")
    assert not dialog.undo_button.isVisible()
    run(labeller, dialog)
    confirm(labeller, dialog)
    assert dialog.undo_button.isVisible()
    close(labeller)
    labeller.drag(ON_DISC)
    labeller.settle()
    labeller.press("Return")
    dialog = opened(labeller, ImportDialog, None)
    labeller.settle()
    labeller.click(dialog.undo_button)
    labeller.settle()
    assert dialog.headline.text().startswith("Took back") and not dialog.undo_button.isVisible()
    close(labeller)
    [own] = labeller.document.objects
    assert iou(own.mask, DISC) > 0.8


def test_the_window_goes_on_after_its_only_class_was_taken_back(labeller, tmp_path):
    write_atomic(tmp_path / "square/a.png", encode_mask(SQUARE))
    dialog = opened(labeller, ImportDialog, None)
    dialog.choices.source.edit.setText(str(tmp_path / "square"))
    dialog.choices.class_name.setText("imported")
    run(labeller, dialog)
    confirm(labeller, dialog)
    labeller.click(dialog.undo_button)
    labeller.settle()
    close(labeller)
    for key in ("Ctrl+Z", "Ctrl+Z", "Ctrl+Shift+Z"):
        labeller.press(key)
    labeller.drag(ON_DISC)
    labeller.settle()
    labeller.press("Return")
    labeller.settle()
    [own] = labeller.document.objects
    assert labeller.document.project.classes[own.class_id].name == "object"


def test_a_doubt_names_the_choice_that_settles_it(labeller, tmp_path):
    write_atomic(tmp_path / "masks/a.png", encode_mask(DISC & SQUARE))
    dialog = opened(labeller, ImportDialog, None)
    dialog.choices.source.edit.setText(str(tmp_path / "masks"))
    run(labeller, dialog)
    assert f"“{dialog.choices.as_is.text()}”" in dialog.problem.text()
    assert dialog.choices.as_is.isVisible()
    dialog.choices.as_is.setChecked(True)
    run(labeller, dialog)
    assert dialog.headline.text().startswith("Would import 0 objects for 1 photo")
