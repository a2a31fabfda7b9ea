import numpy as np
import pytest

from divseg_engine import Segmenter
from divseg_engine.imaging.views import Pyramid, View
from divseg_engine.models.prediction import Prediction
from divseg_engine.models.prompt import Prompt
from divseg_engine.segment.gallery import gallery_prediction
from evaluation.junk import distinct_count
from tests.measures import iou
from tests.segment.scenes import ACROSS_BALL, BALL, SHAPE, clutter, disc, first, photo_of, stroke

LEFT, RIGHT = np.s_[:, :90], np.s_[:, 140:]


def test_a_correction_adds_the_part_it_touches_and_leaves_the_far_side():
    # The dent on the left is as wrong as the one on the right, but nobody has objected to it.
    previous = BALL & ~disc(60, 90, 14) & ~disc(160, 90, 24)
    scribbles = stroke((148, 85), (148, 95), onto=ACROSS_BALL)
    proposals = Segmenter(photo_of(BALL), "basic").propose(scribbles, previous=previous)
    assert iou(first(proposals)[RIGHT], BALL[RIGHT]) > 0.9
    assert all(np.array_equal(mask[LEFT], previous[LEFT]) for mask in proposals.masks)


def test_a_correction_removes_the_part_it_touches_and_leaves_the_far_side():
    previous = BALL | disc(60, 90, 12) | disc(170, 90, 26)
    scribbles = stroke((178, 85), (178, 95), 2, onto=ACROSS_BALL)
    proposals = Segmenter(photo_of(BALL), "basic").propose(scribbles, previous=previous)
    assert iou(first(proposals)[RIGHT], BALL[RIGHT]) > 0.9
    assert all(np.array_equal(mask[LEFT], previous[LEFT]) for mask in proposals.masks)


def test_a_stroke_that_agrees_with_the_pick_hardly_changes_it():
    segmenter = Segmenter(clutter(SHAPE, 4), "basic")
    pick = segmenter.propose(ACROSS_BALL).masks[-1]
    further = stroke((95, 86), (125, 94), onto=ACROSS_BALL)
    assert iou(first(segmenter.propose(further, previous=pick)), pick) > 0.97


def test_constraints_bind_their_pixels_and_no_others():
    constraints = disc(15, 15, 6) + 2 * disc(110, 120, 8)
    proposals = Segmenter(photo_of(BALL), "basic").propose(ACROSS_BALL, constraints=constraints)
    assert proposals.masks[0][constraints == 1].all()
    assert not proposals.masks[-1][constraints == 2].any()
    assert iou(first(proposals) & (constraints == 0), BALL & (constraints == 0)) > 0.95


@pytest.mark.parametrize("step", [1, 4])
def test_a_probability_map_of_any_size_needs_no_strokes(step):
    probability = np.where(BALL, 0.9, 0.1)[step // 2 :: step, step // 2 :: step]
    proposals = Segmenter(photo_of(BALL), "basic").propose(probability=probability)
    assert proposals.model == "probability"
    assert iou(first(proposals), BALL) > 0.97


def test_a_map_of_both_signs_is_read_as_logits():
    proposals = Segmenter(photo_of(BALL), "basic").propose(probability=np.where(BALL, 3, -3))
    assert iou(proposals.masks[proposals.default], BALL) > 0.9


def test_strokes_correct_a_probability_map():
    wrong, missed = disc(205, 40, 20), disc(205, 140, 20)
    segmenter = Segmenter(photo_of(BALL | wrong | missed), "basic")
    scribbles = stroke((200, 40), (210, 40), 2, onto=stroke((200, 140), (210, 140)))
    proposals = segmenter.propose(scribbles, probability=np.where(BALL | wrong, 0.9, 0.1))
    assert iou(first(proposals), BALL | missed) > 0.95


def test_an_empty_probability_map_gives_empty_masks():
    proposals = Segmenter(photo_of(BALL), "basic").propose(probability=np.zeros(SHAPE))
    assert proposals.areas == [0] * 5


def test_one_proposal_holds_a_correction_close_to_its_mark():
    previous = BALL & (np.arange(SHAPE[1]) < 90)
    scribbles = disc(75, 90, 2) | disc(94, 90, 2)
    proposals = Segmenter(photo_of(BALL), "basic").propose(scribbles, previous=previous)
    assert not proposals.masks[0][RIGHT].any()
    assert iou(proposals.masks[-1], BALL) > 0.9


def test_a_correction_beside_a_picked_part_stays_on_the_part():
    part = disc(110, 90, 14)
    scribbles = (disc(110, 90, 2) | disc(126, 90, 1)).astype(np.uint8)
    whole_ball = np.where(BALL, 8, -8).astype(np.float32)
    prediction = Prediction(
        View((0, 0, *SHAPE[::-1]), SHAPE), whole_ball, np.ones(SHAPE, np.float32)
    )
    prompt = Prompt.of(SHAPE, scribbles, previous=part)
    nested = gallery_prediction(Pyramid(photo_of(part)), prompt, prediction).on(prediction.view)
    assert iou(nested.logit > 0, part) > 0.7
    assert iou(nested.logit + nested.logit_spread > 0, BALL) > 0.9


@pytest.mark.parametrize("code", [1, 2])
def test_a_reopened_mask_gets_no_junk_from_a_stroke_that_agrees_with_it(code):
    scribbles = ACROSS_BALL if code == 1 else stroke((20, 20), (20, 150), 2)
    proposals = Segmenter(photo_of(BALL), "basic").propose(scribbles, previous=BALL)
    assert min(iou(mask, BALL) for mask in proposals.masks) > 0.8
    assert distinct_count(proposals.areas) >= 3


@pytest.mark.parametrize("width", [1, 3])
def test_a_thin_reopened_mask_stays_the_default(width):
    previous = np.zeros(SHAPE, bool)
    previous[10 : 10 + width, 20:160] = True
    scribbles = 2 * disc(20, 160, 2).astype(np.uint8)
    proposals = Segmenter(photo_of(BALL), "basic").propose(scribbles, previous=previous)
    assert iou(first(proposals), previous) > 0.95


def test_the_cards_of_a_correction_differ_in_how_far_it_reaches():
    previous = BALL & (np.arange(SHAPE[1]) < 125)
    scribbles = stroke((132, 85), (132, 95), onto=stroke((80, 85), (110, 95)))
    proposals = Segmenter(clutter(SHAPE, 4), "basic").propose(scribbles, previous=previous)
    changes = [np.count_nonzero(mask != previous) for mask in proposals.masks]
    assert distinct_count(changes) >= 4
    assert changes[-1] > 2 * changes[0]


def test_a_short_stroke_between_legs_removes_the_gap_and_no_leg():
    body, legs, gap = np.zeros((3, *SHAPE), bool)
    body[40:95, 50:190], gap[95:160, 78:100] = True, True
    for left in 60, 100, 135, 168:
        legs[95:160, left : left + 18] = True
    scribbles = stroke((89, 120), (89, 135), 2, onto=stroke((70, 65), (170, 65)))
    segmenter = Segmenter(photo_of(body | legs), "basic")
    mask = first(segmenter.propose(scribbles, previous=body | legs | gap))
    assert mask[gap].mean() < 0.15
    assert mask[legs].mean() > 0.95
