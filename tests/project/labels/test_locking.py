"""A locked class's objects stay as they are, whatever is done to them or to others."""

import numpy as np
import pytest

from divseg_engine.project.document import Document
from divseg_engine.project.labels.strokes import Stroke, StrokeKind
from divseg_engine.project.project import LabelProject
from tests.project.labelled import LEFT, MIDDLE, SHAPE, add_object, block, new_project, polygon


def set_flags(document, name, **flags):
    class_id = document.project.classes.named(name).id
    document.project.class_store.change(lambda classes: classes.flagged(class_id, **flags))


@pytest.fixture
def document(tmp_path):
    """A locked road, #1, beside a car, #2."""
    document = Document.open(new_project(tmp_path), "a.png")
    add_object(document, LEFT, "road")
    add_object(document, MIDDLE, "car")
    set_flags(document, "road", locked=True)
    return document


def test_the_flags_are_saved(document, tmp_path):
    set_flags(document, "car", hidden=True)
    document.save()
    classes = LabelProject.open(tmp_path).classes
    assert [(item.locked, item.hidden) for item in classes] == [(True, False), (False, True)]


def test_edits_of_a_locked_object_are_refused_and_name_it(document):
    before, refused = document.stored, []
    document.on_refused = refused.append
    car = document.objects[1].class_id
    assert not document.delete([1, 2])
    assert not document.merge([2, 1])
    assert not document.reclassify([1], car)
    assert not document.reopen(1)
    assert not document.touch_up(1, polygon(LEFT, StrokeKind.POLYGON_ERASER))
    assert not document.add_mark(Stroke(StrokeKind.OBJECT, ((5, 5),)))
    assert document.stored == before
    assert [item.id for item in refused] == [1] * 6
    assert document.set_hidden([1], True)
    set_flags(document, "road", locked=False)
    assert document.delete([1])


def test_a_stroke_across_a_locked_object_does_not_free_its_pixels(document):
    document.add_mark(Stroke(StrokeKind.OBJECT, ((5, 5), (5, 20))))
    assert not block(LEFT) - document.prompt.keep_off


@pytest.mark.parametrize("allow_overlap", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_work_on_other_objects_leaves_it_whole(document, seed, allow_overlap):
    random, road = np.random.default_rng(seed), document.objects[0]
    document.allow_overlap = allow_overlap
    for _ in range(12):
        kind = random.choice([StrokeKind.OBJECT, StrokeKind.BRUSH])
        mark = Stroke(kind, random.uniform(0, 24, (3, 2)), random.uniform(1, 9))
        others = [item.id for item in document.objects[1:]]
        if kind == StrokeKind.BRUSH and others:
            document.touch_up(random.choice(others), mark)
        elif document.add_mark(mark):
            document.pick(block((0, 0, SHAPE[1] // 2, SHAPE[0])))
            assert document.accept(random.choice([c.id for c in document.project.classes]).item())
        assert document.objects[0] == road
        assert allow_overlap or not any(o.mask.touches(road.mask) for o in document.objects[1:])


def test_a_hidden_class_is_not_hit_by_a_click(document):
    set_flags(document, "car", hidden=True)
    assert (document.object_at(5, 5), document.object_at(15, 5)) == (1, None)
