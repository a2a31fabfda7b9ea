import cv2
import numpy as np
import pytest

from divseg_engine import Cancelled, CancelToken, InputError, Segmenter
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.models.basic.model import Basic
from divseg_engine.models.interfaces import Descriptors
from tests.segment.landscapes import FIELD, POND, ROAD, SKY, landscape, strokes


@pytest.fixture(scope="module")
def scene():
    photo, truth = landscape()
    return Segmenter(photo, "basic"), truth


def random_scribbles(random, shape):
    scribbles = np.zeros(shape, np.uint8)
    for value in random.choice(np.arange(1, 256), random.integers(1, 5)):
        ends = random.integers(0, shape[::-1], (2, 2)).tolist()
        cv2.line(scribbles, *ends, int(value), int(random.integers(1, 4)))
    return scribbles


@pytest.mark.parametrize(("model", "scale"), [("basic", 1), ("superpixel", 1), ("basic", 9)])
def test_one_stroke_per_class_labels_the_scene(model, scale):
    photo, truth = landscape(scale=scale)
    partition = Segmenter(photo, model).partition(strokes(scale))
    assert partition.values == [SKY, FIELD, ROAD, POND]
    assert (partition.labels == truth).mean() > 0.99


@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (37, 1), (2, 3), (41, 57), (300, 350)])
def test_random_strokes_hold_and_every_pixel_gets_one_label(shape):
    random = np.random.default_rng(shape)
    photo = cv2.resize(random.integers(0, 256, (6, 6, 3), np.uint8), shape[::-1])
    segmenter, previous = Segmenter(photo, "basic"), None
    for _ in range(3):
        scribbles = random_scribbles(random, shape)
        partition = segmenter.partition(scribbles, previous)
        labels, marked = partition.labels, scribbles > 0
        assert (labels[marked] == scribbles[marked]).all()
        assert labels.shape == shape
        assert np.isin(labels, partition.values).all()
        value = int(scribbles.max())
        for mask in partition.proposals(value, 3).masks:
            assert (mask[marked] == (scribbles[marked] == value)).all()
            previous = partition.picked(value, mask).labels
            assert ((previous == value) == mask).all()
            assert np.isin(previous, partition.values).all()


def test_the_result_does_not_depend_on_earlier_requests(scene):
    segmenter, _ = scene
    segmenter.partition(strokes()[::-1], within=np.tri(90, 120, dtype=bool))
    fresh = Segmenter(landscape()[0], "basic").partition(strokes())
    assert (segmenter.partition(strokes()).labels == fresh.labels).all()


@pytest.mark.parametrize("scale", [1, 4])
def test_a_correction_changes_only_what_it_touches(scale):
    photo, truth = landscape(scale=scale)
    previous, scribbles = np.where(truth == POND, FIELD, truth), strokes(scale)
    previous[:5, :5] = POND
    labels = Segmenter(photo, "basic").partition(scribbles * (scribbles == POND), previous).labels
    left = np.indices(truth.shape)[1] < 40 * scale
    assert (labels[left & (truth == POND)] == POND).mean() > 0.95
    assert (labels[~left] == previous[~left]).all()
    assert (labels[labels != previous] == POND).all()


def test_a_correction_leaves_the_rim_of_a_far_fixed_object_alone():
    photo, truth = landscape(scale=4)
    within, scribbles = np.ones(truth.shape, bool), strokes(4)
    within[250:290, 340:380] = False
    previous = np.where(truth == POND, FIELD, truth) * within
    previous[270:, 380:383] = POND
    segmenter = Segmenter(photo, "basic")
    partition = segmenter.partition(scribbles * (scribbles == POND), previous, within=within)
    for labels in partition.labels, *(POND * mask for mask in partition.proposals(POND).masks):
        assert ((labels == POND) == (previous == POND))[:, 300:].all()


def test_a_models_descriptors_divide_what_colour_cannot(monkeypatch):
    truth = landscape()[1]
    patches = np.equal.outer(truth[1::3, 1::3], [SKY, FIELD, ROAD, POND]).astype(np.float16)
    monkeypatch.setattr(Basic, "describe", lambda *_: Descriptors(patches))
    labels = Segmenter(np.full((90, 120, 3), 99, np.uint8), "basic").partition(strokes()).labels
    assert (labels == truth).mean() > 0.9


def test_a_new_region_is_found_everywhere(scene):
    segmenter, truth = scene
    labels = segmenter.partition(strokes(), np.where(truth == POND, FIELD, truth)).labels
    assert (labels[truth == POND] == POND).mean() > 0.9


def test_gaps_of_the_previous_map_are_filled(scene):
    segmenter, truth = scene
    previous = truth.copy()
    previous[20:60, 30:90] = 0
    assert (segmenter.partition(np.zeros_like(truth), previous).labels == truth).mean() > 0.98


def test_clicks_divide_one_mask_near_its_neck():
    ys, xs = np.indices((200, 300))
    left, right = np.hypot(xs - 100, ys - 80) < 22, np.hypot(xs - 132, ys - 80) < 14
    photo = np.repeat(200 * (left | right).astype(np.uint8)[..., None], 3, 2)
    clicks = {n: Mask.from_box((x, 79, x + 3, 82), (200, 300)) for n, x in ((1, 97), (2, 133))}
    labels = Segmenter(photo, "basic").partition(clicks, within=left | right, alike=True).labels
    assert ((labels > 0) == (left | right)).all()
    assert (labels[left & ~right] == 1).mean() > 0.95
    assert (labels[right & ~left] == 2).mean() > 0.97


@pytest.mark.parametrize("m", [1, 4, 5])
def test_proposals_are_nested_around_the_region(scene, m):
    partition = scene[0].partition(strokes())
    proposals = partition.proposals(ROAD, m, spread=3)
    masks = np.array(list(proposals.masks))
    assert len(masks) == m
    assert (masks[:-1] <= masks[1:]).all()
    assert (masks[proposals.default] == (partition.labels == ROAD)).all()
    assert m == 1 or proposals.areas[0] < proposals.areas[-1]
    ladder = proposals.ladder()
    assert (ladder.masks[proposals.rungs[0]] == masks[0]).all()


@pytest.mark.parametrize(
    ("scribbles", "message"),
    [
        (np.zeros((90, 120)), "mark no region"),
        (np.ones((120, 90)), "has shape"),
        (np.ones((90, 120, 3)), "has shape"),
        (np.full((90, 120), 256), "up to 255"),
        (np.full((90, 120), -1), "up to 255"),
        (np.full((90, 120), 1.5), "whole numbers"),
        (np.full((90, 120), np.nan), "NaN"),
        (np.full((90, 120), "a"), "real numbers"),
        (None, "has shape"),
        ({0: Mask((90, 120))}, "up to 255"),
    ],
)
def test_bad_scribbles_are_named(scene, scribbles, message):
    with pytest.raises(InputError, match=message):
        scene[0].partition(scribbles)


def test_other_bad_arguments_are_named(scene):
    with pytest.raises(InputError, match="inside `within`"):
        scene[0].partition(strokes(), within=strokes() == 0)
    partition = scene[0].partition(strokes())
    for value in 0, 3, "sky", None:
        with pytest.raises(InputError, match=r"values \(1, 2, 7, 255\)"):
            partition.proposals(value)
    with pytest.raises(InputError, match="m must"):
        partition.proposals(SKY, 0)


def test_a_partition_can_be_cancelled(scene):
    cancel = CancelToken()
    cancel.cancel()
    with pytest.raises(Cancelled):
        scene[0].partition(strokes(), cancel=cancel)
