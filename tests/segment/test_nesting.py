"""Mask candidates become the level sets of one prediction, and the proposals of one energy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from divseg_engine import Hamming, Segmenter, solve_diverse
from divseg_engine.core.regions import crop, whole
from divseg_engine.imaging.masks.morphology import dilate, distance_to
from divseg_engine.imaging.views import Pyramid, View
from divseg_engine.models import registry
from divseg_engine.models.interfaces import Model
from divseg_engine.models.mask_candidates import MAX_LOGIT, MaskCandidate
from divseg_engine.models.prediction import Prediction
from divseg_engine.models.prompt import Prompt
from divseg_engine.segment.gallery import gallery_prediction
from divseg_engine.segment.nesting import _fit_lines, nested_prediction
from divseg_engine.segment.segmenter import stroke_problem
from evaluation.junk import distinct_count, gallery_junk
from tests.measures import iou
from tests.segment.scenes import SHAPE, assert_nested, disc, first, stroke

VIEW = View(whole(SHAPE), SHAPE)
PART, OBJECT = disc(90, 90, 18), disc(100, 90, 45)
GROUP = OBJECT | disc(175, 90, 40)
CLICK = disc(90, 90, 2).astype(np.uint8)
PHOTO = np.dstack([40 + 60 * mask for mask in (PART, OBJECT, GROUP)]).astype(np.uint8)


def logit_of(mask):
    return (3 * (distance_to(~mask) - distance_to(mask))).clip(-10, 10)


def combined(middle, *others):
    logit = logit_of(middle)
    candidates = tuple(MaskCandidate(VIEW, logit_of(mask), 0.3) for mask in others)
    return Prediction(VIEW, logit, 0.15 * np.abs(logit) + 2.5, alternatives=candidates)


@pytest.fixture
def segmenter_with(monkeypatch):
    def make(*masks, photo=PHOTO):
        class Fixed(Model):
            name = "fixed"

            def prepare(self, photo, files, cancel):
                return None

            def predict(self, photo, features, prompt, cancel):
                return combined(*masks)

        monkeypatch.setattr(registry, "MODELS", [*registry.MODELS, Fixed()])
        return Segmenter(photo, "fixed")

    return make


@given(
    st.lists(st.floats(-10, 10, width=32).filter(lambda z: abs(z) > 0.01), min_size=5, max_size=5)
)
def test_each_shift_of_the_line_has_the_sign_of_its_nested_candidate(logits):
    logit, logit_spread = np.empty((2, 1, 1), np.float32)
    _fit_lines(*np.reshape(logits, (5, 1, 1)).astype(np.float32), logit, logit_spread, 0.5)
    nested = [min(logits[k:3]) for k in range(3)] + [max(logits[2:k]) for k in (4, 5)]
    shifted = logit.item() + np.linspace(-1, 1, 5) * logit_spread.item()
    assert logit_spread.item() > 0
    assert np.array_equal(shifted > 0, np.greater(nested, 0))


@pytest.mark.parametrize(
    "order", [(PART, OBJECT, GROUP), (OBJECT, GROUP, PART), (GROUP, PART, OBJECT)]
)
def test_one_gallery_holds_part_object_and_group_whichever_comes_first(segmenter_with, order):
    proposals = segmenter_with(*order).propose(CLICK)
    assert_nested(proposals.masks)
    assert iou(first(proposals), order[0]) > 0.97
    for candidate in order:
        assert max(iou(mask, candidate) for mask in proposals.masks) > 0.95


@pytest.mark.parametrize("m", [1, 2, 3, 4, 6, 16])
@pytest.mark.parametrize("measure", ["hamming", "power", "linear"])
def test_the_first_choice_is_the_same_for_any_number_of_proposals(segmenter_with, m, measure):
    segmenter = segmenter_with(OBJECT, PART, GROUP)
    proposals = segmenter.propose(CLICK, m, measure=measure)
    assert np.array_equal(first(proposals), first(segmenter.propose(CLICK)))
    ladder = proposals.ladder()
    for mask, ladder_index in zip(proposals.masks, proposals.rungs, strict=True):
        assert np.array_equal(ladder.masks[ladder_index], mask)


def test_with_one_candidate_the_spare_proposals_vary_its_outline(segmenter_with):
    without_edges = np.zeros_like(PHOTO)
    proposals = segmenter_with(OBJECT, OBJECT, photo=without_edges).propose(CLICK)
    assert proposals.areas[0] < proposals.areas[2] < proposals.areas[4]
    assert min(iou(mask, OBJECT) for mask in proposals.masks) > 0.8


@pytest.mark.parametrize(("slope", "is_offered"), [(1, True), (0.05, False)])
def test_a_mask_without_a_definite_outline_is_not_offered(slope, is_offered):
    group = MaskCandidate(
        VIEW, np.where(OBJECT, 1, slope).astype(np.float32) * logit_of(GROUP), 0.01
    )
    default = MaskCandidate(VIEW, logit_of(OBJECT), 0.9)
    nested = nested_prediction(Prompt.of(SHAPE, CLICK), default, [group]).on(VIEW)
    assert iou(nested.level_set(1).logit > 0, GROUP if is_offered else OBJECT) > 0.95


def test_a_mask_that_the_stroke_contradicts_wins_no_place_for_one_like_it():
    prompt = Prompt.of(SHAPE, stroke((80, 90), (125, 90)))
    with_the_stroke = PART | dilate(prompt.strokes.objects.to_array(), 4)
    default, part, patched = (
        MaskCandidate(VIEW, logit_of(mask), score)
        for mask, score in ((OBJECT, 0.5), (PART, 0.5), (with_the_stroke, 0.0))
    )
    nested = nested_prediction(prompt, default, [part, patched]).on(VIEW)
    assert iou(nested.level_set(-1).logit > 0, OBJECT) > 0.95


def test_the_potts_terms_do_not_erode_a_thin_mask(segmenter_with):
    line = dilate(stroke((60, 90), (140, 100)) > 0, 1)
    segmenter = segmenter_with(line, photo=np.zeros_like(PHOTO))
    assert iou(first(segmenter.propose(disc(100, 95, 1).astype(np.uint8))), line) > 0.9


def test_a_thin_mask_in_a_large_photo_is_protected_on_the_working_grid():
    shape, view = (3000, 4000), View(whole((3000, 4000)), SHAPE)
    line = dilate(stroke((5, 10), (230, 170)) > 0, 1)
    prediction = Prediction(view, logit_of(line), np.ones(SHAPE, np.float32))
    prompt, pyramid = Prompt(shape, box=view.region), Pyramid(np.zeros((*shape, 3), np.uint8))
    assert gallery_prediction(pyramid, prompt, prediction).logit.max() > 1.2 * MAX_LOGIT


def test_the_candidates_are_the_joint_optimum_of_one_energy(segmenter_with):
    segmenter = segmenter_with(OBJECT, PART, GROUP)
    proposals, problem = segmenter.propose(CLICK), stroke_problem(segmenter, CLICK)
    measure = Hamming(proposals.lam, problem.weights)
    joint = solve_diverse(problem.energy, 5, measure, "joint").labelings
    assert np.array_equal(
        [crop(mask, problem.prediction.view.region) for mask in proposals.masks], joint
    )


def test_a_click_with_basic_offers_the_patch_of_colour_and_the_whole():
    photo = np.full((*SHAPE, 3), 235, np.uint8)
    photo[OBJECT], photo[PART] = (150, 60, 50), (120, 70, 90)
    masks = Segmenter(photo, "basic").propose(CLICK).masks
    for candidate in (PART, OBJECT):
        assert max(iou(mask, candidate) for mask in masks) > 0.85


CRUMBS = np.any([disc(x, y, 7) for x in (65, 90, 115, 135) for y in (70, 90, 110)], axis=0)
JUNK = {
    "a part that the stroke leaves": PART,
    "crumbs": CRUMBS,
    "the whole photo": np.ones(SHAPE, bool),
    "a rectangle": np.pad(np.ones((140, 150), bool), ((20, 20), (30, 60))),
    "nothing": np.zeros(SHAPE, bool),
}


@pytest.mark.parametrize("junk", JUNK)
def test_a_junk_candidate_gets_no_card_and_a_good_one_does(segmenter_with, junk):
    scribbles = stroke((85, 90), (135, 90))
    proposals = segmenter_with(OBJECT, JUNK[junk], GROUP).propose(scribbles)
    assert not gallery_junk(proposals.masks, proposals.default, scribbles)
    assert min(max(iou(mask, OBJECT), iou(mask, GROUP)) for mask in proposals.masks) > 0.8
    assert max(iou(mask, GROUP) for mask in proposals.masks) > 0.9
    assert distinct_count(proposals.areas) >= 3


def test_no_card_takes_a_neighbour_with_a_background_stroke_on_it(segmenter_with):
    scribbles = stroke((165, 90), (195, 90), 2, onto=CLICK)
    proposals = segmenter_with(OBJECT, GROUP).propose(scribbles)
    assert iou(proposals.masks[-1], OBJECT) > 0.8


@settings(max_examples=15)
@given(st.integers(0, 359), st.integers(30, 60), st.integers(1, 2))
def test_a_correction_changes_pixels_only_to_its_own_label(degrees, radius, code):
    x, y = 100 + radius * np.cos(np.radians(degrees)), 90 + radius * np.sin(np.radians(degrees))
    previous = disc(100, 90, radius - 6 if code == 1 else radius + 6)
    scribbles = disc(x, y, 2) * np.uint8(code)
    proposals = Segmenter(PHOTO, "basic").propose(scribbles, previous=previous)
    assert_nested(proposals.masks)
    for mask in proposals.masks:
        assert (mask[mask != previous] == (code == 1)).all()
