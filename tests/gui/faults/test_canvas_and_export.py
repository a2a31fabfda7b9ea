"""The canvas shows what an export writes, and a person's newer word wins."""

import cv2
import numpy as np
import pytest
from PIL import Image

from divseg_engine import Project
from divseg_engine.cli.main import main
from tests.gui.features.video.gestures import click_at, settle
from tests.gui.labelling import add_class, answer, class_names
from tests.gui.scenes import DISC, ON_DISC, ON_SQUARE, SHAPE, SQUARE
from tests.jobs.tracking.synthetic_clip import SyntheticClip, boxes
from tests.measures import iou

BOTH = cv2.dilate(np.uint8(DISC | SQUARE), np.ones((3, 3))) > 0


def given(folder, name, mask):
    """Import one accepted object into the first photo."""
    (masks := folder.parent / f"given-{name}").mkdir()
    Image.fromarray(mask).save(masks / "a.png")
    options = ["--from", str(masks), "--format", "png", "--class", name, "--as-is"]
    assert main(["import", str(folder), *options]) == 0


def stored(user, folder):
    user.settle()
    return Project.open(folder).objects("a.png", drafts=True)


def exported_classes(user, folder):
    """The first photo's class mask, as an array of names."""
    user.settle()
    out = folder.parent / "out"
    assert main(["export", str(folder), "--format", "png", "--out", str(out)]) == 0
    with Image.open(out / "masks" / "a.png") as image:
        return np.array(["", *Project.open(folder).classes()])[np.array(image)]


def colour_at(user, point):
    user.settle()
    spot = user.position(point)
    return user.look()[spot.y(), spot.x()].astype(int)


def test_an_object_that_is_stroked_over_gives_those_pixels_up(user, folder):
    road = np.zeros(SHAPE, bool)
    road[70:90, :140] = True
    given(folder, "road", road)
    user.open(folder)
    add_class(user, "land")
    user.drag(ON_DISC)
    user.press("Return")
    old, new = stored(user, folder)
    assert iou(new.mask, DISC) > 0.9 and not (old.mask & new.mask).any()
    assert np.array_equal(old.mask, road & ~new.mask)
    assert (exported_classes(user, folder)[new.mask] == "land").all()
    user.press("Ctrl+Z")
    assert np.array_equal(stored(user, folder)[0].mask, road)


def test_with_overlap_allowed_the_canvas_shows_the_owner_alone(user, folder):
    road = np.zeros(SHAPE, bool)
    road[70:90, :140] = True
    given(folder, "road", road)
    user.open(folder)
    road_alone = colour_at(user, (70, 80))
    user.command("allow_overlap")
    add_class(user, "land")
    user.drag(ON_DISC)
    user.press("Return")
    old, new = stored(user, folder)
    assert np.array_equal(old.mask, road) and new.mask[80, 70]
    assert exported_classes(user, folder)[80, 70] == "road"
    assert np.abs(colour_at(user, (70, 80)) - road_alone).max() <= 1


def test_a_click_takes_one_of_two_merged_objects_and_leaves_no_crumbs(user, folder):
    given(folder, "nucleus", BOTH)
    user.open(folder)
    for _ in user.document.objects[1:]:  # The import made an object of each separate part.
        user.document.merge([item.id for item in user.document.objects])
    user.dab((180, 80))
    user.press("Return")
    first, second = stored(user, folder)
    assert iou(second.mask, SQUARE) > 0.9
    assert np.array_equal(first.mask, BOTH & (np.arange(SHAPE[1]) < 130))


@pytest.mark.parametrize("overlap", [False, True])
def test_a_click_on_an_accepted_object_makes_no_twin(user, folder, overlap):
    given(folder, "cat", BOTH & (np.arange(SHAPE[1]) < 130))
    user.open(folder)
    if overlap:
        user.command("allow_overlap")
    user.dab((70, 80))
    user.press("Return")
    (only,) = stored(user, folder)
    assert iou(only.mask, DISC) > 0.9


def test_drawing_an_object_again_under_another_class_relabels_it(user, folder):
    given(folder, "cat", BOTH & (np.arange(SHAPE[1]) < 130))
    user.open(folder)
    told = []
    user.session.messages.informed.connect(told.append)
    add_class(user, "dog")
    user.dab((70, 80))
    user.press("Return")
    assert [item.class_name for item in stored(user, folder)] == ["dog"]
    assert any("replaced cat #1" in text for text in told)


def test_the_brush_takes_pixels_from_a_neighbour(labeller, folder):
    for stroke in (ON_DISC, ON_SQUARE):
        labeller.drag(stroke)
        labeller.press("Return")
        labeller.settle()
    labeller.press("J", "B")
    labeller.drag([(100, 80), (170, 80)])
    disc, square = stored(labeller, folder)
    assert disc.mask[80, 165] and not (disc.mask & square.mask).any()


@pytest.mark.parametrize("name", ["cat", "dog"])
def test_a_draft_under_a_new_object_is_trimmed_and_stays_so(user, folder, name):
    project = Project.open(folder)
    project.add_drafts("a.png", BOTH, "cat", source="net")
    user.open(folder)
    add_class(user, name)
    user.dab((180, 80))
    user.press("Return")
    user.settle()
    project.add_drafts("a.png", BOTH, "cat", source="net")
    user.press("F5")
    user.settle()
    user.press("Y")
    disc, square = stored(user, folder)
    assert not disc.draft and iou(disc.mask, DISC) > 0.9 and iou(square.mask, SQUARE) > 0.9


@pytest.mark.parametrize(("button", "expected"), [("Add", [1, 2]), ("Replace", [2])])
def test_a_part_beside_a_tracked_draft_joins_it_or_replaces_it_as_asked(
    user, tmp_path, button, expected
):
    stage = SyntheticClip(tmp_path / "clip", boxes(9, (1, 2)))
    stage.accept(0)
    assert main(["track", str(tmp_path / "clip")]) == 0
    user.open(tmp_path / "clip")
    click_at(user, 4, 1)
    user.dab((18, 19))
    settle(user)
    user.press("Shift+Return")
    answer(user, button)
    settle(user)
    (item,) = Project.open(tmp_path / "clip").objects(stage.names[4], drafts=True)
    assert item.track == 1 and not item.draft
    assert iou(item.mask, np.isin(stage.maps[4], expected)) > 0.8


def test_an_accept_that_is_undone_keeps_its_class(labeller):
    for name, stroke in (("cat", ON_DISC), ("dog", ON_SQUARE)):
        add_class(labeller, name)
        labeller.drag(stroke)
        labeller.press("Return")
        labeller.settle()
    labeller.press(*["Ctrl+Z"] * 3)
    labeller.settle()
    labeller.press("Return")
    labeller.settle()
    assert class_names(labeller) == ["cat"]
