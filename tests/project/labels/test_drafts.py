from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from divseg_engine.project.labels.classes import Classes
from divseg_engine.project.labels.drafts import with_drafts
from divseg_engine.project.labels.editor import Editor
from divseg_engine.project.labels.photo_labels import PhotoLabels, Status
from divseg_engine.project.labels.strokes import StrokeKind
from divseg_engine.project.labels.three_way import LabelChange
from tests.project.labelled import LEFT, MIDDLE, RIGHT, SHAPE, block, draft, polygon

CAT, DOG = 1, 2
CLASSES = Classes().with_new([(CAT, "cat", None), (DOG, "dog", None)])
BLANK = PhotoLabels(*SHAPE[::-1], "print")
NEARLY_LEFT = 2, 3, 10, 13


def put(labels, *drafts, source="suggest", classes=CLASSES, **options):
    return with_drafts(labels, source, drafts, classes, **options)


def boxes(labels):
    return sorted(item.mask.box for item in labels.objects)


def editor_of(*drafts):
    return Editor(put(BLANK, *drafts), lambda: CLASSES)


def test_a_source_replaces_its_own_drafts_and_no_others():
    labels = put(put(BLANK, draft(LEFT), draft(MIDDLE)), draft(RIGHT), source="net")
    labels = put(labels, draft(MIDDLE, score=0.5), draft(RIGHT))
    assert [(o.id, o.mask.box, o.source, o.score) for o in labels.objects] == [
        (2, MIDDLE, "suggest", 0.5),
        (3, RIGHT, "net", None),
    ]


@pytest.mark.parametrize(
    "work",
    [
        lambda editor: editor.accept_drafts([1]),
        lambda editor: editor.reject_drafts([1]),
        lambda editor: editor.reopen(1),
        lambda editor: editor.reclassify([1], DOG),
        lambda editor: editor.set_crowd([1], True),
        lambda editor: editor.set_hidden([1], True),
        lambda editor: editor.touch_up(1, polygon((2, 2, 10, 10), StrokeKind.POLYGON_ERASER)),
        lambda editor: editor.touch_up(1, polygon(LEFT, StrokeKind.POLYGON_ERASER)),
    ],
)
def test_a_draft_that_a_person_has_handled_is_neither_replaced_nor_doubled(work):
    editor = editor_of(draft(LEFT))
    assert work(editor)
    assert put(editor.stored, draft(NEARLY_LEFT)) == editor.stored
    assert put(editor.stored) == editor.stored
    assert editor.undo()
    assert boxes(put(editor.stored, draft(NEARLY_LEFT))) == [NEARLY_LEFT]


def test_what_is_no_cat_may_be_a_dog_until_the_classes_are_merged():
    labels = put(BLANK, draft(LEFT)).rejecting([1])
    assert boxes(put(labels, draft(LEFT, DOG))) == [LEFT]
    assert boxes(put(labels, draft(LEFT, DOG), classes=CLASSES.merged(CAT, DOG))) == []
    assert boxes(put(BLANK, draft(LEFT, DOG), classes=CLASSES.without(DOG))) == []
    assert (labels.status, labels.under(CLASSES.without(CAT)).rejected) == (Status.NEW, ())


def test_a_piece_of_an_object_is_drafted_only_as_another_class():
    labels, piece = put(BLANK, draft(LEFT)).accepting([1]), (3, 3, 6, 6)
    assert boxes(put(labels, draft(piece))) == [LEFT]
    assert boxes(put(labels, draft(piece, DOG))) == [LEFT, piece]


def test_an_object_that_competing_classes_both_found_keeps_the_first():
    both = draft(LEFT, DOG), draft(NEARLY_LEFT, CAT)
    assert [item.class_id for item in put(BLANK, *both).objects] == [DOG, CAT]
    assert [item.class_id for item in put(BLANK, *both, classes_compete=True).objects] == [DOG]


def test_a_track_has_one_mask_a_photo_and_none_where_it_was_rejected():
    labels = put(BLANK, draft(LEFT, track=1), draft(MIDDLE, track=2), source="track")
    moved = put(labels, draft(RIGHT, track=1), source="track")
    assert [(o.track, o.mask.box) for o in moved.objects] == [(2, MIDDLE), (1, RIGHT)]
    assert boxes(put(labels, source="track", tracks=[1])) == [MIDDLE]
    for settled in (labels.accepting([1]), labels.rejecting([1])):
        assert put(settled, draft(RIGHT, track=1), source="track") == settled


def test_a_tracked_draft_takes_the_place_of_an_untracked_one_and_keeps_it():
    labels = put(put(BLANK, draft(LEFT)), draft(NEARLY_LEFT, track=4), source="track")
    assert [(o.track, o.mask.box) for o in put(labels, draft(LEFT)).objects] == [(4, NEARLY_LEFT)]


def test_an_object_drawn_over_a_draft_takes_its_place_and_its_track():
    editor = editor_of(draft(LEFT, track=7), draft(RIGHT, track=8))
    editor.add_mark(polygon(NEARLY_LEFT))
    editor.accept(CAT)
    found = [(o.mask.box, o.track, o.draft) for o in editor.objects]
    assert found == [(RIGHT, 8, True), (NEARLY_LEFT, 7, False)]


@pytest.mark.parametrize(("mark", "score"), [(None, 0.75), (polygon(MIDDLE), None)])
def test_a_score_lasts_as_long_as_its_mask(mark, score):
    editor = editor_of(draft(LEFT, score=0.75, track=3))
    editor.reopen(1)
    if mark:
        editor.add_mark(mark)
    editor.accept(DOG)
    (item,) = editor.objects
    assert (item.draft, item.source, item.score, item.track) == (False, "suggest", score, 3)


def test_verdicts_can_be_taken_back():
    labels = put(BLANK, draft(LEFT), draft(MIDDLE))
    judged = labels.accepting([1]).rejecting([2])
    assert LabelChange.between(labels, judged).revert(judged, CLASSES) == labels


def test_stretching_keeps_rejections_and_forgets_stamps():
    labels = put(BLANK, draft(LEFT, score=0.5, track=2)).rejecting([1])
    larger = replace(labels, job_notes={"suggest": "x"}).resized((48, 64))
    assert [(o.mask.box, o.score, o.track) for o in larger.rejected] == [((4, 4, 20, 24), 0.5, 2)]
    assert not larger.job_notes


corners = st.tuples(st.integers(0, 20), st.integers(0, 12), st.integers(1, 12), st.integers(1, 12))
drafts = st.builds(
    lambda c, class_id: draft((c[0], c[1], c[0] + c[2], c[1] + c[3]), class_id),
    corners,
    st.sampled_from([CAT, DOG]),
)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(drafts, max_size=6), st.lists(drafts, max_size=6), st.booleans())
def test_putting_twice_is_putting_once_and_verdicts_hold(first, second, keep_others):
    before = put(BLANK, *first).accepting([1]).rejecting([2])
    once = put(before, *second, keep_others=keep_others)
    assert put(once, *second, keep_others=keep_others) == once
    assert (once.accepted, once.rejected) == (before.accepted, before.rejected)
    masks = [(item.class_id, item.mask) for item in (*once.objects, *once.rejected)]
    assert len(set(masks)) == len(masks)
    assert all(item.mask == block(item.mask.box) for item in once.objects)
