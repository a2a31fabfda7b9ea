"""The export dialog says beforehand what will go out, and what will not."""

import threading
from functools import partial

import pytest
from PIL import ExifTags, Image
from PySide6.QtWidgets import QScrollArea

from divseg_engine.core.report import Report
from divseg_engine.transfer.exporting.inventory import InventoryReader
from divseg_gui.features.transfer.widgets.export_dialog import ExportDialog
from divseg_gui.widgets.path_field import choose
from tests.faults.exported_sets import add_photos, export, held_out, numbered, scene
from tests.faults.test_complete_photos import GAPS
from tests.gui.features.transfer.test_transfer import close, opened, run


@pytest.fixture
def project(drawer, tmp_path):
    return add_photos(tmp_path / "photos", numbered(6))


def test_the_form_says_what_will_go_out_and_follows_each_choice(
    drawer, project, tmp_path, monkeypatch
):
    threads, read = set(), InventoryReader.read
    monkeypatch.setattr(
        InventoryReader, "read", lambda *all: (threads.add(threading.get_ident()), read(*all))[1]
    )
    project.update("p01.png", GAPS["draft"])
    dialog = opened(drawer, ExportDialog, "yolo")
    drawer.settle()
    assert dialog.forecast.text() == (
        "5 photos with 5 objects will be exported: 4 for training, 1 for validation.\n"
        "1 labelled photo will be left out."
    )
    details = dialog.forecast_details.toPlainText()
    assert "p01.png: it has 1 draft to review" in details and "--" not in details
    dialog.with_drafts.click()
    dialog.val.setValue(50)
    drawer.settle()
    assert dialog.forecast.text().endswith(
        "7 objects will be exported: 3 for training, 3 for validation."
    )
    assert not (tmp_path / "photos-yolo").exists() and threading.get_ident() not in threads
    run(drawer, dialog)
    assert len(held_out(tmp_path / "photos-yolo")) == 3


def test_the_form_shows_the_last_split_and_keeps_it(drawer, project, tmp_path):
    export(project.folder, tmp_path / "first", "--val", 0.5, "--seed", 7)
    dialog = opened(drawer, ExportDialog, "png")
    choose(dialog.format, "yolo")
    drawer.settle()
    assert (dialog.val.value(), dialog.seed.value()) == (50, 7)
    run(drawer, dialog)
    assert held_out(tmp_path / "photos-yolo") == held_out(tmp_path / "first")


def test_a_refusal_shows_before_the_click_with_its_way_out(drawer, project, tmp_path):
    export(project.folder, tmp_path / "photos-coco")
    for name in numbered(4):
        (project.folder / name).unlink()
    dialog = opened(drawer, ExportDialog, "coco")
    drawer.settle()
    assert "“Allow fewer photos”" in dialog.problem.text() and dialog.allow_fewer.isVisible()
    assert not dialog.findChild(QScrollArea).verticalScrollBar().maximum()
    dialog.allow_fewer.click()
    drawer.settle()
    assert not dialog.problem.isVisible() and dialog.forecast.text().startswith("2 photos")


def test_metadata_goes_out_only_when_asked_for_each_time(drawer, project, tmp_path):
    exif = Image.Exif()
    exif[ExifTags.Base.Artist] = "The Owner"
    photo = scene(99)
    photo.save = partial(photo.save, exif=exif)
    add_photos(project.folder, {"phone.jpg": photo})
    for keep in (True, False):
        dialog = opened(drawer, ExportDialog, "coco")
        assert dialog.strip_metadata.isChecked()
        if keep:
            dialog.strip_metadata.click()
        run(drawer, dialog)
        (copy,) = (tmp_path / "photos-coco").rglob("phone.jpg")
        assert (b"The Owner" in copy.read_bytes()) == keep
        close(drawer)


def test_the_list_of_what_stays_out_gets_the_spare_room(drawer, project):
    dialog = opened(drawer, ExportDialog, "coco")
    drawer.settle()
    assert dialog.forecast_details.height() > 3 * dialog.forecast.height()


def test_the_summary_lists_what_is_left_out_first_as_the_form_does(drawer, project):
    dialog = opened(drawer, ExportDialog, "yolo")
    drawer.settle()
    dialog.present(Report(notes=["A note."], left_out=["a.png: a reason"]))
    assert dialog.details.toPlainText().startswith("Left out")
