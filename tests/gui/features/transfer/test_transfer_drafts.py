"""Boxes coming in as drafts, and drafts going out, from the real window."""

import shutil
import threading

from divseg_engine.jobs.sources import boxes
from divseg_gui.features.transfer.widgets.export_dialog import ExportDialog
from divseg_gui.features.transfer.widgets.import_dialog import ImportDialog
from tests.gui.features.transfer.test_transfer import close, confirm, opened, run
from tests.gui.scenes import DISC
from tests.measures import iou
from tests.transfer.projects import read_json


def write_boxes(folder, *stems):
    rows, columns = DISC.nonzero()
    sides = (
        columns.mean() + 0.5,
        rows.mean() + 0.5,
        *(x.max() - x.min() + 4 for x in (columns, rows)),
    )
    line = " ".join(f"{x / size:.5f}" for x, size in zip(sides, DISC.shape[::-1] * 2, strict=True))
    (folder / "classes.txt").write_text("disc\n")
    for stem in stems:
        (folder / f"{stem}.txt").write_text(f"0 {line}\n")


def test_boxes_become_drafts_which_are_exported_only_on_request(labeller, tmp_path):
    write_boxes(tmp_path / "photos", "a")
    dialog = opened(labeller, ImportDialog, None)
    run(labeller, dialog)
    assert "“Turn boxes into drafts”" in dialog.problem.text()
    dialog.choices.boxes.click()
    run(labeller, dialog)
    assert dialog.headline.text().startswith("Would import 1 draft")
    confirm(labeller, dialog)
    close(labeller)
    (item,) = labeller.document.objects
    assert (item.draft, iou(item.mask, DISC) > 0.9) == (True, True)
    dialog = opened(labeller, ExportDialog, "coco")
    run(labeller, dialog)
    assert "“Drafts too”" in dialog.problem.text()
    assert not dialog.split_clips.isVisible()
    dialog.with_drafts.click()
    run(labeller, dialog)
    content = read_json(tmp_path / "photos-coco/annotations/instances_train.json")
    assert [each["score"] for each in content["annotations"]] == [item.score]
    close(labeller)
    assert not opened(labeller, ExportDialog, None).with_drafts.isChecked()


def test_a_stopped_import_shows_the_drafts_that_it_kept(labeller, tmp_path, monkeypatch):
    shutil.copyfile(tmp_path / "photos/a.png", tmp_path / "photos/z.png")
    write_boxes(tmp_path / "photos", "a", "z")
    calls, released, outline = [], threading.Event(), boxes.outline_box

    def held(*arguments):
        calls.append(None)
        assert len(calls) == 1 or released.wait(60)
        return outline(*arguments)

    monkeypatch.setattr(boxes, "outline_box", held)
    dialog = opened(labeller, ImportDialog, None)
    dialog.choices.boxes.click()
    run(labeller, dialog)
    labeller.click(dialog.import_button)
    labeller.wait_until(lambda: len(calls) == 2)
    labeller.click(dialog.close_button)
    released.set()
    labeller.settle()
    assert "keep their drafts" in dialog.problem.text()
    assert dialog.undo_button.isVisible()
    labeller.wait_until(lambda: labeller.document.objects)
    assert not labeller.session.folder.project.has_labels("z.png")
