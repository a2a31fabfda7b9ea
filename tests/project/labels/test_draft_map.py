"""Drafts as one label map, and the gaps of a scene."""

from dataclasses import replace

import numpy as np
import pytest

from divseg_engine.imaging.masks.label_maps import split_values
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.project.labels import gaps
from divseg_engine.project.labels.classes import Classes, LabelClass
from divseg_engine.project.labels.draft_map import DraftMap, reopening_regions, with_map
from divseg_engine.project.labels.editor import Editor
from divseg_engine.project.labels.photo_labels import Drawing, LabelObject, PhotoLabels
from divseg_engine.project.labels.strokes import Patch, Stroke, StrokeKind

SHAPE = (60, 80)
SKY, ROAD, CAR = 1, 2, 3
CLASSES = Classes(
    LabelClass(number, name, "#000000", region=number != CAR)
    for number, name in ((SKY, "sky"), (ROAD, "road"), (CAR, "car"))
)
BLANK = PhotoLabels(SHAPE[1], SHAPE[0], "")


def box(*corners):
    return Mask.from_box(corners, SHAPE)


def scene(*masks, **fields):
    """Return labels with an object for each (class id, mask)."""
    return BLANK.with_all(LabelObject(n, *pair, **fields) for n, pair in enumerate(masks, 1))


TOP, BOTTOM = box(0, 0, 80, 30), box(0, 30, 80, 60)


@pytest.mark.parametrize("seed", range(10))
def test_drafts_follow_any_sequence_of_maps(seed):
    random = np.random.default_rng(seed)
    labels = replace(scene((CAR, box(5, 5, 15, 15))), void=box(70, 0, 80, 9))
    for _ in range(5):
        old = DraftMap.of(labels, CLASSES)
        values = random.integers(1, 4, (6, 8)).repeat(10, 0).repeat(10, 1)
        new = {key: mask & old.within for key, mask in split_values(values)}
        labels = with_map(labels, CLASSES, old.masks, new)
        assert DraftMap.of(labels, CLASSES).masks == new
        assert sum(item.mask.area for item in labels.objects) + labels.void.area == 60 * 80
        assert len({item.id for item in labels.objects}) == len(labels.objects)
        assert [item.class_id for item in labels.drafts].count(ROAD) == 1
        assert [item.mask for item in labels.accepted] == [box(5, 5, 15, 15)]


def test_separate_cars_are_separate_drafts_and_keep_their_ids():
    one, other = box(5, 35, 25, 50), box(50, 35, 60, 50)
    first = {ROAD: BOTTOM - one - other, CAR: one | other}
    labels = with_map(BLANK, CLASSES, {}, first)
    ids = {item.mask: item.id for item in labels.objects}
    longer = box(50, 35, 70, 50)
    labels = with_map(labels, CLASSES, first, {ROAD: BOTTOM - one - longer, CAR: one | longer})
    assert (labels.find(ids[one]).mask, labels.find(ids[other]).mask) == (one, longer)


def test_a_stroke_is_kept_where_it_holds_and_protects_its_draft():
    labels = scene((SKY, TOP), (ROAD, BOTTOM), draft=True, source="suggest")
    labels = labels.with_all([LabelObject(3, CAR, box(30, 20, 40, 30))])
    old, stroke = DraftMap.of(labels, CLASSES), Stroke(StrokeKind.BRUSH, ((5, 25), (70, 25)), 2)
    held = stroke.covers(SHAPE) & old.within
    new = {SKY: old.masks[SKY] - held, ROAD: BOTTOM | held}
    labels = with_map(labels, CLASSES, old.masks, new, (ROAD, stroke))
    after = DraftMap.of(labels, CLASSES)
    assert after.strokes[ROAD] == held
    assert set(after.examples) == {SKY, ROAD}
    assert not any(map(labels.is_untouched, labels.drafts))


def test_erased_pixels_do_not_return_to_their_draft():
    erased = box(10, 40, 20, 50)
    labels = scene((ROAD, BOTTOM - erased), draft=True, drawing=Drawing((Patch(erased, False),)))
    labels = with_map(labels, CLASSES, {ROAD: BOTTOM - erased}, {ROAD: BOTTOM | TOP})
    assert gaps.unlabelled(labels, CLASSES) == erased


def test_only_regions_are_reopened():
    labels = replace(scene((SKY, TOP), (ROAD, BOTTOM), (CAR, box(1, 1, 9, 9))), done=True)
    reopened = reopening_regions(labels, CLASSES.flagged(SKY, locked=True))
    assert [item.class_id for item in reopened.drafts] == [ROAD]
    assert not reopened.done


def test_an_object_drawn_on_regions_leaves_no_gap():
    editor = Editor(scene((SKY, TOP), (ROAD, BOTTOM)), lambda: CLASSES)
    editor.add_mark(Stroke(StrokeKind.OBJECT, ((20, 40), (30, 40)), 2))
    car = box(1, 22, 40, 59)
    editor.pick(car)
    assert editor.accept(CAR)
    assert editor.objects[-1].mask == car
    assert not gaps.unlabelled(editor.labels, CLASSES)


def test_seams_go_to_the_nearest_object_and_wide_gaps_stay():
    wide = box(50, 20, 70, 40)
    labels = scene((SKY, box(0, 0, 80, 29) - wide), (ROAD, box(0, 31, 80, 59) - wide))
    closed = gaps.with_seams_closed(labels, CLASSES)
    assert [item.mask for item in closed.objects] == [TOP - wide, BOTTOM - wide]
    locked = gaps.with_seams_closed(labels, CLASSES.flagged(SKY, locked=True))
    assert locked.objects[0] == labels.objects[0]
    assert gaps.with_seams_closed(BLANK, CLASSES) == BLANK


def test_the_rest_joins_a_region_or_becomes_an_object():
    labels = replace(scene((SKY, box(0, 0, 80, 9))), void=BOTTOM)
    assert [x.mask for x in gaps.with_rest_given(labels, CLASSES, SKY).objects] == [TOP]
    assert gaps.with_rest_given(labels, CLASSES, ROAD).objects[1].mask == box(0, 9, 80, 30)


def test_void_takes_pixels_from_all_but_locked_objects():
    labels, classes = scene((SKY, TOP), (ROAD, BOTTOM)), CLASSES.flagged(SKY, locked=True)
    labels = gaps.with_void(labels, classes, TOP | BOTTOM)
    assert ([item.mask for item in labels.objects], labels.void) == ([TOP], BOTTOM)


def test_the_background_of_objects_is_no_gap():
    assert not gaps.scene_gaps(scene((CAR, TOP)), CLASSES)
    assert gaps.scene_gaps(scene((SKY, TOP)), CLASSES) == BOTTOM
    countable = CLASSES.flagged(SKY, region=False)
    nearly = scene((SKY, TOP), (CAR, box(0, 31, 80, 60)))
    assert gaps.scene_gaps(nearly, countable) == box(0, 30, 80, 31)
