"""Teaching, Find more and Suggest, with the lightest model."""

import threading
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.jobs.fewshot_trainer import FewShotTrainer
from divseg_engine.jobs.sources import fewshot
from divseg_engine.project.labels.photo_labels import LabelObject
from divseg_engine.project.project import LabelProject
from tests.gui.features.review.drafts import (
    DISC_MASK,
    SQUARE_MASK,
    current_after,
    hint,
    on_disk,
    put,
)
from tests.gui.labelling import add_class
from tests.gui.scenes import DISC, ON_DISC, ON_SQUARE, SHAPE, SQUARE, write_photo
from tests.measures import iou


def label(folder, *names):
    """The disc, in photos that are done."""
    project = LabelProject.open(folder)
    disc = LabelObject(1, project.ensure_classes(["disc"])["disc"], DISC_MASK)
    for name in names:
        project.update(name, lambda labels: replace(labels.with_all([disc]), done=True))


def learnt(user, name):
    user.settle()
    examples = user.features.training.examples(user.session.classes.all.named(name).id, "basic")
    return len(examples) if examples else 0


@pytest.fixture
def held(monkeypatch):
    """Each photo of Suggest waits for a `release`."""
    turns, find = threading.Semaphore(0), fewshot.find_all_classes
    monkeypatch.setattr(fewshot, "find_all_classes", lambda *a: turns.acquire() and find(*a))
    yield turns
    turns.release(100)


def test_accepting_teaches_and_undo_delete_and_another_class_take_it_back(labeller):
    add_class(labeller, "disc")
    labeller.drag(ON_DISC)
    labeller.press("Return")
    assert learnt(labeller, "disc") == 1
    for keys, count in ((["Ctrl+Z"], 0), (["Ctrl+Y"], 1), (["J", "Del"], 0), (["Ctrl+Z"], 1)):
        labeller.press(*keys)
        assert learnt(labeller, "disc") == count
    add_class(labeller, "ball")
    labeller.press("J", "G")
    assert (learnt(labeller, "disc"), learnt(labeller, "ball")) == (0, 1)


def test_opening_catches_up_and_a_stroke_does_not_wait_for_it(user, folder, monkeypatch):
    label(folder, "b.png", "c.png")
    may_read, train = threading.Event(), FewShotTrainer.train_on_project
    monkeypatch.setattr(
        FewShotTrainer, "train_on_project", lambda *a: may_read.wait() and train(*a)
    )
    user.session.opener.open(folder)
    try:
        user.wait_until(lambda: user.features.training.trainer)
        user.drag(ON_DISC)
        user.wait_until(lambda: user.features.picker.masks)
        answer, pick = user.features.proposer.answer, user.document.mask
    finally:
        may_read.set()
    assert learnt(user, "disc") == 2
    assert user.features.proposer.answer is answer and user.document.mask == pick


def test_proposals_follow_the_classs_examples_unless_that_is_turned_off(start, folder):
    label(folder, "b.png", "c.png")
    user = start()
    user.open(folder)
    user.drag(ON_DISC)
    user.settle()
    assert "2 examples" in user.window.status.model.text()
    pick = user.document.mask
    add_class(user, "other")
    user.settle()
    assert user.document.mask == pick
    user.press("Esc")
    user.drag(ON_SQUARE)
    assert user.features.proposer.request.like is None
    user.press("T")
    user.command("use_examples")
    user.settle()
    assert user.features.proposer.request.like is None
    user.window.close()
    assert not start().session.actions["use_examples"].isChecked()


def test_the_examples_follow_the_model_and_a_merge(user, folder):
    label(folder, "b.png")
    user.open(folder)
    user.session.settings.update(model="superpixel")
    user.settle()
    disc, training = user.session.classes.current, user.features.training
    assert training.examples(disc.id, "superpixel") and not training.examples(disc.id, "basic")
    user.session.settings.update(model="basic")
    add_class(user, "ball")
    user.settle()
    ball = user.session.classes.current
    user.session.classes.change(lambda classes: classes.merged(disc.id, ball.id))
    assert learnt(user, "ball") == 1


def test_find_more_drafts_the_others_in_one_step(user, tmp_path):
    y, x = np.mgrid[: SHAPE[0], : SHAPE[1]]
    dots = np.hypot(x % 60 - 30, y % 80 - 40) < 16
    photo = np.where(dots[..., None], (220, 60, 50), (60, 110, 70))
    photo = photo + np.random.default_rng(0).normal(0, 4, photo.shape)
    Image.fromarray(photo.astype(np.uint8)).save(tmp_path / "dots.png")
    user.open(tmp_path / "dots.png")
    user.press("Shift+F")
    assert "Accept an object first" in hint(user)
    user.drag([(24, 40), (36, 40)])
    user.press("Return", "Shift+F")
    assert on_disk(user, "dots.png") == (1, 7, 0)
    assert iou(Mask.union((item.mask for item in user.document.objects), SHAPE), dots) > 0.85
    user.press("Shift+F")
    assert on_disk(user, "dots.png") == (1, 7, 0) and "Nothing more" in hint(user)
    user.press("Ctrl+Z")
    assert on_disk(user, "dots.png") == (1, 0, 0)


