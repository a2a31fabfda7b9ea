"""Reshaping and splitting objects: what happens to neighbours, marks, tracks and depth."""

from functools import partial

import numpy as np
import pytest

from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.reshaping import offset
from divseg_engine.project.labels.classes import Classes
from divseg_engine.project.labels.editor import Editor
from divseg_engine.project.labels.outline_stretch import OutlineStretch
from divseg_engine.project.labels.photo_labels import Drawing, LabelObject, PhotoLabels, paint_order
from divseg_engine.project.labels.reshaping import reshape, subtract
from divseg_engine.project.labels.splitting import parts_by_line, with_split
from divseg_engine.project.labels.strokes import Stroke, StrokeKind, apply_marks
from tests.project.labelled import LEFT, MIDDLE, SHAPE, block, polygon

CLASSES = Classes().with_new([(1, "thing", None)])


def labels_of(*objects):
    return PhotoLabels(SHAPE[1], SHAPE[0], "", objects)


def editor_of(*boxes):
    objects = (LabelObject(number, 1, block(box)) for number, box in enumerate(boxes, 1))
    return Editor(labels_of(*objects), lambda: CLASSES)


def line(*points):
    return Stroke(StrokeKind.OBJECT, points)


@pytest.mark.parametrize("ids", [[1], [1, 2]])
def test_growing_stops_at_neighbours_unless_overlap_is_allowed(ids):
    editor = editor_of(LEFT, MIDDLE)
    assert reshape(editor, ids, partial(offset, distance=4))
    first, second = (item.mask for item in editor.objects)
    assert first.box[3] == 16 and not first.touches(second) and not block(MIDDLE) - second
    editor.undo()
    editor.allow_overlap = True
    reshape(editor, ids, partial(offset, distance=4))
    assert editor.objects[0].mask == offset(block(LEFT), 4)


@pytest.mark.parametrize("accepted", [False, True])
@pytest.mark.parametrize("distance", [-2, 2])
def test_a_reshaped_mask_outlasts_the_marks_that_contradict_it(distance, accepted):
    editor = editor_of()
    editor.add_mark(polygon((4, 4, 24, 20)))
    editor.add_mark(polygon((20, 0, 30, 22), StrokeKind.POLYGON_ERASER))
    expected = offset(editor.mask, distance)
    if accepted:
        editor.accept(1)
    reshape(editor, [1], partial(offset, distance=distance))
    if accepted:
        editor.reopen(1)
    assert editor.mask == expected


def test_the_last_selected_object_is_subtracted_from_the_others_or_from_all():
    boxes = LEFT, MIDDLE, (8, 4, 14, 8)
    left, middle, cutter = map(block, boxes)
    for ids, expected in (([1, 3], middle), ([3], middle - cutter)):
        editor = editor_of(*boxes)
        assert subtract(editor, ids)
        assert [item.mask for item in editor.objects] == [left - cutter, expected, cutter]
    assert not subtract(editor_of(LEFT, MIDDLE), [1, 2])


def test_a_subtracted_pick_is_used_up():
    editor = editor_of(LEFT)
    editor.add_mark(polygon((0, 0, 20, 6)))
    assert subtract(editor, [])
    assert editor.objects[0].mask == block((2, 6, 10, 12)) and not editor.unfinished


@pytest.mark.parametrize("seed", range(12))
def test_a_dragged_outline_follows_the_pointer_and_changes_nothing_far_away(seed):
    random, (y, x) = np.random.default_rng(seed), np.mgrid[:120, :120] + 0.5
    disc, angle = Mask.from_array(np.hypot(x - 60, y - 60) < 35), random.uniform(0, 2 * np.pi)
    way, distance = np.array([np.cos(angle), np.sin(angle)]), (-12, 12)[seed % 2]
    assert OutlineStretch.near(disc, tuple(60 + 28 * way), 4, 25) is None
    stretch = OutlineStretch.near(disc, tuple(60 + 35 * way), 4, 25)
    moved = apply_marks(disc, stretch.patches(tuple(distance * way)))
    assert moved.contains(*(60 + (33 + distance) * way))
    assert not moved.contains(*(60 + (37 + distance) * way))
    changed = ((moved - disc) | (disc - moved)).to_array()
    assert np.hypot(x - 60 - 35 * way[0], y - 60 - 35 * way[1])[changed].max() < 26


