from dataclasses import replace
from unittest.mock import Mock

import cv2
import pytest

from divseg_engine import Segmenter
from divseg_engine.fewshot import budget
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.jobs import fewshot_trainer
from divseg_engine.jobs.fewshot_trainer import FewShotTrainer
from divseg_engine.jobs.sources.fewshot import find_all_classes, find_more
from divseg_engine.jobs.training_photos import annotations_by_class
from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels
from divseg_engine.project.project import LabelProject
from tests.fewshot.dishes import BLUE, RED, SHAPE, disc, dish, match

REDS, BLUES = [disc(30, 30), disc(100, 85), disc(135, 30)], [disc(80, 30), disc(35, 90)]
PHOTO = dish((RED, REDS), (BLUE, BLUES))
BLANK = PhotoLabels(SHAPE[1], SHAPE[0], "")


def objects(class_id, masks, **more):
    return [LabelObject(1, class_id, Mask.from_array(mask), **more) for mask in masks]


def masks_of(drafts, class_id):
    return [item.mask.to_array() for item in drafts if item.class_id == class_id]


@pytest.fixture
def project(tmp_path):
    cv2.imwrite(str(tmp_path / "a.png"), PHOTO[..., ::-1])
    project = LabelProject.open(tmp_path)
    assert project.ensure_classes(["red", "blue"]) == {"red": 1, "blue": 2}
    return project


def test_every_class_is_trained_on_the_stored_labels(project):
    both = [*objects(1, REDS), *objects(2, BLUES)]
    project.update("a.png", lambda labels: replace(labels.with_all(both), done=True))
    trainer = FewShotTrainer(project, "basic")
    trainer.train_on_project()
    mirrored = Segmenter(PHOTO[:, ::-1].copy(), "basic")
    drafts = find_all_classes(mirrored, trainer.all_examples(), BLANK)
    assert all(item.draft for item in drafts)
    for class_id, masks in (1, REDS), (2, BLUES):
        assert match(masks_of(drafts, class_id), [mask[:, ::-1] for mask in masks])


def test_an_example_is_taken_back_with_its_object(project):
    trainer, one = FewShotTrainer(project, "basic"), BLANK.with_all(objects(1, REDS[:1]))
    untrained = trainer.stamp
    trainer.train_on_photo("a.png", one)
    trained = trainer.stamp
    trainer.train_on_photo("a.png", one.with_all(objects(1, REDS[1:2])))
    assert len(trainer.examples(1)) == 2 and trainer.stamp != trained
    trainer.train_on_photo("a.png", one)
    assert len(trainer.examples(1)) == 1 and trainer.stamp == trained
    trainer.train_on_photo("a.png", BLANK)
    assert trainer.examples(1) is None and trainer.stamp == untrained


def test_an_edited_photo_follows_its_file_when_it_is_given_without_labels(project):
    trainer = FewShotTrainer(project, "basic")
    trainer.train_on_photo("a.png", BLANK.with_all(objects(1, REDS[:1])))
    project.update("a.png", lambda labels: labels.with_all(objects(1, REDS)))
    trainer.train_on_project()
    assert trainer.edited_photos == ["a.png"] and len(trainer.examples(1)) == 1
    trainer.train_on_photo("a.png")
    examples = trainer.examples(1)
    trainer.train_on_photo("a.png")
    assert len(examples) == 3 and trainer.examples(1) is examples


@pytest.mark.parametrize(("done", "expected"), [(False, REDS), (True, REDS[:1])])
def test_the_rest_is_background_only_in_a_photo_that_is_done(project, done, expected):
    darker = dish((RED, REDS[:1]), ((196, 74, 56), REDS[1:]))
    segmenter, trainer = Segmenter(darker, "basic"), FewShotTrainer(project, "basic")
    trainer.train_on_photo(
        "a.png", replace(BLANK.with_all(objects(1, REDS[:1])), done=done), segmenter
    )
    assert match(masks_of(find_all_classes(segmenter, trainer.all_examples(), BLANK), 1), expected)


