"""The export dialog asks what the export is for, and shows only what that needs."""

import shutil

import numpy as np
import pytest
from PIL import Image
from PySide6.QtCore import QLocale
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QScrollArea

from divseg_engine.formats.catalogue import FORMATS
from divseg_engine.transfer.exporting.record import load_record
from divseg_gui.features.transfer.purposes import purpose_groups
from divseg_gui.features.transfer.widgets.export_dialog import ExportDialog
from divseg_gui.widgets.path_field import choose
from tests.faults.exported_sets import add_photos, numbered, sides
from tests.gui.features.transfer.test_transfer import close, opened, run
from tests.transfer.projects import label, read_json
from tests.transfer.test_measurements import table


@pytest.fixture
def project(labeller, tmp_path):
    add_photos(tmp_path / "photos", numbered(1, 5), 5, "dog")
    project = add_photos(tmp_path / "photos", numbered(5))
    labeller.session.folder.reload()
    labeller.settle()
    return project


def test_every_purpose_names_a_style_and_has_its_own_folder():
    purposes = [purpose for group in purpose_groups() for purpose in group]
    assert all(purpose.style in FORMATS[purpose.format].styles for purpose in purposes)
    assert len({purpose.name for purpose in purposes}) == len(purposes)


def test_the_table_follows_the_system_s_decimal_sign():
    usual = QLocale()
    try:
        for name, style in (("de_DE", "semicolon"), ("en_GB", "comma")):
            QLocale.setDefault(QLocale(name))
            assert purpose_groups()[0][0].style == style
    finally:
        QLocale.setDefault(usual)


def test_a_typed_pixel_size_gives_real_areas_and_is_remembered(labeller, project, tmp_path):
    dialog = opened(labeller, ExportDialog, None)
    choose(dialog.choice.purpose_box, "measurements")
    labeller.settle()
    assert not any(x.isVisible() for x in (dialog.format, dialog.val, dialog.simplify))
    assert "no pixel size" in dialog.forecast_details.toPlainText()
    assert "--" not in dialog.forecast_details.toPlainText()
    QTest.keyClicks(dialog.pixel_size.edit, "2")
    run(labeller, dialog)
    separator = ";" if dialog.style_box.currentData() == "semicolon" else ","
    rows = table(tmp_path / "photos-measurements", delimiter=separator)
    assert [float(row["area_um2"]) for row in rows] == [3600] * 6
    close(labeller)
    again = opened(labeller, ExportDialog, None)
    assert again.pixel_size.isVisible() and again.pixel_size.text == "2 µm"


def test_a_trainer_gets_the_chosen_classes_and_shares(labeller, project, tmp_path):
    dialog = opened(labeller, ExportDialog, None)
    choose(dialog.choice.purpose_box, "rf-detr")
    dialog.class_filter.class_actions["cat"].trigger()
    dialog.test.setValue(20)
    dialog.simplify.setValue(1)
    labeller.settle()
    assert "3 for training, 1 for validation, 1 for testing" in dialog.forecast.text()
    assert not dialog.findChild(QScrollArea).verticalScrollBar().maximum()
    run(labeller, dialog)
    assert len(sides(tmp_path / "photos-rf-detr")) == 5
    content = read_json(tmp_path / "photos-rf-detr/valid/_annotations.coco.json")
    assert [each["name"] for each in content["categories"]] == ["cat"]
    dialog.go_back()
    choose(dialog.choice.purpose_box, "cellpose")
    labeller.settle()
    assert not dialog.simplify.isVisible() and not dialog.problem.isVisible()


@pytest.mark.parametrize("purpose", ["cutout", "labelme", "fiji"])
def test_files_to_look_at_are_not_split_and_leave_the_split_alone(
    labeller, project, tmp_path, purpose
):
    photos = add_photos(tmp_path / "photos/train", numbered(6, 8))
    shutil.rmtree(photos.labels_folder)
    for name in photos.photos():
        label(project, f"train/{name}", [("cat", np.ones(photos.photo(name).header().shape, bool))])
    dialog = opened(labeller, ExportDialog, None)
    run(labeller, dialog)
    record = load_record(project)
    dialog.go_back()
    choose(dialog.choice.purpose_box, purpose)
    labeller.settle()
    assert not dialog.val.isVisible() and not dialog.new_split.isVisible()
    run(labeller, dialog)
    written = {path.name for path in (tmp_path / f"photos-{purpose}").rglob("*")}
    assert written and not written & {"train", "val"}
    assert record.subsets and load_record(project) == record


def test_deep_photos_can_be_converted_without_the_command_line(labeller, project, tmp_path):
    dialog = opened(labeller, ExportDialog, None)
    assert not dialog.eight_bit.isVisible()
    values = np.random.default_rng(0).integers(0, 4000, (40, 50), np.uint16)
    Image.fromarray(values).save(tmp_path / "photos/deep.png")
    label(project, "deep.png", [("cat", values > 2000)])
    choose(dialog.choice.purpose_box, "masks")
    labeller.wait_until(dialog.eight_bit.isVisible)
    assert "“Convert to 8 bits” converts them" in dialog.forecast_details.toPlainText()
    assert not dialog.findChild(QScrollArea).horizontalScrollBar().maximum()
    dialog.eight_bit.click()
    run(labeller, dialog)
    with Image.open(tmp_path / "photos-masks/images/deep.png") as copy:
        assert np.asarray(copy).dtype == np.uint8
