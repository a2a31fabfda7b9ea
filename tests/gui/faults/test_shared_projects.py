"""Two people in one photo, two versions of a file, and a photo that was replaced."""

import getpass
import shutil
import socket

import numpy as np
import pytest

from divseg_engine import Project
from tests.gui.document.test_saving import wait_for_banner
from tests.gui.labelling import (
    FIRST,
    SECOND,
    THIRD,
    answer,
    click_banner,
    paint_object,
    titles,
)
from tests.gui.scenes import write_photo

BELOW = (20, 140)


@pytest.fixture
def arrive(start, folder, tmp_path, monkeypatch):
    """Opens a window as a person. It notices other people's changes only at F5."""
    monkeypatch.setattr("divseg_gui.document.file_watcher.POLL_MS", 10**6)
    monkeypatch.setattr("divseg_gui.document.overview._RESCAN_DELAY_FACTOR", 10**9)

    def arrive(person):
        monkeypatch.setenv("DIVSEG_HOME", str(tmp_path / person))
        user = start()
        user.open(folder)
        return user

    return arrive


def begin_object(user, point):
    user.activate()
    user.press("B")
    user.dab(point)


def refresh(user):
    user.activate()
    user.press("F5")
    user.settle()


def unfinished_points(user):
    return [point for point in (FIRST, SECOND, THIRD, BELOW) if user.document.mask.contains(*point)]


def add_drafts(folder, *points):
    project = Project.open(folder)
    masks = np.zeros((len(points), *project.image("a.png").shape[:2]), bool)
    for mask, (x, y) in zip(masks, points, strict=True):
        mask[y - 5 : y + 5, x - 5 : x + 5] = True
    project.add_drafts("a.png", masks, "cat", source="net")


def test_two_people_draw_at_once_without_a_question(arrive, folder, tmp_path):
    ann, bob = arrive("ann"), arrive("bob")
    for user, point in ((ann, FIRST), (bob, SECOND), (ann, THIRD)):
        begin_object(user, point)
        user.wait_until(
            lambda user=user: user.session.saver.all_saved or user.session.saver.conflicts
        )
        assert user.session.saver.all_saved
    refresh(ann), refresh(bob)
    assert (unfinished_points(ann), unfinished_points(bob)) == ([FIRST, THIRD], [SECOND])
    assert unfinished_points(arrive("bob")) == [SECOND] and unfinished_points(arrive("cy")) == []
    shared = (folder / "divseg-labels/a.png.json").read_text()
    assert not any(x in shared for x in (str(tmp_path), socket.gethostname(), getpass.getuser()))


@pytest.mark.parametrize("choice", ["Keep both", "Keep mine"])
def test_each_keeps_their_own_unfinished_object(arrive, folder, choice):
    ann, bob = arrive("ann"), arrive("bob")
    ann.activate()
    paint_object(ann, FIRST)
    begin_object(ann, SECOND)
    ann.settle()
    begin_object(bob, THIRD)
    click_banner(bob, choice)
    bob.settle()
    bob.press("Ctrl+Z")
    bob.settle()
    bob.press("Ctrl+Shift+Z")
    bob.settle()
    refresh(ann)
    assert (unfinished_points(ann), unfinished_points(bob)) == ([SECOND], [THIRD])
    assert len(Project.open(folder).objects("a.png")) == (choice == "Keep both")


def test_one_persons_two_windows_lose_neither_unfinished_object(arrive):
    first, second = arrive("ann"), arrive("ann")
    begin_object(first, FIRST)
    first.settle()
    begin_object(second, SECOND)
    click_banner(second, "Keep both")
    second.settle()
    assert unfinished_points(second) == [SECOND]
    second.press("Return")
    second.settle()
    assert unfinished_points(arrive("ann")) == [FIRST]


def test_keeping_both_holds_every_decision(arrive, folder):
    add_drafts(folder, FIRST, SECOND, THIRD)
    ann, bob = arrive("ann"), arrive("bob")
    ann.document.set_hidden([1, 2], True)
    ann.document.accept_drafts([3])
    ann.settle()
    bob.document.accept_drafts([1])
    bob.document.reject_drafts([2])
    bob.document.set_crowd([3], True)
    click_banner(bob, "Keep both")
    bob.settle()
    objects = Project.open(folder).objects("a.png", drafts=True)
    assert [(x.box[0] + 5, x.draft, x.crowd) for x in objects] == [
        (FIRST[0], False, False),
        (THIRD[0], False, True),
    ]


def test_an_unfinished_object_that_was_left_behind_can_be_taken_over(arrive, folder):
    ann = arrive("ann")
    begin_object(ann, FIRST)
    ann.settle()
    bob = arrive("bob")
    assert "Edit > Take over another person's strokes" in bob.window.status.hint.text()
    bob.command("take_over")
    bob.press("Return")
    bob.settle()
    refresh(ann)
    assert len(Project.open(folder).objects("a.png")) == 1 and unfinished_points(ann) == []


def test_a_conflict_copy_is_named_and_merged(labeller, folder):
    labels = folder / "divseg-labels"
    paint_object(labeller, FIRST)
    labeller.settle()
    theirs = (labels / "a.png.json").read_bytes()
    labeller.press("Ctrl+Z", "Ctrl+Z")
    paint_object(labeller, SECOND)
    labeller.settle()
    (labels / "a.png (Ann's conflicted copy).json").write_bytes(theirs)
    refresh(labeller)
    detail = wait_for_banner(labeller, "two versions").detail.text()
    assert "conflict copy" in detail and "divseg" not in detail
    assert titles(labeller.window.panels.photos.list)[0] == "a.png, Check labels"
    click_banner(labeller, "Merge")
    labeller.settle()
    assert len(labeller.document.objects) == 2 and labeller.window.panels.banner.isHidden()


@pytest.mark.parametrize("is_open", [True, False])
def test_a_conflict_copy_of_the_classes_is_named_and_merged(labeller, folder, is_open):
    labels = folder / "divseg-labels"
    paint_object(labeller)
    labeller.settle()
    copy = shutil.copy(labels / "project.json", labels / "project-LAPTOP.json")
    copy.write_text(copy.read_text().replace("object", "bird"))
    if is_open:
        refresh(labeller)
        click_banner(labeller, "Merge")
    else:
        labeller.session.opener.close_project()
        labeller.open(folder)
        answer(labeller, "Merge")
    labeller.settle()
    assert Project.open(folder).classes() == ["object", "bird"]
    assert labeller.window.panels.banner.isHidden()


@pytest.mark.parametrize(("choice", "left"), [("Keep the labels", 1), ("start again", 0)])
def test_a_replaced_photo_is_flagged_until_it_is_settled(labeller, folder, choice, left):
    paint_object(labeller)
    labeller.press("D")
    labeller.settle()
    write_photo(folder / "a.png", 9)
    refresh(labeller)
    assert titles(labeller.window.panels.photos.list)[0] == "a.png, Check labels"
    labeller.press("A")
    detail = wait_for_banner(labeller, "has changed").detail.text()
    assert "replaced" in detail and "divseg" not in detail and str(folder) not in detail
    paint_object(labeller, SECOND)
    click_banner(labeller, choice)
    labeller.settle()
    assert len(Project.open(folder).objects("a.png")) == left
    assert "Check" not in titles(labeller.window.panels.photos.list)[0]
