"""A person's document, and drafts that other processes store meanwhile."""

import random
import subprocess
import sys
import time
from dataclasses import replace

import pytest

from divseg_engine.core.errors import InputError
from divseg_engine.project.document import Document, Keep
from divseg_engine.project.labels.photo_labels import Status
from divseg_engine.project.labels.strokes import StrokeKind
from divseg_engine.project.project import Conflict, LabelProject
from tests.measures import iou
from tests.project.labelled import (
    LEFT,
    MIDDLE,
    RIGHT,
    add_object,
    draft,
    label,
    new_project,
    polygon,
    write_noise,
)

NAME = "a.png"
NEARLY_LEFT = 2, 3, 10, 13
PLACES = [(x, y, x + 7, y + 7) for x in range(0, 32, 8) for y in range(0, 24, 8)]


@pytest.fixture
def other(tmp_path):
    """The project as another process has it."""
    project = new_project(tmp_path)
    project.ensure_classes(["thing"])
    return project


@pytest.fixture
def document(other):
    other.put_drafts(NAME, "suggest", [draft(LEFT)])
    return Document.open(LabelProject.open(other.folder), NAME)


def state(labels):
    return sorted((item.mask.box, item.draft) for item in labels.objects)


def catch_up(document):
    """As the window does."""
    document.save()
    assert document.follow(document.project.load(NAME))
    document.save()


def test_neither_side_loses_its_work_and_undo_leaves_the_drafts(document, other):
    mine = add_object(document, MIDDLE, "new class")
    document.add_mark(polygon((0, 14, 8, 20), StrokeKind.OBJECT))
    prompt = document.prompt
    other.put_drafts(NAME, "suggest", [draft(LEFT), draft(RIGHT)], job_notes={"suggest": "1"})
    document.save()
    assert state(other.read(NAME)) == [(LEFT, True), (MIDDLE, False), (RIGHT, True)]
    catch_up(document)
    assert (document.prompt, document.labels.find(mine).mask.box) == (prompt, MIDDLE)
    while document.undo():
        document.save()
    assert state(other.read(NAME)) == state(document.labels) == [(LEFT, True), (RIGHT, True)]
    assert other.read(NAME).job_notes == {"suggest": "1"}
    while document.redo():
        pass
    assert state(document.labels) == [(LEFT, True), (MIDDLE, False), (RIGHT, True)]


@pytest.mark.parametrize(
    ("work", "left"),
    [
        (lambda document: document.accept_drafts([1]), [(LEFT, False)]),
        (lambda document: document.reject_drafts([1]), []),
        (lambda document: document.reopen(1), [(LEFT, True)]),
    ],
)
@pytest.mark.parametrize("saved_first", [False, True])
def test_a_draft_that_is_replaced_while_the_person_handles_it(
    document, other, work, left, saved_first
):
    work(document)
    if saved_first:
        document.save()
    other.put_drafts(NAME, "suggest", [draft(NEARLY_LEFT), draft(RIGHT)])
    catch_up(document)
    assert state(other.read(NAME)) == state(document.labels) == [*left, (RIGHT, True)]


def test_a_photo_that_is_marked_done_meanwhile_gets_no_drafts(document, other):
    document.accept_drafts([item.id for item in document.objects])
    document.set_done(True)
    other.put_drafts(NAME, "suggest", [draft(LEFT), draft(RIGHT)])
    catch_up(document)
    other.put_drafts(NAME, "suggest", [draft(MIDDLE)])
    assert state(other.read(NAME)) == [(LEFT, False)]


def test_an_object_that_is_being_refined_is_given_its_track(other):
    document = label(LabelProject.open(other.folder), NAME)
    document.reopen(1)
    document.add_mark(polygon(MIDDLE))
    other.update(NAME, lambda x: replace(x, objects=(replace(x.objects[0], track=5),)))
    document.accept(1)
    catch_up(document)
    assert [(o.track, o.mask.area) for o in other.read(NAME).objects] == [(5, 160)]
    document.undo()
    assert document.objects[0].track == 5


def test_another_persons_verdict_is_still_a_conflict_and_both_can_be_kept(document, other):
    other.put_drafts(NAME, "suggest", [draft(LEFT), draft(RIGHT)])
    catch_up(document)
    other.update(NAME, lambda labels: labels.rejecting([1]))
    document.reject_drafts([2])
    with pytest.raises(Conflict):
        document.save()
    document.settle(document.project.load(NAME), Keep.BOTH)
    assert not document.objects
    assert [item.mask.box for item in document.labels.rejected] == [LEFT, RIGHT]


def test_following_drafts_writes_nothing(document, other):
    other.put_drafts(NAME, "suggest", [draft(RIGHT), draft(LEFT)])
    before = other.labels_path(NAME).stat()
    catch_up(document)
    assert other.labels_path(NAME).stat().st_ino == before.st_ino


