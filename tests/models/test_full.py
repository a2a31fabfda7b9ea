"""The full model. The tests on photos skip until `divseg model download` has been run."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from divseg_engine import Examples, Segmenter, load_image
from divseg_engine.core.regions import whole
from divseg_engine.core.resources import asset_path
from divseg_engine.imaging.masks.morphology import dilate
from divseg_engine.imaging.views import Pyramid, View
from divseg_engine.models.dinov2.patches import PatchFeatures
from divseg_engine.models.full.inference import ranked_prediction
from divseg_engine.models.full.model import Full
from divseg_engine.models.full.ranking import Ranking, rank
from divseg_engine.models.full.sam_prompt import SamPrompt, mask_view
from divseg_engine.models.mask_candidates import MaskCandidate
from divseg_engine.models.prompt import Prompt
from divseg_engine.segment.gallery import gallery_prediction
from divseg_engine.segment.segmenter import prepared_photo_of
from evaluation.junk import gallery_junk
from tests.fewshot import dishes
from tests.measures import iou
from tests.segment.scenes import SHAPE, assert_nested, disc, first, stroke
from tests.segment.test_nesting import CLICK, GROUP, OBJECT, PART, PHOTO, logit_of

# Looked for before the tests move the user's folders.
FOLDERS = {weights: weights.find() for weights in Full.needs}
# In the sample, as (x, y).
COFFEE, CUP_RIM, CUP_SIDE, SAUCER = (288, 140), (288, 30), (290, 240), (150, 300)
STAR_TIPS = (150, 90), (90, 30), (35, 120), (120, 150)


def level_sets(sam_masks, deep_mask, scribbles=CLICK):
    """Return five masks from the shipped ranking, for the given candidates."""
    prompt, pixels, pyramid = Prompt.of(SHAPE, scribbles), View(whole(SHAPE), SHAPE), Pyramid(PHOTO)
    view = mask_view(prompt)
    candidates = [MaskCandidate(view, view.resample(logit_of(x), pixels), 0.9) for x in sam_masks]
    candidates = [*candidates * 3, MaskCandidate(pixels, logit_of(deep_mask), 0.0)]
    grid = np.random.default_rng(0).normal(0, 0.1, (16, 21, 209)).astype(np.float16)
    ranking = rank(pyramid, PatchFeatures(grid, SHAPE), prompt, candidates)
    ranked = ranked_prediction(pyramid, prompt, candidates, ranking, [])
    prediction = gallery_prediction(pyramid, prompt, ranked).on(pixels)
    return [prediction.level_set(shift).logit > 0 for shift in np.linspace(-1, 1, 5)]


def test_a_box_does_not_mean_a_thing_in_its_corner(monkeypatch):
    # The network prefers the part.
    estimates = np.array([[0.6] * 9 + [0.5] * 4, [0.08] * 9 + [0.07] * 4])
    monkeypatch.setattr("divseg_engine.models.full.ranking.run_network", lambda *_: estimates)
    pixels, patches = View(whole(SHAPE), SHAPE), PatchFeatures(np.ones((16, 21, 209)), SHAPE)
    candidates = [MaskCandidate(pixels, logit_of(x), 0.9) for x in [PART] * 9 + [OBJECT] * 4]
    boxed = Prompt(SHAPE, box=candidates[-1].region)
    clicked, chosen = (
        rank(Pyramid(PHOTO), patches, x, candidates) for x in (Prompt.of(SHAPE, CLICK), boxed)
    )
    assert clicked.first < 9 <= chosen.first and np.isclose(chosen.probabilities.sum(), 1)


def test_a_stroke_that_leaves_a_part_does_not_mean_it():
    masks = level_sets([PART, PART, PART, OBJECT], OBJECT, stroke((80, 90), (135, 90)))
    assert min(iou(mask, OBJECT) for mask in masks) > 0.8


def test_what_both_networks_see_comes_first_and_the_other_candidates_stay():
    masks = level_sets([OBJECT, PART, OBJECT, GROUP], OBJECT)
    assert iou(masks[2], OBJECT) > 0.95
    assert max(iou(mask, PART) for mask in masks) > 0.9
    assert max(iou(mask, GROUP) for mask in masks) > 0.9


def test_the_fusion_moves_a_blunt_outline_onto_the_photos_edges():
    pixels, prompt = View(whole(SHAPE), SHAPE), Prompt.of(SHAPE, CLICK)
    star = dilate(sum(stroke((90, 90), end) for end in STAR_TIPS) > 0, 2) | disc(90, 90, 14)
    photo = np.where(star[..., None], (60, 200, 70), (90, 60, 50)).astype(np.uint8)
    blunt = MaskCandidate(pixels, logit_of(dilate(star, 2)) / 2, 0.9)
    ranking = Ranking(np.ones(13), np.full(13, 1 / 13), np.ones((13, 13)))
    fused = ranked_prediction(Pyramid(photo), prompt, [blunt] * 13, ranking, []).on(pixels)
    assert iou(fused.logit > 0, star) > iou(blunt.logit > 0, star) + 0.05


@pytest.mark.parametrize("empty", ["sam", "deep", "both"])
def test_a_network_that_sees_nothing_is_no_error(empty):
    nothing = np.zeros(SHAPE, bool)
    masks = level_sets(
        [nothing if empty != "deep" else OBJECT] * 4, OBJECT if empty == "sam" else nothing
    )
    assert_nested(masks)
    assert empty == "both" or max(iou(mask, OBJECT) for mask in masks) > 0.9


@given(
    st.lists(
        st.tuples(*[st.integers(0, 179)] * 4, st.sampled_from([1, 2])), min_size=1, max_size=40
    )
)
def test_every_point_for_sam_lies_on_a_stroke_of_its_kind(lines):
    scribbles = np.zeros(SHAPE, np.uint8)
    for x0, y0, x1, y1, code in lines:
        scribbles = stroke((x0, y0), (x1, y1), code, onto=scribbles)
    given = SamPrompt(Prompt.of(SHAPE, scribbles)).point_inputs()
    xs, ys = (given["points"] * SHAPE[::-1]).astype(int).T
    assert 0 < len(xs) <= 28
    assert np.array_equal(scribbles[ys, xs], 2 - given["labels"])


def test_a_click_is_one_point_at_its_centre():
    given = SamPrompt(Prompt.of(SHAPE, CLICK)).path_inputs()
    assert (given["points"] * SHAPE[::-1]).round(1).tolist() == [[90.5, 90.5]]


@pytest.fixture(scope="module")
def coffee(tmp_path_factory):
    if None in FOLDERS.values():
        pytest.skip("the full model is not downloaded")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("DIVSEG_HOME", str(tmp_path_factory.mktemp("home")))
        for weights, folder in FOLDERS.items():
            weights.use_folder(folder)
        segmenter = Segmenter(load_image(asset_path("samples", "coffee.png")))
        segmenter.prepare()
    return segmenter


def test_a_window_gives_a_small_object_the_mask_of_the_whole_embedding(coffee):
    photo, box = prepared_photo_of(coffee), (215, 105, 345, 185)
    whole_photo, windowed = (photo.click_candidates(COFFEE, box, near)[0] for near in (None, box))
    assert 0.85 < iou(whole_photo.logit > 0, windowed.logit > 0) < 1


def test_a_box_gives_the_masks_of_the_whole_embedding_within_it(coffee):
    box, decoder = (165, 15, 415, 310), prepared_photo_of(coffee).features.decoder
    sam = SamPrompt(Prompt((400, 600), box=box))
    inputs, inside = sam.point_inputs(), sam.view.box_mask(box)
    windowed, plain = (decoder.decode(**inputs | x).logits for x in ({}, {"window": None}))
    assert np.allclose(windowed[:, inside], plain[:, inside], atol=1e-3)
    assert not np.allclose(windowed, plain)


def test_learned_directions_part_objects_that_touch(coffee):
    def chain(y):
        shape = dishes.SHAPE
        return [disc(x, y, 12, shape) & ~disc(x + 21, y, 10, shape) for x in (40, 61, 82, 103)]

    for weights, folder in FOLDERS.items():
        weights.use_folder(folder)
    examples, taught = Examples(), chain(30) + chain(85)
    examples.add(dishes.dish((dishes.RED, taught)), taught)
    found = Segmenter(dishes.dish((dishes.RED, chain(55)), seed=1), "full").find(examples)
    assert dishes.match([each.mask for each in found], chain(55), least=0.6)


def dab(point, code=1, onto=None):
    scribbles = np.zeros((400, 600), np.uint8) if onto is None else onto.copy()
    scribbles[disc(*point, 3, (400, 600))] = code
    return scribbles


def holds(mask):
    return tuple(bool(mask[y, x]) for x, y in (COFFEE, CUP_RIM, CUP_SIDE, SAUCER))


def test_a_click_on_the_coffee_offers_the_coffee_the_cup_and_the_saucer(coffee):
    proposals = coffee.propose(dab(COFFEE))
    assert proposals.model == "full"
    wanted = {(True, False, False, False), (True, True, True, False), (True, True, True, True)}
    assert wanted <= set(map(holds, proposals.masks))


@pytest.mark.parametrize(
    ("start", "end", "wanted"),
    [
        ((200, 150), (380, 160), (True, True, True, False)),
        ((290, 50), (290, 240), (True, True, True, False)),
        ((130, 230), (200, 330), (False, False, False, True)),
    ],
    ids=["across the cup", "down the cup", "on the saucer"],
)
def test_a_stroke_offers_its_object_alone_and_no_junk(coffee, start, end, wanted):
    scribbles = stroke(start, end, shape=(400, 600))
    proposals = coffee.propose(scribbles)
    assert wanted in map(holds, proposals.masks)
    assert not gallery_junk(proposals.masks, proposals.default, scribbles)


def test_a_correction_of_the_coffee_stays_on_the_coffee(coffee):
    pick = min(coffee.propose(dab(COFFEE)).masks, key=lambda mask: abs(mask.sum() - 12_000))
    dented = pick & ~disc(350, 145, 25, pick.shape)
    fixed = first(coffee.propose(dab((340, 145), onto=dab(COFFEE)), previous=dented))
    assert iou(fixed, pick) > 0.95
    assert not (fixed & ~dilate(pick, 12)).any()
    assert np.array_equal(fixed[:, :260], dented[:, :260])
