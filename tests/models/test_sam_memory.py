"""SAM's video modules against those of transformers. These skip without the model or torch."""

import cv2
import numpy as np
import pytest

from divseg_engine import load_image
from divseg_engine.core.regions import whole
from divseg_engine.core.resources import asset_path
from divseg_engine.models.sam.decoder import Decoder, cells_of
from divseg_engine.models.sam.encoder import GRID, SIDE, Embedding, network_input
from divseg_engine.models.sam.memory import (
    ACCEPTED,
    POINTER_FRAMES,
    MemoryTokens,
    best_mask_index,
    memory_networks,
)
from divseg_engine.models.sam.weights import SAM
from divseg_engine.models.weights import FILE_NAME

# Looked for before the tests move the user's folders.
FOLDER = SAM.find()
pytestmark = [
    pytest.mark.skipif(FOLDER is None, reason="SAM is not downloaded"),
    pytest.mark.filterwarnings("ignore"),
]
PLACES = cells_of(whole((GRID, GRID)))
ROWS, COLUMNS = np.indices((SIDE, SIDE)) / SIDE
COFFEE = (np.hypot((COLUMNS - 0.48) / 0.14, (ROWS - 0.36) / 0.12) < 1).astype(np.float32)


@pytest.fixture(scope="module")
def networks():
    return memory_networks(FOLDER / FILE_NAME)


@pytest.fixture(scope="module")
def theirs():
    """Three frames' embeddings and all that transformers keeps of each. The first has a mask."""
    torch = pytest.importorskip("torch")
    transformers = pytest.importorskip("transformers")
    from safetensors.torch import load_file

    model = transformers.Sam2VideoModel.from_pretrained(
        None, config=transformers.Sam2VideoConfig(), state_dict=load_file(FOLDER / FILE_NAME)
    ).eval()
    pixels = torch.tensor(network_input(load_image(asset_path("samples", "coffee.png"))))
    video = pixels.expand(POINTER_FRAMES + 1, -1, -1, -1)
    session = transformers.Sam2VideoInferenceSession(video, SIDE, SIDE, dtype=torch.float32)
    session.add_mask_inputs(session.obj_id_to_idx(1), 0, torch.tensor(COFFEE)[None, None])
    session.obj_with_new_inputs = [1]
    with torch.inference_mode():
        features, positions = model._prepare_vision_features(session, 0, 1)
        # Later frames are the first one's features, moved along. That saves running the encoder.
        frames = [
            [
                level.reshape(zoom * GRID, zoom * GRID, -1).roll(3 * zoom * time, 1).half()
                for level, zoom in zip(features, (4, 2, 1), strict=True)
            ]
            for time in range(3)
        ]
        model._prepare_vision_features = lambda _, time, batch_size: (
            [level.float().flatten(0, 1)[:, None] for level in frames[time]],
            positions,
        )
        for time in range(3):
            model(session, frame_idx=time)
    kept = session.output_dict_per_obj[0]
    kept = kept["cond_frame_outputs"] | kept["non_cond_frame_outputs"]
    return [
        {name: value.float().squeeze().numpy() for name, value in kept[time].items()}
        | {"embedding": Embedding(*(level.numpy() for level in frames[time][::-1]))}
        for time in range(3)
    ]


def assert_same_tokens(ours, frame):
    # transformers keeps them as bfloat16.
    np.testing.assert_allclose(ours, frame["maskmem_features"], rtol=2**-7, atol=2e-3)


def test_an_accepted_mask_is_remembered_as_in_transformers(networks, theirs):
    embedding = theirs[0]["embedding"]
    assert_same_tokens(networks.tokens(embedding.coarse, COFFEE), theirs[0])
    pointer = networks.pointer_for_mask(COFFEE, embedding, PLACES)
    np.testing.assert_allclose(pointer, theirs[0]["object_pointer"], atol=5e-3)


def test_a_predicted_mask_is_remembered_as_in_transformers(networks, theirs):
    probabilities = 0.5 + 0.5 * np.tanh(cv2.resize(theirs[1]["pred_masks"], (SIDE, SIDE)) / 2)
    assert_same_tokens(networks.tokens(theirs[1]["embedding"].coarse, probabilities), theirs[1])


def test_a_later_frame_gets_the_mask_that_transformers_gives_it(networks, theirs):
    first, second, third = theirs
    frames = [
        MemoryTokens(frame["maskmem_features"], PLACES, np.ones(len(PLACES)), age)
        for frame, age in ((first, ACCEPTED), (second, 1))
    ]
    pointers = [(first["object_pointer"], 2), (second["object_pointer"], 1)]
    coarse = networks.attend(third["embedding"].coarse, PLACES, frames, pointers)
    masks = Decoder(third["embedding"]._replace(coarse=coarse), FOLDER / FILE_NAME).decode([], [])
    assert np.mean(third["pred_masks"] > 0) == pytest.approx(COFFEE.mean(), rel=0.3)
    np.testing.assert_allclose(masks.logits[best_mask_index(masks)], third["pred_masks"], atol=0.03)
    assert masks.object_score == pytest.approx(third["object_score_logits"], abs=0.01)
    pointer = networks.pointer(masks)
    np.testing.assert_allclose(pointer, third["object_pointer"], atol=5e-3)
