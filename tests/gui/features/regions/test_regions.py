"""The Regions tool and the gaps of a scene, with real gestures."""

import numpy as np
import pytest
from PIL import Image
from PySide6.QtWidgets import QMessageBox

from divseg_engine.project.labels.gaps import unlabelled
from divseg_engine.project.project import LabelProject
from divseg_gui.features.transfer.widgets.export_dialog import ExportDialog
from tests.gui.driver import RIGHT
from tests.gui.features.transfer.test_transfer import opened
from tests.gui.labelling import add_class, answer
from tests.segment.landscapes import FIELD, POND, ROAD, SKY, landscape

STROKES = {
    "sky": [(20, 10), (100, 10)],
    "field": [(8, 47), (40, 47)],
    "road": [(60, 50), (60, 85)],
    "boat": [(16, 68), (24, 68)],
}
VALUES = dict(zip(STROKES, (SKY, FIELD, ROAD, POND), strict=True))


@pytest.fixture
def painter(user, tmp_path):
    """A window with the Regions tool on the first of three scenes."""
    (tmp_path / "scenes").mkdir()
    for seed in range(3):
        Image.fromarray(landscape(seed)[0]).save(tmp_path / "scenes" / f"{seed}.png")
    user.open(tmp_path / "scenes")
    user.press("Shift+R")
    return user


def stroke_classes(user, names=STROKES):
    """Stroke without waiting for any result."""
    for name in names:
        add_class(user, name)
        user.drag(STROKES[name])
    user.settle()


def label_map(user):
    """Return the photo's map in the values of the truth, and check that nothing overlaps."""
    document = user.document
    layers = [(x.mask.to_array(), document.project.classes[x.class_id]) for x in document.objects]
    assert sum(mask.astype(int) for mask, _ in layers).max() == 1
    return sum(mask * VALUES[item.name] for mask, item in layers)


def gaps(user):
    return unlabelled(user.document.labels, user.document.project.classes)


def test_strokes_label_the_scene_and_each_is_one_undo_step(painter):
    stroke_classes(painter)
    assert (label_map(painter) == landscape()[1]).mean() > 0.98
    assert not gaps(painter)
    classes = painter.session.classes.all
    assert [item.region for item in classes] == [True, True, True, False]
    names = sorted(classes[item.class_id].name for item in painter.document.labels.drafts)
    assert names == ["boat", "boat", "field", "road", "sky"]
    painter.press("Ctrl+Z")
    painter.settle()
    assert set(np.unique(label_map(painter))) == {SKY, FIELD, ROAD}
    assert not painter.features.picker.masks
    painter.press("Ctrl+Y", "Return")
    painter.settle()
    stored = LabelProject.open(painter.document.project.folder).read("0.png")
    assert len(stored.accepted) == len(stored.objects) == 5


def test_a_pick_moves_the_shared_border(painter):
    painter.session.settings.update(spread=4)
    stroke_classes(painter, ["sky", "field", "road"])
    picker, position = painter.features.picker, painter.document.position
    assert picker.masks[0].area < picker.masks[-1].area
    for card in 0, len(picker.masks) - 1, picker.card:
        painter.press(str(card + 1))
        painter.settle()
        assert ((label_map(painter) == ROAD) == picker.masks[card].to_array()).all()
        assert not gaps(painter)
    assert painter.document.position == position
    assert not painter.document.unfinished


def test_accepted_objects_stay_until_the_regions_are_reopened(painter):
    add_class(painter, "boat")
    painter.press("B")
    painter.dab((30, 47))
    painter.press("Return", "Shift+R")
    painter.settle()  # The class gets its lasting id when it is saved.
    (boat,) = painter.document.objects
    stroke_classes(painter, ["sky", "field"])
    painter.press("Return")
    painter.settle()
    accepted = painter.document.objects
    assert boat in accepted
    stroke_classes(painter, ["road"])
    assert painter.document.objects == accepted
    assert "reopens the regions" in painter.window.status.hint.text()
    painter.press("Ctrl+Shift+R")
    painter.drag(STROKES["road"])
    painter.settle()
    assert (label_map(painter)[landscape()[1] == ROAD] == ROAD).mean() > 0.9
    assert painter.document.labels.accepted == [boat]
    painter.dab((50, 5), RIGHT)
    assert painter.session.classes.current.name == "sky"


