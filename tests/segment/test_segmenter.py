import threading

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from divseg_engine import Cancelled, CancelToken, InputError, Segmenter
from divseg_engine.core.resources import asset_path
from divseg_engine.segment.segmenter import stroke_probability
from tests.measures import iou
from tests.segment.scenes import (
    ACROSS_BALL,
    BALL,
    SHAPE,
    assert_nested,
    clutter,
    disc,
    first,
    photo_of,
    stroke,
)

PHOTO = photo_of(BALL)


@pytest.mark.parametrize("model", ["basic", "superpixel"])
@pytest.mark.parametrize(
    "prompt",
    [
        {"scribbles": ACROSS_BALL},
        {"scribbles": stroke((20, 20), (20, 150), 2, onto=ACROSS_BALL)},
        {"scribbles": disc(110, 90, 1)},
        {"box": (55, 35, 165, 145)},
        {"previous": BALL},
        {"constraints": ACROSS_BALL},
    ],
    ids=["stroke", "both strokes", "click", "box", "previous", "painted"],
)
def test_any_one_way_of_pointing_finds_a_clear_object(model, prompt):
    proposals = Segmenter(PHOTO, model).propose(**prompt)
    assert (len(proposals.masks), proposals.model) == (5, model)
    assert iou(first(proposals), BALL) > 0.95


def test_a_hole_is_kept():
    ring = disc(120, 90, 70) & ~disc(120, 90, 32)
    scribbles = stroke((70, 70), (70, 110), onto=stroke((100, 38), (140, 38)))
    proposals = Segmenter(photo_of(ring), "basic").propose(scribbles)
    assert max(iou(mask, ring) for mask in proposals.masks) > 0.95


@settings(max_examples=40)
@given(
    st.sampled_from([(1, 1), (1, 70), (50, 1), (2, 2), (9, 400), (60, 80), (131, 97)]),
    st.sampled_from(["basic", "superpixel"]),
    st.sampled_from(["hamming", "power", "linear"]),
    st.integers(1, 16),
    st.sampled_from([None, 0.0, 0.3, 1000.0]),
    st.sets(st.sampled_from(["previous", "box", "constraints", "probability"])),
    st.integers(0, 1000),
)
def test_masks_are_nested_and_obey_every_mark(shape, model, measure, m, lam, extras, seed):
    rng = np.random.default_rng(seed)
    scribbles, constraints = rng.choice(3, (2, *shape), p=[0.99, 0.005, 0.005])
    scribbles[rng.integers(shape[0]), rng.integers(shape[1])] = 1
    optional = {
        "previous": clutter(shape, seed + 1)[..., 0] > 128,
        "box": (0, 0, rng.integers(shape[1]) + 1, rng.integers(shape[0]) + 1),
        "constraints": constraints,
        "probability": clutter(shape, seed + 2)[..., 0] / 255,
    }
    segmenter = Segmenter(clutter(shape, seed), model)
    chosen = {name: optional[name] for name in extras}
    proposals = segmenter.propose(scribbles, m, measure=measure, lam=lam, **chosen)
    marks = np.where(scribbles > 0, scribbles, chosen.get("constraints", 0))
    masks = proposals.masks
    assert [(mask.shape, mask.dtype) for mask in masks] == [(shape, bool)] * m
    assert_nested(masks)
    assert masks[0][marks == 1].all()
    assert not masks[-1][marks == 2].any()
    assert proposals.areas == [mask.sum() for mask in masks]


@pytest.mark.parametrize("prompt", [{"scribbles": disc(9, 9, 1)}, {"box": (0, 0, 240, 180)}])
def test_a_flat_photo_gets_proposals(prompt):
    proposals = Segmenter(np.full((*SHAPE, 3), 128, np.uint8), "basic").propose(**prompt)
    assert proposals.areas[-1] > 0


def test_nothing_beyond_the_box_is_taken_until_a_stroke_goes_there():
    segmenter, box = Segmenter(PHOTO, "basic"), (50, 30, 110, 150)
    assert not segmenter.propose(box=box, lam=1000).masks[-1][:, 110:].any()
    assert first(segmenter.propose(ACROSS_BALL, box=box))[90, 140]


