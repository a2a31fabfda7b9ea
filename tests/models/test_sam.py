"""SAM's networks. These skip until `divseg model download` has been run."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from PIL import Image

from divseg_engine import Cancelled, CancelToken, load_image
from divseg_engine.core.resources import asset_path
from divseg_engine.models.graphs import LoadedGraph
from divseg_engine.models.sam import decoder as sam_decoder
from divseg_engine.models.sam import encoder
from divseg_engine.models.sam.decoder import OUTSIDE, Decoder
from divseg_engine.models.sam.weights import SAM
from divseg_engine.models.weights import FILE_NAME
from tests.measures import iou, relative_error

# Looked for before the tests move the user's folders.
FOLDER = SAM.find()
pytestmark = [
    pytest.mark.skipif(FOLDER is None, reason="SAM is not downloaded"),
    pytest.mark.filterwarnings("ignore"),
]
COFFEE = [(0.48, 0.36)]
CUP = (0.28, 0.04, 0.69, 0.76)
SCATTERED = np.random.default_rng(0).random((20, 2))
BLOB = 8 - np.hypot(*(np.indices((256, 256), np.float32) - 110)) / 6


@pytest.fixture(scope="module")
def photo():
    return load_image(asset_path("samples", "coffee.png"))


@pytest.fixture(scope="module")
def embedding(photo):
    return encoder.encode(photo, FOLDER / FILE_NAME, precision="float32")


@pytest.fixture(scope="module")
def decoder(embedding):
    return Decoder(embedding, FOLDER / FILE_NAME)


@pytest.fixture(scope="module")
def reference(photo):
    """The model of transformers, and its own embedding of the photo."""
    torch = pytest.importorskip("torch")
    transformers = pytest.importorskip("transformers")
    from safetensors.torch import load_file

    model = transformers.Sam2Model.from_pretrained(
        None, config=transformers.Sam2Config(), state_dict=load_file(FOLDER / FILE_NAME)
    ).eval()
    model.requires_grad_(False)
    model.mask_decoder.dynamic_multimask_via_stability = False
    square = np.asarray(Image.fromarray(photo).resize((1024, 1024), Image.Resampling.BILINEAR))
    pixels = (square / 255 - (0.485, 0.456, 0.406)) / (0.229, 0.224, 0.225)
    return model, model.get_image_embeddings(torch.tensor(pixels).float().permute(2, 0, 1)[None])


def test_our_embedding_is_that_of_transformers(embedding, reference):
    model, (fine, middle, coarse) = reference
    coarse = coarse - model.no_memory_embedding.reshape(-1, 1, 1)
    for ours, theirs in zip(embedding, (coarse, middle, fine), strict=True):
        assert ours.dtype == np.float16
        np.testing.assert_allclose(ours, theirs[0].permute(1, 2, 0), rtol=1e-3, atol=2e-4)


@pytest.mark.parametrize(
    ("points", "labels", "box", "mask"),
    [
        (COFFEE, [1], None, None),
        ([], [], CUP, None),
        ([*COFFEE, (0.3, 0.8)], [1, 0], CUP, None),
        (COFFEE, [1], None, BLOB),
        ([], [], None, BLOB),
        (SCATTERED, SCATTERED[:, 0] > 0.5, None, None),
        (SCATTERED, SCATTERED[:, 0] > 0.5, CUP, BLOB),
    ],
)
def test_our_masks_are_those_of_transformers(decoder, reference, points, labels, box, mask):
    import torch

    def in_pixels(shares):
        return torch.tensor(np.array(shares) * 1024 - 0.5).float()

    model, maps = reference
    prompt = {}
    if len(points):
        prompt["input_points"] = in_pixels(points)[None, None]
        prompt["input_labels"] = torch.tensor(np.array(labels, int))[None, None]
    if box is not None:
        prompt["input_boxes"] = in_pixels(box)[None, None]
    if mask is not None:
        prompt["input_masks"] = torch.tensor(mask)[None, None]
    tokens = []
    with model.mask_decoder.register_forward_hook(lambda _, __, out: tokens.append(out[2][0, 0])):
        theirs = [model(image_embeddings=maps, multimask_output=m, **prompt) for m in (False, True)]
    ours = decoder.decode(points, labels, box, mask)
    logits = torch.cat([output.pred_masks[0, 0] for output in theirs])
    ious = torch.cat([output.iou_scores[0, 0] for output in theirs])
    np.testing.assert_allclose(ours.logits, logits, atol=0.02)
    np.testing.assert_allclose(ours.ious, ious, atol=1e-3)
    np.testing.assert_allclose(ours.tokens, torch.cat(tokens), atol=5e-3)
    assert ours.object_score == pytest.approx(theirs[0].object_score_logits.item(), abs=0.01)


@pytest.mark.parametrize(
    "window", [(10, 3, 47, 50), (63, 0, 64, 64), (-5, 60, 9, 99), (5, 5, 5, 9)]
)
def test_a_window_has_the_logits_of_the_whole(decoder, window):
    x0, y0, x1, y1 = 4 * np.clip(window, 0, 64)
    wanted = np.full((4, 256, 256), OUTSIDE)
    wanted[:, y0:y1, x0:x1] = decoder.decode(COFFEE, [1]).logits[:, y0:y1, x0:x1]
    np.testing.assert_allclose(decoder.decode(COFFEE, [1], window=window).logits, wanted, atol=1e-4)


def test_eight_bits_give_nearly_the_same_embedding_and_masks(photo, embedding, decoder):
    quantised = encoder.encode(photo, FOLDER / FILE_NAME)
    for ours, exact in zip(quantised, embedding, strict=True):
        assert relative_error(ours, exact) < 0.08
    masks = [
        each.decode([], [], CUP).logits[0] > 0
        for each in (Decoder(quantised, FOLDER / FILE_NAME), decoder)
    ]
    assert iou(*masks) > 0.98


def test_the_embedding_depends_on_neither_threads_nor_chunks_nor_the_type_of_integer(
    photo, monkeypatch
):
    monkeypatch.setenv("DIVSEG_THREADS", "1")
    first = encoder.encode(photo, FOLDER / FILE_NAME, grid=(16, 20))
    monkeypatch.setenv("DIVSEG_THREADS", "3")
    monkeypatch.setattr(encoder, "_CELLS_PER_CHUNK", 100)
    second = encoder.encode(photo, FOLDER / FILE_NAME, grid=(16, 20), precision="uint8")
    for one, other in zip(first, second, strict=True):
        np.testing.assert_array_equal(one, other)


def test_a_cached_embedding_is_the_fresh_one(photo, embedding, monkeypatch):
    waiting = [embedding]
    monkeypatch.setattr(encoder, "encode", lambda *_: waiting.pop())
    for _ in range(2):
        found = encoder.embedding_of(photo.copy(), FOLDER / FILE_NAME)
        for ours, fresh in zip(found, embedding, strict=True):
            np.testing.assert_array_equal(ours, fresh, strict=True)


def test_the_masks_do_not_depend_on_the_threads(embedding, monkeypatch):
    def logits(threads):
        monkeypatch.setenv("DIVSEG_THREADS", threads)
        monkeypatch.setattr(sam_decoder, "_graphs", sam_decoder._DecoderGraphs)
        decoder = Decoder(embedding, FOLDER / FILE_NAME)
        return [decoder.decode(SCATTERED[:n], [1] * n, mask=BLOB).logits for n in (2, 20)]

    np.testing.assert_array_equal([logits("2"), logits("3"), logits("4")], [logits("1")] * 3)


def test_threads_share_a_decoder(decoder):
    def logits(point):
        return decoder.decode([point], [1], mask=BLOB).logits

    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(logits, SCATTERED[:6]))
    np.testing.assert_array_equal(together, [logits(point) for point in SCATTERED[:6]])


def test_a_cancel_stops_the_encoder_at_the_next_piece(photo, monkeypatch):
    cancel, pieces, run = CancelToken(), [], LoadedGraph.__call__

    def cancelling(module, **inputs):
        pieces.append(cancel.cancel())
        return run(module, **inputs)

    monkeypatch.setenv("DIVSEG_THREADS", "1")
    monkeypatch.setattr(LoadedGraph, "__call__", cancelling)
    with pytest.raises(Cancelled):
        encoder.encode(photo, FOLDER / FILE_NAME, cancel)
    assert len(pieces) == 1


@pytest.mark.parametrize("shape", [(1, 1), (3, 9000), (5000, 2)])
def test_any_photo_becomes_the_square(shape):
    pixels = encoder.network_input(np.full((*shape, 3), (255, 0, 0), np.uint8))
    assert pixels.shape == (3, 1024, 1024)
    np.testing.assert_allclose(pixels.mean((1, 2)), (2.249, -2.036, -1.804), atol=1e-3)
