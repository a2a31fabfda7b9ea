"""Taking a change back with the three-way merge."""

import random
from dataclasses import replace

import pytest

from divseg_engine.project.labels.classes import Classes
from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels
from divseg_engine.project.labels.three_way import LabelChange, background_merge
from tests.project.labelled import LEFT, MIDDLE, RIGHT, SHAPE, block

CLASSES = Classes().with_new([(1, "cat", None), (2, "dog", None)])
PLACES = [(x, y, x + 7, y + 7) for x in range(0, 32, 8) for y in range(0, 24, 8)]


def labels_with(*objects):
    return PhotoLabels(*SHAPE[::-1], "print", objects)


def edited(labels, ids, rng):
    for key in ids:
        item = labels.find(key)
        others = labels.without([key])
        labels = rng.choice(
            [
                others,
                labels.accepting([key]),
                labels.rejecting([key]),
                others.with_all([replace(item, class_id=2)]),
                others.with_all([replace(item, mask=item.mask - block((0, 0, 32, 2)), crowd=True)]),
            ]
        )
    return labels


def unordered(labels):
    return set(labels.objects), set(labels.rejected)


@pytest.mark.parametrize("seed", range(20))
def test_a_reverted_change_leaves_exactly_the_later_work(seed):
    rng = random.Random(seed)
    start = labels_with(
        *(LabelObject(n, 1, block(box), draft=n % 2 == 0) for n, box in enumerate(PLACES, 1))
    )
    ids = rng.sample(range(1, 13), 10)
    changed = edited(start, ids[:5], rng)
    change = LabelChange.between(start, changed)
    assert change.revert(changed, CLASSES) == start
    later, alone = (edited(each, ids[5:], random.Random(seed)) for each in (changed, start))
    assert unordered(change.revert(later, CLASSES)) == unordered(alone)


def test_a_draft_that_was_redrawn_after_its_acceptance_stays_accepted():
    before = labels_with(LabelObject(1, 1, block(LEFT), draft=True))
    change = LabelChange.between(before, before.accepting([1]))
    later = labels_with(LabelObject(1, 1, block(MIDDLE)))
    assert change.revert(later, CLASSES) == later


def test_a_mask_that_returns_to_a_track_with_a_later_mask_leaves_the_track():
    before = labels_with(LabelObject(1, 1, block(LEFT), track=7))
    later = labels_with(LabelObject(2, 1, block(RIGHT), track=7))
    reverted = LabelChange.between(before, before.without([1])).revert(later, CLASSES)
    assert [(item.id, item.track) for item in reverted.objects] == [(1, None), (2, 7)]


def test_a_jobs_new_score_does_not_reach_a_draft_that_was_accepted_meanwhile():
    draft = LabelObject(1, 1, block(LEFT), draft=True, score=0.2)
    base, theirs = labels_with(draft), labels_with(replace(draft, score=0.9))
    merge = background_merge(base, theirs, CLASSES, 1)
    assert merge(base) == theirs and merge(base.accepting([1])) == base.accepting([1])