def test_threads_that_share_a_segmenter_get_the_same_bits():
    segmenter, found = Segmenter(clutter(SHAPE, 3), "superpixel"), []
    threads = [
        threading.Thread(target=lambda: found.append(segmenter.propose(ACROSS_BALL).levels))
        for _ in range(3)
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    alone = segmenter.propose(ACROSS_BALL).levels
    assert [np.array_equal(levels, alone) for levels in found] == [True] * 3


def test_a_cancelled_request_raises_and_the_next_one_works():
    segmenter, cancel = Segmenter(PHOTO, "basic"), CancelToken()
    cancel.cancel()
    with pytest.raises(Cancelled):
        segmenter.propose(ACROSS_BALL, cancel=cancel)
    assert iou(first(segmenter.propose(ACROSS_BALL)), BALL) > 0.95


def test_the_probability_is_high_on_the_object_and_low_around_it():
    probability = stroke_probability(Segmenter(PHOTO, "basic"), ACROSS_BALL)
    assert probability.dtype == np.float32
    assert iou(probability > 0.5, BALL) > 0.95


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scribbles": None}, "nothing marks the object"),
        ({"scribbles": 2 * ACROSS_BALL}, "nothing marks the object"),
        ({"scribbles": ACROSS_BALL[1:]}, r"scribbles has shape \(179, 240\)"),
        ({"scribbles": 255 * ACROSS_BALL}, "scribbles may hold only"),
        ({"scribbles": ACROSS_BALL / 2}, "scribbles may hold only"),
        ({"previous": BALL.T}, "previous has shape"),
        ({"m": 0}, "m must be"),
        ({"m": 17}, "m must be"),
        ({"lam": -1}, "lambda must be"),
        ({"lam": float("nan")}, "lambda must be"),
        ({"measure": "cosine"}, "measure must be one of"),
        ({"power": 0.5}, "power must be"),
        ({"box": (50, 50, 40, 60)}, "box must be"),
        ({"box": (300, 0, 400, 50)}, "lies outside the photo"),
        ({"probability": np.full(SHAPE, 2.0)}, "from 0 to 1"),
        ({"probability": np.full(SHAPE, np.nan)}, "from 0 to 1"),
        ({"probability": np.zeros(SHAPE[::-1])}, "probability has shape"),
    ],
)
def test_a_bad_request_names_its_cause(arguments, message):
    with pytest.raises(InputError, match=message):
        Segmenter(PHOTO, "basic").propose(**{"scribbles": ACROSS_BALL} | arguments)


@pytest.mark.parametrize("photo", [PHOTO[..., 0], PHOTO / 255, PHOTO[:0], "photo.jpg"])
def test_a_bad_photo_is_refused(photo):
    with pytest.raises(InputError, match="the photo must be"):
        Segmenter(photo)


def test_without_the_download_auto_is_basic_and_deep_is_refused(tmp_path):
    assert Segmenter(PHOTO).model == "basic"
    with pytest.raises(InputError, match="divseg model download"):
        Segmenter(PHOTO, "deep")
    with pytest.raises(InputError, match=r"holds no model\.safetensors"):
        Segmenter(PHOTO, "deep", model_folder=tmp_path)


def test_the_basic_weights_take_at_most_three_megabytes():
    files = [asset_path("models", f"{name}.onnx") for name in ("basic", "outline")]
    assert sum(file.stat().st_size for file in files) <= 3_000_000


@pytest.mark.parametrize("colours", [((255, 255, 255), (0, 0, 0)), ((40, 160, 60), (220, 30, 30))])
def test_a_flat_graphic_is_cut_along_its_edge(colours):
    graphic = np.array(colours, np.uint8)[BALL.view(np.uint8)]
    assert iou(first(Segmenter(graphic, "basic").propose(ACROSS_BALL)), BALL) > 0.98