def test_done_names_the_gaps_and_can_make_them_void(painter):
    stroke_classes(painter)
    boats = [item for item in painter.document.objects if item.mask.contains(100, 68)]
    painter.press("Return")
    painter.settle()
    painter.document.delete([boats[0].id])
    painter.press("Ctrl+D")
    assert "1 gap, with 2." in painter.dialog(QMessageBox).text()
    answer(painter, "Show")
    painter.settle()
    assert not painter.document.labels.done
    assert painter.canvas.scene.objects[-1][0] == boats[0].mask
    painter.press("Ctrl+D")
    answer(painter, "void")
    painter.settle()
    assert painter.document.labels.done
    assert painter.document.labels.void == boats[0].mask
    painter.command("clear_void")
    painter.command("give_rest")
    painter.settle()
    assert painter.document.labels.void is None
    assert not gaps(painter)


def test_a_new_gap_keeps_a_done_scene_out_of_the_export_of_class_masks(painter):
    stroke_classes(painter)
    painter.press("Return", "Ctrl+D")
    painter.settle()
    boat = next(item for item in painter.document.objects if item.mask.contains(100, 68))
    painter.session.selection.select([boat.id])
    painter.press("Del")
    assert not painter.document.labels.done
    dialog = opened(painter, ExportDialog, None)
    painter.settle()
    assert dialog.choice.purpose.name == "masks"
    assert "has no mask" in dialog.problem.text()
    dialog.reject()
    painter.activate()
    painter.press("Ctrl+Z")
    assert painter.document.labels.done and not painter.document.labels.lacks_object


def test_a_drawn_area_becomes_void(painter):
    stroke_classes(painter, ["sky", "field"])
    painter.press("B")
    painter.dab((50, 5))
    drawn = painter.document.mask
    painter.command("mark_void")
    painter.settle()
    assert painter.document.labels.void == drawn
    assert ((label_map(painter) == 0) == drawn.to_array()).all()
    assert not painter.document.unfinished


def test_suggest_drafts_whole_maps_and_a_stroke_corrects_one(painter):
    stroke_classes(painter, ["sky", "field", "road"])
    painter.press("Shift+D")
    painter.settle()
    painter.press("Ctrl+G")
    painter.wait_until(lambda: painter.document.objects and not painter.features.suggester.is_on)
    painter.settle()
    assert painter.document.name == "1.png"
    before, truth = label_map(painter), landscape(1)[1]
    assert (before == truth)[truth != POND].mean() > 0.95
    assert before.all()
    stroke_classes(painter, ["boat"])
    after = label_map(painter)
    assert (after[:, :40] == POND)[truth[:, :40] == POND].mean() > 0.9
    assert (after[after != before] == POND).all()


def test_a_stroke_without_a_class_asks_for_one(painter):
    painter.drag(STROKES["sky"])
    painter.settle()
    assert not painter.document.objects
    assert not painter.features.painter.pending
    assert "Name the class" in painter.window.status.hint.text()


def test_a_stroke_in_one_gap_leaves_the_other_gaps(painter):
    stroke_classes(painter)
    painter.press("Return")
    painter.settle()
    near, far = (
        next(item for item in painter.document.objects if item.mask.contains(x, 68))
        for x in (20, 100)
    )
    painter.document.delete([near.id, far.id])
    painter.drag(STROKES["boat"])
    painter.settle()
    assert gaps(painter) == far.mask
    assert "accepts all" in painter.window.status.hint.text()


def test_shown_gaps_do_not_cover_the_next_empty_photo(painter):
    stroke_classes(painter, ["sky"])
    painter.press("Shift+U", "Shift+D")
    painter.settle()
    assert painter.document.name == "1.png"
    assert not painter.session.actions["show_gaps"].isChecked()
    assert not painter.canvas.scene.objects


def test_a_stroke_of_a_hidden_class_changes_nothing(painter):
    stroke_classes(painter, ["sky", "field"])
    classes, before = painter.session.classes, painter.document.objects
    classes.change(lambda each: each.flagged(each.named("field").id, hidden=True))
    painter.drag(STROKES["road"])
    painter.settle()
    assert painter.document.objects == before
    assert "“field” is hidden" in painter.window.status.hint.text()


def test_the_hint_counts_the_drafts_that_enter_leaves_out(painter):
    stroke_classes(painter, ["sky", "field"])
    painter.session.classes.change(lambda each: each.flagged(each.named("sky").id, hidden=True))
    painter.wait_until(lambda: "leaves out 1 draft" in painter.window.status.hint.text())
    painter.press("Return")
    painter.settle()
    assert len(painter.document.labels.drafts) == 1


def test_a_name_from_an_earlier_folder_becomes_a_region_again(painter, tmp_path):
    stroke_classes(painter, ["sky"])
    (tmp_path / "other").mkdir()
    Image.fromarray(landscape()[0]).save(tmp_path / "other" / "0.png")
    painter.open(tmp_path / "other")
    painter.press("Shift+R")
    stroke_classes(painter, ["sky"])
    assert painter.session.classes.all.named("sky").region
