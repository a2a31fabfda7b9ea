"""The export dialog says beforehand what will go out, and what will not."""

import threading
from functools import partial

import pytest
from PIL import ExifTags, Image
from PySide6.QtWidgets import QScrollArea

from divseg_engine.core.report import Report
from divseg_engine.formats.catalogue import ExportOptions
from divseg_engine.transfer.exporting.inventory import InventoryReader
from divseg_engine.transfer.exporting.plan import plan_export
from divseg_gui.features.transfer.widgets.export_dialog import ExportDialog
from divseg_gui.widgets.path_field import choose
from tests.faults.exported_sets import add_photos, export, held_out, numbered, scene
from tests.faults.test_complete_photos import GAPS
from tests.gui.features.transfer.test_transfer import close, opened, run


@pytest.fixture
def project(labeller, tmp_path):
    return add_photos(tmp_path / "photos", numbered(6))


def test_the_form_says_what_will_go_out_and_follows_each_choice(
    labeller, project, tmp_path, monkeypatch
):
    threads, read = set(), InventoryReader.read
    monkeypatch.setattr(
        InventoryReader, "read", lambda *all: (threads.add(threading.get_ident()), read(*all))[1]
    )
    project.update("p01.png", GAPS["draft"])
    dialog = opened(labeller, ExportDialog, "yolo")
    labeller.settle()
    assert dialog.forecast.text() == (
        "5 photos with 5 objects will be exported: 4 for training, 1 for validation.\n"
        "1 labelled photo will be left out."
    )
    details = dialog.forecast_details.toPlainText()
    assert "p01.png: it has 1 draft to review" in details and "--" not in details
    dialog.with_drafts.click()
    dialog.val.setValue(50)
    labeller.settle()
    assert dialog.forecast.text().endswith(
        "7 objects will be exported: 3 for training, 3 for validation."
    )
    assert not (tmp_path / "photos-yolo").exists() and threading.get_ident() not in threads
    run(labeller, dialog)
    assert len(held_out(tmp_path / "photos-yolo")) == 3


def test_the_form_shows_the_last_split_and_keeps_it(labeller, project, tmp_path):
    export(project.folder, tmp_path / "first", "--val", 0.5, "--seed", 7)
    dialog = opened(labeller, ExportDialog, "png")
    choose(dialog.format, "yolo")
    labeller.settle()
    assert (dialog.val.value(), dialog.seed.value()) == (50, 7)
    run(labeller, dialog)
    assert held_out(tmp_path / "photos-yolo") == held_out(tmp_path / "first")


def test_a_refusal_shows_before_the_click_with_its_way_out(labeller, project, tmp_path):
    export(project.folder, tmp_path / "photos-coco")
    for name in numbered(4):
        (project.folder / name).unlink()
    dialog = opened(labeller, ExportDialog, "coco")
    labeller.settle()
    assert "“Allow fewer photos”" in dialog.problem.text() and dialog.allow_fewer.isVisible()
    assert not dialog.findChild(QScrollArea).verticalScrollBar().maximum()
    dialog.allow_fewer.click()
    labeller.settle()
    assert not dialog.problem.isVisible() and dialog.forecast.text().startswith("2 photos")


def test_metadata_goes_out_only_when_asked_for_each_time(labeller, project, tmp_path):
    exif = Image.Exif()
    exif[ExifTags.Base.Artist] = "The Owner"
    photo = scene(99)
    photo.save = partial(photo.save, exif=exif)
    add_photos(project.folder, {"phone.jpg": photo})
    for keep in (True, False):
        dialog = opened(labeller, ExportDialog, "coco")
        assert dialog.strip_metadata.isChecked()
        if keep:
            dialog.strip_metadata.click()
        run(labeller, dialog)
        (copy,) = (tmp_path / "photos-coco").rglob("phone.jpg")
        assert (b"The Owner" in copy.read_bytes()) == keep
        close(labeller)


def test_the_list_of_what_stays_out_gets_the_spare_room(labeller, project):
    dialog = opened(labeller, ExportDialog, "coco")
    labeller.settle()
    assert dialog.forecast_details.height() > 3 * dialog.forecast.height()


def test_the_summary_lists_what_is_left_out_first_as_the_form_does(labeller, project):
    dialog = opened(labeller, ExportDialog, "yolo")
    labeller.settle()
    dialog.present(Report(notes=["A note."], left_out=["a.png: a reason"]))
    assert dialog.details.toPlainText().startswith("Left out")


def test_a_plan_has_the_classes_that_another_program_has_added(project, tmp_path):
    add_photos(project.folder, ["new.png"], 50, "dog")
    plan = plan_export(InventoryReader(project), tmp_path / "out", ExportOptions("coco"))
    assert [item.name for item in plan.dataset.classes] == ["cat", "dog"]