def test_the_hints_lead_from_three_photos_to_the_export(user, folder):
    for seed, name in enumerate(("d.png", "e.png")):
        write_photo(folder / name, 5 + seed)
    user.open(folder)
    user.press("Ctrl+G")
    assert "Accept a few first" in hint(user)
    for expected in ("After 2 more photos", "1 more", "Suggest (Ctrl+G) can now draft the other 2"):
        user.drag(ON_DISC)
        user.press("Return")
        user.settle()
        assert "Shift+D marks the photo done" in hint(user)
        user.press("Shift+D")
        user.settle()
        assert expected in hint(user)
    user.press("Ctrl+G")
    assert on_disk(user, "d.png") == on_disk(user, "e.png") == (0, 1, 0)
    assert iou(user.document.objects[0].mask, DISC) > 0.9
    current_after(user, "Return")
    assert "Shift+D accepts it" in hint(user)
    current_after(user, "Shift+D", "Shift+D")
    assert "Ctrl+E exports" in hint(user) and on_disk(user, "e.png") == (1, 0, 0)


def test_suggest_shows_drafts_as_they_come_stops_and_goes_on(user, folder, held):
    label(folder, "c.png")
    user.open(folder)
    activity, overview = user.window.status.activity, user.session.overview
    user.click(user.window.panels.photos.suggest)
    user.drag(ON_SQUARE)
    user.wait_until(lambda: user.features.picker.masks)
    pick = user.document.mask
    held.release()
    user.wait_until(lambda: user.document.labels.drafts and "of 2" in activity.text.text())
    assert user.document.mask == pick
    user.click(activity.stop)
    held.release()
    assert on_disk(user, "b.png") == (0, 0, 0) and activity.isHidden()
    held.release(2)
    user.press("Ctrl+G")
    assert on_disk(user, "b.png") == on_disk(user, "a.png") == (0, 1, 0)
    assert overview.draft_count == 2 and "Looked at 1 photo" in hint(user)


def test_suggest_names_a_photo_that_it_cannot_read(user, folder):
    label(folder, "a.png")
    (folder / "b.png").write_bytes((folder / "b.png").read_bytes()[:500])
    user.open(folder)
    user.press("Ctrl+G")
    assert on_disk(user, "c.png") == (0, 1, 0)
    assert "b.png" in user.window.warning_popup.text.text()


def test_a_photo_that_has_taught_is_read_again_after_a_change_from_outside(labeller, folder):
    add_class(labeller, "disc")
    labeller.drag(ON_DISC)
    labeller.press("Return", "D")
    assert learnt(labeller, "disc") == 1
    add_class(labeller, "ball")
    labeller.settle()
    disc, ball = labeller.session.classes.all
    labeller.session.classes.change(lambda classes: classes.merged(disc.id, ball.id))
    assert learnt(labeller, "ball") == 1
    LabelProject.open(folder).update("a.png", lambda labels: labels.blank)
    labeller.press("F5")
    assert learnt(labeller, "ball") == 0


def test_a_rejection_and_done_teach_and_undo_takes_them_back(user, folder):
    label(folder, "b.png")
    put(folder, "a.png", ("disc", SQUARE_MASK, 0.5))
    user.open(folder)

    def stamp_after(*keys):
        user.press(*keys)
        user.settle()
        return user.features.training.trainer.stamp

    first, rejected, done = stamp_after("Down"), stamp_after("Del"), stamp_after("Ctrl+D")
    assert len({first, rejected, done}) == 3
    assert [stamp_after("Ctrl+Z"), stamp_after("Ctrl+Z")] == [rejected, first]


def test_a_stroke_wins_over_the_examples(user, folder):
    label(folder, "b.png", "c.png")
    user.open(folder)
    user.drag(ON_SQUARE)
    user.settle()
    assert user.features.proposer.request.like
    assert iou(user.document.mask, SQUARE) > 0.8


def test_a_tighter_pick_comes_first_from_the_second_object_on(user, tmp_path):
    y, x = np.indices(SHAPE)
    radii = [np.hypot(x - centre, y - 80) for centre in (40, 120, 200)]
    photo = np.full((*SHAPE, 3), (60, 90, 70))
    for radius in radii:
        photo[radius < 30], photo[radius < 14] = (225, 215, 190), (230, 170, 90)
    photo = photo + np.random.default_rng(0).normal(0, 4, photo.shape)
    Image.fromarray(photo.astype(np.uint8)).save(tmp_path / "eggs.png")
    user.open(tmp_path / "eggs.png")
    user.dab((40, 80))
    user.settle()
    assert iou(user.document.mask, radii[0] < 30) > 0.8
    masks = user.features.picker.masks
    user.press(str(1 + max(range(len(masks)), key=lambda n: iou(masks[n], radii[0] < 14))))
    assert iou(user.document.mask, radii[0] < 14) > 0.7
    for centre, radius in zip((120, 200), radii[1:], strict=True):
        user.press("Return")
        user.settle()
        user.drag([(centre - 4, 80), (centre + 4, 80)])
        user.settle()
        assert iou(user.document.mask, radius < 14) > 0.7
