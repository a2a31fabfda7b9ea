"""An import shows before it writes, writes all or nothing, and can be taken back."""

import shutil
from dataclasses import replace
from itertools import count

import pytest

from divseg_engine.formats.catalogue import ImportOptions
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.project.labels.photo_labels import Drawing, LabelObject
from divseg_engine.project.project import LabelProject
from divseg_engine.transfer.importing.preview import sample_pictures
from divseg_engine.transfer.importing.steps import apply_import, plan_import
from tests.transfer.foreign import CAT, DOG, PETS, disc, labelme, scene, zipped
from tests.transfer.killing import NEEDS_FORK, killed_at
from tests.transfer.projects import contents

MINE = disc(75, 110, 6)
FILES = {
    "a.json": labelme(),
    "b.json": labelme("b.jpg", names=["dog"]),
    "c.json": labelme("c.jpg", names=[]),
}


@pytest.fixture(autouse=True)
def photos(desk):
    desk.add_photos("a.jpg", "b.jpg", "c.jpg")


def change(desk, photo, how):
    LabelProject.open(desk.photos).update(photo, how)


def draw(desk, photo, name="mine"):
    class_id = LabelProject.open(desk.photos).ensure_classes([name])[name]
    change(
        desk, photo, lambda x: x.with_all([LabelObject(x.next_id, class_id, Mask.from_array(MINE))])
    )


def state(folder):
    """What the next person to open the folder finds."""
    LabelProject.open(folder)
    files = contents(folder).items()
    return {
        name: data for name, data in files if name.endswith((".json", ".jpg")) and "/." not in name
    }


def test_a_dry_run_says_what_the_import_does_and_writes_nothing(desk):
    desk.put(FILES | {"gone.json": labelme("gone.jpg")})
    before = contents(desk.photos)
    desk.load({}, "--dry-run")
    foretold = desk.said.splitlines()
    assert contents(desk.photos) == before and foretold[0].startswith("Would import 3 objects")
    assert "  dog: 2 objects in 2 photos (new)" in foretold and "'gone.jpg'" in foretold[-1]
    desk.load({})
    told = desk.said.replace("Imported", "Would import").splitlines()[:-1]
    samples = [
        "Sample photos:",
        "  a.jpg: cat, dog (22% of the photo)",
        "  b.jpg: dog (11% of the photo)",
    ]
    assert foretold == told[:4] + samples + told[4:]


def test_the_preview_tints_just_the_masks(desk):
    desk.put(FILES)
    project = LabelProject.open(desk.photos)
    with plan_import(project, ImportOptions("", desk.source)) as plan:
        first, _ = sample_pictures(plan, plan.classes_after(project.classes), 160)
    tinted = (first.pixels != project.photo("a.jpg").pixels()).any(axis=2)
    assert tinted[CAT | DOG].all() and tinted.sum() < 1.2 * (CAT | DOG).sum()


def test_imports_are_taken_back_one_by_one(desk):
    draw(desk, "a.jpg")
    states = []
    for name in FILES:
        states.append(state(desk.photos))
        for _ in range(2):  # the second adds nothing, so there is nothing of it to take back
            desk.load({name: FILES[name]}, "--done", "--as-is", at=name)
    while states:
        assert desk.command("--undo") == 0 and state(desk.photos) == states.pop()
    assert desk.command("--undo") == 2 and "no import to take back" in desk.said


def test_later_work_stays(desk):
    desk.load(FILES)
    draw(desk, "a.jpg")
    draw(desk, "c.jpg")

    def refine(labels):
        cat, *others = labels.objects
        return replace(labels, objects=(replace(cat, drawing=Drawing(base=cat.mask)), *others))

    change(desk, "a.jpg", refine)
    assert desk.command("--undo") == 0 and "a.jpg: 1 object, worked on since" in desk.said
    assert desk.holds([("cat", CAT), ("mine", MINE)]) and desk.holds([], "b.jpg")
    assert desk.holds([("mine", MINE)], "c.jpg") and set(desk.classes().values()) == {"cat", "mine"}


def test_a_photo_that_someone_has_checked_since_stays_whole(desk):
    desk.load(FILES)
    change(desk, "a.jpg", lambda labels: replace(labels, done=True))
    assert desk.command("--undo") == 0 and "marked done since" in desk.said
    assert desk.holds(PETS) and desk.holds([], "b.jpg")


def test_photos_that_traded_names_since_are_followed(desk):
    desk.load(FILES)
    for old, new in ("ax", "ba", "xb"):
        (desk.photos / f"{old}.jpg").rename(desk.photos / f"{new}.jpg")
    assert desk.command("--undo") == 0 and "3 objects" in desk.said
    assert desk.holds([]) and desk.holds([], "b.jpg")


@pytest.mark.parametrize("photo", ["a.jpg", "b.jpg"])
def test_what_another_window_saves_during_an_import_stays(desk, photo):
    desk.put(FILES)
    project, steps = LabelProject.open(desk.photos), count()
    with plan_import(project, ImportOptions("", desk.source)) as plan:
        apply_import(project, plan, lambda *_: next(steps) == 0 and draw(desk, photo))
    cat = [("cat", CAT)] if photo == "a.jpg" else []
    assert desk.holds([*cat, ("mine", MINE), ("dog", DOG)], photo)
    assert desk.classes() == {1: "mine", 2: "cat", 3: "dog"}


@NEEDS_FORK[0]
@NEEDS_FORK[1]
@pytest.mark.parametrize("undo", [False, True])
def test_a_kill_at_any_step_leaves_the_old_state_or_the_new(desk, tmp_path, monkeypatch, undo):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    draw(desk, "a.jpg")
    desk.put(
        {"x.zip": zipped({"a.json": labelme(), "d.json": labelme("d.jpg"), "d.jpg": scene(9)})}
    )
    options = ["--from", desk.source / "x.zip", "--with-photos"]
    if undo:
        assert desk.command(*options) == 0
    folder, states = tmp_path / "copy", []
    for step in count():
        shutil.rmtree(folder, ignore_errors=True)
        shutil.copytree(desk.photos, folder)
        was_killed = killed_at(step, "import", folder, *(["--undo"] if undo else options))
        states.append(state(folder))
        if not was_killed:
            break
    old, new = state(desk.photos), states.pop()
    assert ("d.jpg" in new) != undo and ("d.jpg" in old) == undo
    assert all(each in (old, new) for each in states) and old in states and new in states