def test_dragging_across_a_thin_part_adds_nothing_beyond_it():
    bar = Mask.from_box((5, 20, 95, 24), (60, 100))
    gained, lost = OutlineStretch.near(bar, (50, 20), 2, 15).patches((0, 20))
    assert not gained.mask and lost.mask.contains(50, 23)


@pytest.mark.parametrize("seed", range(8))
def test_a_line_gives_each_pixel_to_its_side_even_if_it_stops_short(seed):
    random, (y, x) = np.random.default_rng(seed), np.mgrid[:60, :60] + 0.5
    disc, angle = Mask.from_array(np.hypot(x - 30, y - 30) < 20), random.uniform(0, np.pi)
    way, reach = np.array([np.cos(angle), np.sin(angle)]), (14, 25)[seed % 2]
    parts = parts_by_line(disc, line(30 - reach * way, 30 + reach * way))
    assert len(parts) == 2 and parts[0] | parts[1] == disc and not parts[0].touches(parts[1])
    side = (x - 30) * way[1] - (y - 30) * way[0]
    assert all(np.ptp(side[part.to_array()]) < 21 for part in parts)


def test_a_line_that_does_not_cross_leaves_the_mask_whole():
    mask = block((2, 2, 30, 22))
    assert parts_by_line(mask, line((0, 12), (5, 12))) == [mask]


def test_the_largest_part_stays_the_object_and_each_keeps_its_strokes():
    small, large = block((2, 2, 10, 12)), block((10, 2, 28, 12))
    on_small, on_large, across = line((5, 5)), line((20, 5)), line((5, 8), (20, 8))
    fields = {"track": 7, "z_order": 3, "attributes": {"occluded": True}, "imported": {"coco": {}}}
    whole = LabelObject(4, 1, small | large, Drawing((on_small, across, on_large)), **fields)
    kept, new = with_split(labels_of(whole), 4, [small, large]).objects
    assert kept == LabelObject(4, 1, large, Drawing((on_large,), base=large), **fields)
    fields |= {"track": None, "imported": {}}
    assert new == LabelObject(5, 1, small, Drawing((on_small,), base=small), **fields)


def test_the_parts_of_a_draft_are_drafts_that_their_source_may_not_replace():
    whole = LabelObject(1, 1, block(LEFT) | block(MIDDLE), draft=True, source="suggest", score=0.9)
    labels = with_split(labels_of(whole), 1, [block(LEFT), block(MIDDLE)])
    assert len(labels.drafts) == 2
    assert not any(labels.is_untouched(item) or item.score for item in labels.objects)


@pytest.mark.parametrize("seed", range(20))
def test_a_split_changes_no_pixels_class_where_objects_overlap(seed):
    def classes_on_top(labels):
        top = np.zeros(SHAPE, int)
        for item in paint_order(labels.objects):
            item.mask.paint(top, item.class_id)
        return top

    random = np.random.default_rng(seed)
    corners = random.integers(0, 12, (7, 2))
    boxes = np.hstack([corners, corners + random.choice([6, 12], (7, 2))]).tolist()
    objects = [
        LabelObject(n, n, block(box), z_order=int(random.integers(2)))
        for n, box in enumerate(boxes, 1)
    ]
    labels, whole = labels_of(*objects), max(objects, key=lambda item: item.mask.area)
    left = whole.mask & block((0, 0, whole.mask.box[0] + 3, SHAPE[0]))
    split = with_split(labels, whole.id, [left, whole.mask - left])
    assert len(split.objects) == 8
    assert np.array_equal(classes_on_top(split), classes_on_top(labels))
