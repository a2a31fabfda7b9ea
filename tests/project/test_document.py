import random

import pytest

from divseg_engine.imaging.masks.cleanup import component_at
from divseg_engine.project.document import Document
from divseg_engine.project.labels.photo_labels import LabelObject, Status, paint_order
from divseg_engine.project.labels.strokes import Stroke, StrokeKind
from divseg_engine.project.project import LabelProject
from tests.project.labelled import (
    LEFT,
    MIDDLE,
    RIGHT,
    add_object,
    block,
    new_project,
    polygon,
)

WHOLE = block((0, 0, 32, 24))


@pytest.fixture
def document(tmp_path):
    return Document.open(new_project(tmp_path), "a.png")


def dab(x, y, kind=StrokeKind.OBJECT, radius=0.5):
    return Stroke(kind, ((x + 0.5, y + 0.5),), radius)


def imported(document, mask, **flags):
    project = document.project
    item = LabelObject(1, project.ensure_classes(["thing"])["thing"], mask, **flags)
    project.update("a.png", lambda labels: labels.with_all([item]))
    return Document.open(project, "a.png")


def test_undo_takes_a_stroke_with_its_pick_and_leaves_the_accepted_object(document):
    add_object(document, LEFT)
    document.add_mark(dab(25, 5))
    document.pick(block(RIGHT))
    document.undo()
    assert [item.mask for item in document.objects] == [block(LEFT)]
    assert not document.unfinished
    document.redo()
    assert document.mask == block(RIGHT)


def test_a_new_object_keeps_off_accepted_ones(document):
    add_object(document, LEFT)
    document.add_mark(dab(11, 5, radius=2))
    document.pick(WHOLE)
    grazed = dab(11, 5, radius=2).covers(document.shape)
    assert document.mask == (WHOLE - block(LEFT)) | grazed
    document.allow_overlap = True
    assert document.mask == WHOLE


def test_a_stroke_frees_only_the_object_that_it_runs_over(document):
    add_object(document, LEFT)
    add_object(document, RIGHT)
    document.add_mark(dab(5, 5))
    document.pick(WHOLE)
    assert document.mask == WHOLE - block(RIGHT)
    assert document.prompt.keep_off == block(RIGHT)


def test_exact_fixes_survive_later_strokes(document):
    document.add_mark(dab(5, 5))
    document.pick(block(LEFT) - block((4, 8, 6, 10)) | block((30, 22, 31, 23)))
    assert document.fill_holes() and document.remove_specks()
    assert document.mask == block(LEFT)
    document.add_mark(polygon(RIGHT))
    document.add_mark(dab(2, 2, StrokeKind.ERASER))
    document.add_mark(dab(15, 5))
    document.pick(WHOLE - block(RIGHT) - block((4, 8, 6, 10)))
    assert document.mask == WHOLE - block((2, 2, 3, 3)) - block((30, 22, 31, 23))
    assert document.prompt.scribbles().to_array()[[5, 2, 20], [25, 2, 20]].tolist() == [1, 2, 0]


def test_filling_holes_spares_another_object(document):
    inner = add_object(document, (5, 5, 7, 7))
    document.add_mark(dab(2, 2))
    document.pick(block(LEFT))
    assert not document.fill_holes()
    document.delete([inner])
    assert document.mask == block(LEFT)


def test_a_stroke_is_removed_without_the_later_ones(document):
    for x in (3, 13, 23):
        document.add_mark(dab(x, 5))
    document.remove_mark(document.mark_at(13, 5))
    assert document.prompt.marks == (dab(3, 5), dab(23, 5))


def test_background_strokes_alone_ask_nothing(document):
    document.add_mark(dab(3, 3, StrokeKind.BACKGROUND))
    assert document.prompt is None
    assert not document.accept(1)


def test_a_reopened_object_has_its_strokes_and_keeps_its_id_and_class(document):
    first = add_object(document, LEFT, "cat")
    add_object(document, RIGHT, "dog")
    before = document.objects
    assert document.reopen(first)
    assert document.unfinished.drawing.marks == (polygon(LEFT),)
    document.add_mark(polygon(MIDDLE))
    assert not document.reopen(before[1].id)
    document.discard()
    assert document.objects == before
    document.undo()
    document.accept(before[1].class_id)
    refined = document.objects[0]
    assert (refined.id, refined.class_id) == (first, before[0].class_id)
    assert refined.mask == block(LEFT) | block(MIDDLE)


