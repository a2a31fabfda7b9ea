"""A file that comes in again, corrected or not, leaves one object for each thing."""

import random
from dataclasses import replace

import pytest

from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.project.labels.photo_labels import Drawing
from divseg_engine.project.project import LabelProject
from tests.faults.importing import CAT, DOG, TALLER_CAT, boxes, coco, labels, load, stored, thing
from tests.transfer.foreign import SHAPE

PETS = {"cat": {"name": "cat"}, "dog": {"name": "dog"}}
CORRECTIONS = [("dog", CAT), ("cat", TALLER_CAT), ("dog", TALLER_CAT), ("cat", (28, 30, 68, 80))]


@pytest.fixture
def desk(desk):
    desk.add_photos("a.jpg", "b.jpg")
    load(desk, coco(thing("cat", CAT), categories=PETS))
    return desk


def edit(desk, **changes):
    def change(old):
        return replace(old, objects=(replace(old.objects[0], **changes), *old.objects[1:]))

    LabelProject.open(desk.photos).update("a.jpg", change)


def refine(desk):
    mask, base = (Mask.from_box(box, SHAPE) for box in ((20, 30, 40, 50), CAT))
    edit(desk, mask=mask, drawing=Drawing(base=base))


@pytest.mark.parametrize("corrected", CORRECTIONS)
def test_a_corrected_object_is_a_conflict_that_is_named_and_refused(desk, corrected):
    before = stored(desk)
    content = coco(thing(*corrected), thing("dog", DOG, "b.jpg"), categories=PETS)
    load(desk, content, status=2)
    assert "a.jpg: object #1 (cat)" in desk.said and "--on-conflict" in desk.said
    assert stored(desk) == before


@pytest.mark.parametrize("corrected", CORRECTIONS)
@pytest.mark.parametrize("choice", ["keep", "replace", "both"])
def test_the_person_chooses_and_undo_restores(desk, corrected, choice):
    before = stored(desk)
    content = coco(thing(*corrected), thing("dog", DOG), categories=PETS)
    load(desk, content, "--on-conflict", choice)
    ends = {"keep": [("cat", CAT)], "replace": [corrected], "both": [("cat", CAT), corrected]}
    assert boxes(desk) == [*ends[choice], ("dog", DOG)]
    if choice != "keep":
        load(desk, content)
        assert boxes(desk) == [*ends[choice], ("dog", DOG)]
    assert desk.command("--undo") == 0 and stored(desk) == before


def test_undo_leaves_a_replaced_object_that_was_worked_on_since(desk):
    load(desk, coco(thing("cat", TALLER_CAT)), "--on-conflict", "replace")
    refine(desk)
    assert desk.command("--undo") == 0 and "worked on since" in desk.said
    assert boxes(desk) == [("cat", (20, 30, 40, 50))]


@pytest.mark.parametrize(
    "added",
    [
        [("head", (20, 30, 60, 50))],
        [("fur", (20, 30, 60, 72))],
        [("basket", (18, 28, 62, 84))],
        [("cat", (20, 30, 40, 50))],
        [("cat", (40, 30, 80, 80))],
        [("dog", (28, 30, 68, 80))],
        [("cat", TALLER_CAT), ("cat", CAT)],
        [("pet", CAT), ("cat", CAT)],
    ],
)
def test_parts_wholes_and_neighbours_are_no_conflicts(desk, added):
    load(desk, coco(*(thing(*each) for each in added)))
    assert boxes(desk) == [("cat", CAT), added[0]]


@pytest.mark.parametrize("work", ["refined", "trimmed", "relabelled", "renamed"])
@pytest.mark.parametrize("options", [(), ("--on-conflict", "replace")])
def test_the_same_file_leaves_what_a_person_did_since(desk, work, options):
    project = LabelProject.open(desk.photos)
    if work == "refined":
        refine(desk)
    elif work == "trimmed":
        edit(desk, mask=Mask.from_box((20, 30, 30, 40), SHAPE))
    elif work == "relabelled":
        edit(desk, class_id=2)
    else:
        file = project.labels_folder / "project.json"
        file.write_text(file.read_text().replace('"cat"', '"feline"'))
    before = boxes(desk)
    load(desk, coco(thing("cat", CAT), categories=PETS), *options)
    assert boxes(desk) == before and "Already in the project" in desk.said


def test_a_corrected_class_keeps_the_outline_that_a_person_refined(desk):
    refine(desk)
    before = stored(desk)
    load(desk, coco(thing("dog", CAT), categories=PETS), "--on-conflict", "replace")
    assert boxes(desk) == [("dog", (20, 30, 40, 50))]
    assert desk.command("--undo") == 0 and stored(desk) == before


def test_a_slight_difference_is_taken_only_on_request(desk):
    content = coco(thing("cat", (20, 30, 60, 82)))
    load(desk, content)
    assert boxes(desk) == [("cat", CAT)] and "--on-conflict replace" in desk.said
    load(desk, content, "--on-conflict", "replace")
    assert boxes(desk) == [("cat", (20, 30, 60, 82))]


@pytest.mark.parametrize("fields", [{"iscrowd": 1}, {"attributes": {"age": 3}}])
def test_a_corrected_flag_or_attribute_is_a_conflict(desk, fields):
    load(desk, coco(thing("dog", DOG, "b.jpg", attributes={"age": 2})))
    content = coco(thing("dog", DOG, "b.jpg", **fields))
    load(desk, content, status=2)
    load(desk, content, "--on-conflict", "replace")
    [dog] = labels(desk, "b.jpg").objects
    assert (dog.crowd, dog.attributes["age"]) == ((True, 2) if "iscrowd" in fields else (False, 3))


def test_guesses_at_a_labelled_object_are_not_added(desk):
    load(desk, coco(*(thing(*each, score=0.9) for each in CORRECTIONS), categories=PETS))
    assert boxes(desk) == [("cat", CAT)] and not labels(desk).drafts


@pytest.mark.parametrize("fields", [{}, {"score": 0.8}])
def test_a_newer_file_takes_the_place_of_an_untouched_guess(desk, fields):
    load(desk, coco(thing("cat", CAT, "b.jpg", score=0.3)))
    before = stored(desk)
    load(desk, coco(thing("cat", TALLER_CAT, "b.jpg", **fields)))
    [cat] = labels(desk, "b.jpg").objects
    assert (cat.mask.box, cat.draft, cat.score) == (TALLER_CAT, bool(fields), fields.get("score"))
    assert desk.command("--undo") == 0 and stored(desk) == before


@pytest.mark.parametrize("seed", range(12))
def test_any_import_can_be_repeated_and_taken_back(desk, seed):
    draw, states = random.Random(seed), []

    def anything(scored):
        x, y = draw.randrange(16, 40, 4), draw.randrange(26, 46, 4)
        fields = draw.choice([{}, {}, {"iscrowd": 1}, {"ignore": 1}, {"attributes": {"age": x}}])
        fields |= {"score": draw.random()} if scored else {}
        return thing(draw.choice(list(PETS)), (x, y, x + 40, y + 50), **fields)

    for _ in range(4):
        scored = draw.random() < 0.4
        content = coco(thing("dog", DOG), *(anything(scored) for _ in range(3)), categories=PETS)
        choice = "--on-conflict", draw.choice(["replace", "both"])
        before = stored(desk)
        load(desk, content, *choice)
        if (after := stored(desk)) != before:
            states.append(before)
        load(desk, content, *choice)
        assert stored(desk) == after, desk.said
    while states:
        assert desk.command("--undo") == 0 and stored(desk) == states.pop()
