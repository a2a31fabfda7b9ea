"""A class of thin green things, which the heatmap outlines better than the model does."""

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from divseg_engine import Examples, Segmenter
from tests.fewshot.dishes import SHAPE, dab, disc, dish
from tests.measures import iou

GREEN = 60, 200, 70


def weed(x, y, turn=0.0):
    cells = disc(x, y, 6).view(np.uint8)
    for angle in turn + np.arange(11) * 2 * np.pi / 11:
        cv2.line(
            cells, (x, y), (round(x + 27 * np.cos(angle)), round(y + 27 * np.sin(angle))), 1, 2
        )
    return cells.view(bool)


def field(*weeds, seed=0):
    return dish((GREEN, weeds), seed=seed)


@pytest.fixture(scope="module")
def weeds():
    examples = Examples()
    for seed in range(3):
        masks = weed(40, 40 + 9 * seed, seed), weed(115, 75, -seed)
        examples.add(field(*masks, seed=seed), masks)
    return examples


def first(proposals):
    return proposals.masks[proposals.default]


@pytest.fixture(scope="module")
def touching():
    left, right = weed(54, 60), weed(104, 60, np.pi)
    assert (left & right).any()
    return Segmenter(field(left, right, seed=7), "basic"), left, right


def test_a_draft_keeps_the_thin_parts_that_the_model_alone_blunts(weeds):
    whole = weed(80, 60)
    segmenter = Segmenter(field(whole, seed=5), "basic")
    (found,) = segmenter.find(weeds)
    assert iou(found.mask, whole) > max(iou(first(segmenter.propose(dab(80, 60))), whole), 0.9)


def test_a_correction_is_read_as_without_examples(weeds, touching):
    segmenter, left, right = touching
    scribbles, both = dab(104, 60, 2, dab(54, 60)), left | right
    helped, plain = (segmenter.propose(scribbles, previous=both, like=x) for x in (weeds, None))
    assert np.array_equal(helped.masks, plain.masks) and not first(helped)[60, 104]


def test_one_stroke_adds_a_whole_thin_part(weeds):
    whole = weed(80, 60)
    part = whole & (np.indices(SHAPE)[1] > 88) & (np.abs(np.indices(SHAPE)[0] - 60) < 3)
    scribbles = dab(80, 60)
    scribbles[60, 104] = 1
    found = Segmenter(field(whole), "basic").propose(scribbles, previous=whole & ~part, like=weeds)
    assert first(found)[part].mean() > 0.9 and iou(first(found), whole) > 0.95


def test_a_click_stops_at_an_excluded_neighbour(weeds, touching):
    segmenter, left, right = touching
    found = segmenter.propose(dab(54, 60), constraints=2 * right.astype(np.uint8), like=weeds)
    assert iou(first(found), left & ~right) > 0.9


@settings(max_examples=10)
@given(st.lists(st.tuples(st.integers(1, 158), st.integers(1, 118), st.integers(1, 2)), max_size=4))
def test_any_stroke_wins(weeds, touching, marks):
    segmenter, left, _ = touching
    scribbles = dab(54, 60)
    for x, y, code in marks:
        dab(x, y, code, scribbles)
    masks = segmenter.propose(scribbles, previous=left, like=weeds).masks
    assert masks[0][scribbles == 1].all() and not masks[-1][scribbles == 2].any()