def test_one_object_finds_the_others_of_its_photo():
    labels = BLANK.with_all(objects(1, REDS[:1]))
    drafts = find_more(Segmenter(PHOTO, "basic"), labels, labels.objects[0])
    assert match(masks_of(drafts, 1), REDS[1:])


def test_a_rejected_draft_is_a_negative_example():
    segmenter = Segmenter(dish((RED, REDS), ((196, 74, 56), BLUES)), "basic")
    labels = BLANK.with_all(objects(1, REDS[:1]))
    assert len(find_more(segmenter, labels, labels.objects[0])) == 4
    labels = replace(labels, rejected=tuple(objects(1, BLUES[:1], draft=True)))
    assert match(masks_of(find_more(segmenter, labels, labels.objects[0]), 1), REDS[1:])


def test_drafts_and_crowds_are_no_examples():
    unsure = [*objects(1, REDS[:1], draft=True), *objects(1, REDS[1:2], crowd=True)]
    labels = BLANK.with_all(unsure)
    assert not annotations_by_class(labels, [1])[1]
    annotations = annotations_by_class(replace(labels, done=True), [1])[1]
    assert not annotations.objects and len(annotations.ignored) == 2


@pytest.mark.parametrize("done", [False, True])
def test_void_is_no_background_except_under_an_object(done):
    void = Mask.from_array(REDS[1] | BLUES[0])
    labels = BLANK.with_all([*objects(1, REDS[:1]), *objects(2, BLUES[:1])])
    annotations = annotations_by_class(replace(labels, done=done, void=void), [1])[1]
    assert annotations.ignored == (Mask.from_array(REDS[1]),)


def test_a_draft_that_was_drawn_anew_was_rejected_for_its_outline_alone():
    rejected = objects(1, [REDS[0] | disc(45, 30), BLUES[0]], draft=True)
    labels = replace(BLANK.with_all(objects(1, REDS[:1])), rejected=tuple(rejected))
    assert annotations_by_class(labels, [1])[1].rejected == (rejected[1].mask,)


def test_what_is_learned_follows_from_the_labels_alone(project, monkeypatch):
    monkeypatch.setattr(budget, "_PARAMS", budget.BudgetParameters(per_class=300))
    names = "a.png", "b.png", "c.png"
    for name in names[1:]:
        cv2.imwrite(str(project.folder / name), PHOTO[..., ::-1])
    edited = FewShotTrainer(project, "basic")
    edited.train_on_project()
    for name, mask in zip(reversed(names), REDS, strict=True):
        project.update(name, lambda labels, mask=mask: labels.with_all(objects(1, [mask])))
        edited.train_on_photo(name)
    # The two photos that stay get the sites of the third, which they no longer hold.
    project.update("b.png", lambda labels: labels.blank)
    edited.train_on_photo("b.png")
    fresh = FewShotTrainer(project, "basic")
    fresh.train_on_project()
    segmenter = Segmenter(PHOTO, "basic")
    drafts = [find_all_classes(segmenter, x.all_examples(), BLANK) for x in (edited, fresh)]
    assert edited.stamp == fresh.stamp and drafts[0] == drafts[1] and len(drafts[0]) == 3


def test_classes_that_a_done_photo_lacks_share_its_samples(project, monkeypatch):
    cv2.imwrite(str(project.folder / "b.png"), dish()[..., ::-1])
    project.update("a.png", lambda x: x.with_all([*objects(1, REDS), *objects(2, BLUES)]))
    project.update("b.png", lambda labels: replace(labels, done=True))
    extract = Mock(wraps=fewshot_trainer.extract_samples)
    monkeypatch.setattr(fewshot_trainer, "extract_samples", extract)
    FewShotTrainer(project, "basic").train_on_project()
    assert sorted(len(call.args[1].objects) for call in extract.call_args_list) == [0, 2, 3]