def test_an_imported_mask_is_refined_like_any_other(document):
    document = imported(document, block(LEFT), crowd=True)
    document.reopen(1)
    document.add_mark(dab(15, 5))
    assert document.prompt.previous == block(LEFT)
    document.remove_mark(0)
    assert document.mask == block(LEFT)
    document.accept(1)
    assert document.objects[0].crowd


def test_a_draft_counts_once_it_is_accepted(document):
    document = imported(document, block(LEFT), draft=True)
    document.add_mark(dab(25, 5))
    assert not document.labels.accepted and not document.prompt.keep_off
    document.accept_drafts([1])
    assert document.prompt.keep_off == block(LEFT)


def test_a_merged_object_reopens_whole(document):
    document.add_mark(dab(25, 5, StrokeKind.BACKGROUND))
    ids = [add_object(document, LEFT, "cat"), add_object(document, RIGHT, "dog")]
    document.merge(ids[::-1])
    (merged,) = document.objects
    assert document.project.classes[merged.class_id].name == "dog"
    document.reopen(merged.id)
    assert document.mask == block(LEFT) | block(RIGHT)


def test_the_smaller_object_lies_on_top_and_a_hidden_one_is_not_hit(document):
    document.allow_overlap = True
    small, large = add_object(document, (4, 4, 6, 6)), add_object(document, LEFT)
    assert [item.id for item in paint_order(document.objects)] == [large, small]
    assert document.object_at(5, 5) == small
    document.set_hidden([small], True)
    assert document.object_at(5, 5) == large


def test_erasing_all_of_an_object_deletes_it(document):
    document.touch_up(add_object(document, LEFT), polygon(LEFT, StrokeKind.POLYGON_ERASER))
    assert document.labels.status is Status.NEW


def test_the_part_at_a_point_is_joined_side_by_side():
    mask = block(LEFT) | block((10, 12, 12, 14)) | block(RIGHT)
    assert component_at(mask, 9.9, 11.9) == block(LEFT)
    assert not component_at(mask, 15, 5)


def random_edit(document, rng):
    x, y = rng.uniform(-2, 30), rng.uniform(-2, 22)
    points = ((x, y), (x + rng.uniform(0, 9), y), (x, y + rng.uniform(0, 9)))
    stroke = Stroke(rng.choice(list(StrokeKind)), points, rng.uniform(0.5, 4))
    box = (int(x), int(y), int(x) + 9, int(y) + 9)
    ids = rng.sample([item.id for item in document.objects], min(2, len(document.objects)))
    one, marks = next(iter(ids), 0), document.unfinished.drawing.marks
    class_id = rng.choice(list(document.project.classes)).id
    edits = [
        *[lambda: document.add_mark(stroke)] * 5,
        *[lambda: document.accept(class_id)] * 3,
        lambda: document.add_mark(stroke) and (document.pick(block(box)) or True),
        lambda: document.set_box(box),
        lambda: bool(marks) and document.remove_mark(rng.randrange(len(marks))),
        lambda: document.reopen(one),
        lambda: document.touch_up(one, stroke),
        lambda: document.fill_holes(one or None),
        lambda: document.remove_specks(one or None),
        lambda: document.merge(ids),
        lambda: document.delete(ids[:1]),
        lambda: document.reclassify(ids, class_id),
        lambda: document.set_hidden(ids, rng.random() < 0.5),
        lambda: document.set_crowd(ids, rng.random() < 0.5),
        lambda: document.set_done(rng.random() < 0.5),
        document.discard,
    ]
    return rng.choice(edits)()


@pytest.mark.parametrize("seed", range(5))
def test_every_edit_is_one_undo_step_and_reads_back_as_it_was(document, tmp_path, seed):
    rng = random.Random(seed)
    document.project.ensure_classes(["cat", "dog"])
    states = [document.labels]
    for _ in range(80):
        if random_edit(document, rng):
            states.append(document.labels)
        document.save()
        assert Document.open(LabelProject.open(tmp_path), "a.png").labels == states[-1]
    assert len(states) > 30
    for state in states[-2::-1]:
        assert document.undo() and document.labels == state
    assert not document.undo()
    document.save()
    assert not document.project.has_labels("a.png")