def test_stamps_start_no_photo_and_do_not_outlive_its_content(other):
    signal = other.drafts_revision()
    other.put_drafts(NAME, "suggest", [], job_notes={"suggest": "1"})
    assert other.drafts_revision() != signal
    assert other.summary(NAME).status(other.classes) is other.read(NAME).status is Status.NEW
    print_before = other.read(NAME).fingerprint
    write_noise(other.photo_path(NAME), shape=(10, 10))
    assert not other.scan().problems
    assert not other.read(NAME).job_notes
    with pytest.raises(InputError, match="changed meanwhile"):
        other.put_drafts(NAME, "suggest", [], fingerprint=print_before)
    other.photo_path(NAME).unlink()
    assert not other.scan().orphans


def person_acts(document, dice, kept, refused):
    """One gesture, noted in `kept` or `refused` by its place."""
    free = [item for item in document.labels.drafts if item.id != document.unfinished.reopened]
    action = dice.choice(["accept", "reject", "refine", "draw", "slip"])
    if document.unfinished:
        place = document.mask.box
        assert document.accept(1)
        kept.add(place)
    elif action == "draw":
        place = dice.choice(PLACES)
        if not any(iou(item.mask, draft(place).mask) for item in document.labels.accepted):
            add_object(document, place)
            kept.add(place)
    elif free and action == "refine":
        document.reopen(dice.choice(free).id)
    elif free:
        item = dice.choice(free)
        (document.accept_drafts if action == "accept" else document.reject_drafts)([item.id])
        if action == "slip":
            document.undo()
        else:
            (kept if action == "accept" else refused).add(item.mask.box)


def assert_person_was_obeyed(labels, kept, refused):
    assert sorted(item.mask.box for item in labels.accepted) == sorted(kept)
    assert {item.mask.box for item in labels.rejected} == refused
    places = [item.mask.box[:2] for item in labels.objects]
    assert len(set(places)) == len(places)
    assert not {item.mask.box[:2] for item in labels.drafts} & {box[:2] for box in refused}


def guesses(dice):
    """Each time a little different, as after a new lesson."""
    return [draft((*box[:3], box[3] - dice.randrange(2))) for box in dice.sample(PLACES, 8)]


@pytest.mark.parametrize("seed", range(12))
def test_any_order_of_gestures_saves_and_drafts(other, seed):
    dice, kept, refused = random.Random(seed), set(), set()
    document = Document.open(LabelProject.open(other.folder), NAME)
    steps = [
        lambda: person_acts(document, dice, kept, refused),
        lambda: other.put_drafts(NAME, "suggest", guesses(dice)),
        document.save,
        lambda: catch_up(document),
    ]
    for step in dice.choices(steps, [4, 3, 1, 2], k=40):
        step()
    catch_up(document)
    assert state(document.labels) == state(other.read(NAME))
    assert_person_was_obeyed(other.read(NAME), kept, refused)


DRAFTER = """
import random, sys
from pathlib import Path
from divseg_engine.project.project import LabelProject
from tests.project.test_beside_background import NAME, guesses
project, dice = LabelProject.open(Path(sys.argv[1])), random.Random(sys.argv[2])
while True:
    project.put_drafts(NAME, "suggest", guesses(dice))
    print(*project.new_tracks(2), flush=True)
    sys.stdin.readline()
"""


def test_real_processes_draft_and_number_tracks_and_are_killed(other, pytestconfig):
    dice, kept, refused, numbers = random.Random(0), set(), set(), []
    document = Document.open(LabelProject.open(other.folder), NAME)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "cwd": pytestconfig.rootpath}
    command = [sys.executable, "-c", DRAFTER, str(other.folder)]
    with (
        subprocess.Popen([*command, "1"], **pipes) as one,
        subprocess.Popen([*command, "2"], **pipes) as two,
    ):
        for turn in range(20):
            for drafter in (one, two) if turn < 12 else (two,):
                numbers += map(int, drafter.stdout.readline().split())
                drafter.stdin.write(b"\n")
                drafter.stdin.flush()
            time.sleep(dice.random() / 200)
            if turn == 11:
                one.kill()
            person_acts(document, dice, kept, refused)
            catch_up(document)
        two.kill()
    catch_up(document)
    assert kept
    assert_person_was_obeyed(other.read(NAME), kept, refused)
    numbers += other.new_tracks(1)
    assert len(set(numbers)) == len(numbers) == 65


def test_track_numbers_go_on_after_the_counter_is_lost(other):
    (track,) = other.new_tracks(3)[-1:]
    other.put_drafts(NAME, "track", [draft(LEFT, track=track)])
    (other.labels_folder / "tracks.last-id").unlink()
    assert list(LabelProject.open(other.folder).new_tracks(1)) == [4]
