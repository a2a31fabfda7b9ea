"""The deep model. Most of these skip until `divseg model download` has been run."""

import numpy as np
import pytest

from divseg_engine import Cancelled, CancelToken, Segmenter, load_image
from divseg_engine.core.resources import asset_path
from divseg_engine.imaging.views import Pyramid, resize
from divseg_engine.models import cache
from divseg_engine.models.dinov2 import backbone
from divseg_engine.models.dinov2.inference import infer, patch_features_of
from divseg_engine.models.dinov2.model import DINOV2
from divseg_engine.models.dinov2.patches import PatchFeatures
from divseg_engine.models.prompt import Prompt
from divseg_engine.models.weights import FILE_NAME
from tests.measures import iou, relative_error
from tests.segment.scenes import ACROSS_BALL, BALL, SHAPE, first, photo_of

# Looked for before the tests move the user's folders.
BACKBONE = DINOV2.find()
needs_backbone = pytest.mark.skipif(BACKBONE is None, reason="the deep model is not downloaded")


def test_the_head_finds_an_object_that_only_the_features_show():
    rng = np.random.default_rng(0)
    inside, outside = rng.normal(size=(2, len(backbone.LAYERS), backbone.WIDTH))
    share = resize(BALL.astype(np.float32), (30, 40))[..., None, None]
    grid = share * inside + (1 - share) * outside + rng.normal(0, 0.3, (30, 40, *inside.shape))
    basis = np.load(asset_path("models", "deep-basis.npy"))
    patches = PatchFeatures.of(backbone.Tokens(grid, inside[-1]), basis, SHAPE)
    blank = Pyramid(photo_of(np.zeros(SHAPE, bool)))
    prediction = infer(blank, Prompt.of(SHAPE, ACROSS_BALL), patches, None)
    assert iou(prediction.logit > 0, prediction.view.coverage(BALL) > 0.5) > 0.8


@needs_backbone
def test_the_deep_model_can_be_cancelled_and_then_finds_a_clear_object():
    segmenter, cancel = Segmenter(photo_of(BALL), model_folder=BACKBONE), CancelToken()
    cancel.cancel()
    with pytest.raises(Cancelled):
        segmenter.prepare(cancel)
    assert not segmenter.ready
    proposals = segmenter.propose(ACROSS_BALL)
    assert segmenter.ready
    assert proposals.model == "deep"
    assert iou(first(proposals), BALL) > 0.95


@needs_backbone
def test_patches_come_from_the_cache_the_second_time():
    with cache.recording() as uses:
        fresh, cached = (
            patch_features_of(Pyramid(photo_of(BALL)), BACKBONE / FILE_NAME, None) for _ in range(2)
        )
    assert [use.computed for use in uses] == [True, False]
    np.testing.assert_array_equal(fresh.grid, cached.grid, strict=True)


@needs_backbone
def test_eight_bits_give_nearly_the_same_features_on_any_threads(monkeypatch):
    def patches(precision, threads):
        monkeypatch.setenv("DIVSEG_THREADS", threads)
        return backbone.compute_tokens(pixels, BACKBONE / FILE_NAME, precision=precision).patches

    pixels = backbone.network_input(load_image(asset_path("samples", "chelsea.png")), 150)
    quantised = patches(None, "1")
    assert relative_error(quantised, patches("float32", "1")) < 0.1
    np.testing.assert_array_equal(quantised, patches("uint8", "3"))


@needs_backbone
@pytest.mark.filterwarnings("ignore")
def test_our_features_are_those_of_transformers():
    torch = pytest.importorskip("torch")
    transformers = pytest.importorskip("transformers")
    from safetensors.torch import load_file

    config = transformers.Dinov2Config(hidden_size=384, num_attention_heads=6, image_size=518)
    model = transformers.Dinov2Model.from_pretrained(
        None, config=config, state_dict=load_file(BACKBONE / FILE_NAME)
    )
    pixels = backbone.network_input(load_image(asset_path("samples", "chelsea.png")), 300)
    with torch.inference_mode():
        batch = torch.from_numpy(pixels).permute(2, 0, 1)[None]
        states = model.eval()(batch, output_hidden_states=True).hidden_states
        theirs = np.stack([model.layernorm(states[layer][0]) for layer in backbone.LAYERS], axis=1)
    ours = backbone.compute_tokens(pixels, BACKBONE / FILE_NAME, precision="float32")
    np.testing.assert_allclose(ours.patches.reshape(theirs[1:].shape), theirs[1:], atol=2e-3)
    np.testing.assert_allclose(ours.class_token, theirs[0, -1], atol=2e-3)
