"""SAM's memory encoder and memory attention, with which it tracks objects in video.

Positions are (x, y) cells of the full GRID × GRID embedding. They may be fractional.
"""

import threading
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from safetensors import safe_open

from divseg_engine.core.tasks import CancelToken, check_cancelled, core_count
from divseg_engine.models.graphs import LoadedGraph
from divseg_engine.models.runtime import OnnxNetwork
from divseg_engine.models.sam.decoder import Decoder, SamMasks
from divseg_engine.models.sam.encoder import GRID, Embedding

RECENT_FRAMES = 6  # that have a temporal encoding of their own
POINTER_FRAMES = 15
ACCEPTED = 0  # the age of a frame whose mask a person gave (a conditioning frame)

_LAYERS = 4
_MAX_THREADS = 8
_TOKEN_WIDTH, _CELL_WIDTH = 64, 256
_MASK_RANGE = 20.0  # the memory encoder reads a mask as values from -10 to 10
_POSITION_WEIGHT = 0.1  # the factor on the positional encoding that is added to a cell
_loading = threading.Lock()


class MemoryTokens(NamedTuple):
    """A sample of one frame's memory tokens."""

    tokens: np.ndarray  # (N, 64)
    positions: np.ndarray  # (N, 2)
    weights: np.ndarray  # (N,): how many tokens each stands for
    age: int  # from 1 to RECENT_FRAMES, or ACCEPTED


class MemoryNetworks:
    """The memory modules with their weights. It is thread-safe."""

    def __init__(self, weights: Path) -> None:
        self._weights = weights
        threads = min(core_count(), _MAX_THREADS)
        layer = OnnxNetwork("sam/recall", threads, big=True)
        self._layers = [
            LoadedGraph(layer, weights, f"memory_attention.layers.{number}.")
            for number in range(_LAYERS)
        ]
        self._encoder = LoadedGraph(OnnxNetwork("sam/memorise", threads, big=True), weights)
        self._output_norm, self._pointer, self._mask_downsampler = (
            LoadedGraph(OnnxNetwork(f"sam/{name}", 1), weights)
            for name in ("recalled", "pointer", "hint")
        )
        with safe_open(weights, "np") as file:
            self._no_memory = file.get_tensor("no_memory_embedding").ravel()
            self._no_object = file.get_tensor("no_object_pointer").ravel()
            self._age_encodings = file.get_tensor("memory_temporal_positional_encoding")[:, 0, 0]
            self._pointer_age_projection = [
                file.get_tensor(f"temporal_positional_encoding_projection_layer.{kind}")
                for kind in ("weight", "bias")
            ]

    def tokens(self, coarse: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
        """Return (cells, 64) memory tokens from a coarse map and a soft mask of the pixels."""
        mask = (probabilities[None, None] - np.float32(0.5)) * np.float32(_MASK_RANGE)
        return self._encoder(coarse=coarse, mask=mask)["tokens"]

    def pointer(self, masks: SamMasks) -> np.ndarray:
        """Return the (256,) object pointer for the decoder's output."""
        if masks.object_score <= 0:
            return self._no_object
        return self._pointer(token=masks.tokens[None, best_mask_index(masks)])["pointer"][0]

    def pointer_for_mask(
        self, probabilities: np.ndarray, seen: Embedding, positions: np.ndarray
    ) -> np.ndarray:
        """Return the object pointer for a mask that did not come from the decoder."""
        plain = seen._replace(coarse=(seen.coarse - self._no_memory).astype(np.float16))
        mask_prompt = self._mask_downsampler(mask=probabilities[None, None])["hint"][0, 0]
        decoder = Decoder(plain, self._weights, positions)
        return self.pointer(decoder.decode([], [], mask=mask_prompt, window=(0, 0, 0, 0)))

    def attend(
        self,
        coarse: np.ndarray,
        positions: np.ndarray,
        frames: Sequence[MemoryTokens],
        pointers: Sequence[tuple[np.ndarray, int]],
        cancel: CancelToken | None = None,
    ) -> np.ndarray:
        """Return the coarse map after memory attention. Each pointer has its age in frames."""
        seen = np.concatenate([frame.positions for frame in frames])
        ages = np.concatenate([np.full(len(frame.tokens), frame.age - 1) for frame in frames])
        pieces = np.reshape([pointer for pointer, _ in pointers], (-1, _TOKEN_WIDTH))
        tokens = np.concatenate([*(frame.tokens for frame in frames), pieces], dtype=np.float32)
        encodings = [
            _sine_encoding(seen, _TOKEN_WIDTH) + self._age_encodings[ages],
            self._pointer_age_encodings(pointers),
        ]
        weights = np.concatenate([*(frame.weights for frame in frames), np.ones(len(pieces))])
        inputs = {
            "tokens": tokens,
            "placed_tokens": tokens + np.concatenate(encodings, dtype=np.float32),
            "log_weights": np.log(weights, dtype=np.float32),
            **_rotary_encoding("cell", positions),
            # A pointer has no position, so it is not rotated.
            **_rotary_encoding("token", np.concatenate([seen, np.zeros((len(pieces), 2))])),
        }
        encoding = _POSITION_WEIGHT * _sine_encoding(positions, _CELL_WIDTH)
        cells = coarse.reshape(-1, _CELL_WIDTH) + encoding
        for layer in self._layers:
            check_cancelled(cancel)
            cells = layer(cells=cells, **inputs)["output"]
        return self._output_norm(cells=cells)["output"].astype(np.float16).reshape(coarse.shape)

    def _pointer_age_encodings(self, pointers: Sequence[tuple[np.ndarray, int]]) -> np.ndarray:
        """Return the temporal encoding of each of the four tokens of each pointer."""
        shares = np.array([age for _, age in pointers]) / POINTER_FRAMES
        angles = shares[:, None] * _frequencies(_CELL_WIDTH // 4).repeat(2)
        matrix, bias = self._pointer_age_projection
        encodings = np.hstack([np.sin(angles), np.cos(angles)]) @ matrix.T + bias
        return encodings.repeat(_CELL_WIDTH // _TOKEN_WIDTH, axis=0)


def best_mask_index(masks: SamMasks) -> int:
    """Return the index of the mask that SAM tracks: the best of its three alternatives."""
    return 1 + int(masks.ious[1:].argmax())


def memory_networks(weights: Path) -> MemoryNetworks:
    with _loading:
        return _loaded(weights)


def _frequencies(count: int) -> np.ndarray:
    return np.float32(10_000) ** -(np.arange(count, dtype=np.float32) / count)


def _sine_encoding(positions: np.ndarray, width: int) -> np.ndarray:
    """Return the (N, width) positional encoding: alternating sines and cosines, of y and then x."""
    phases = (positions[:, ::-1, None] + 1).astype(np.float32) * np.float32(2 * np.pi / GRID)
    angles = phases * _frequencies(width // 4)
    return np.stack([np.sin(angles), np.cos(angles)], axis=-1).reshape(len(positions), width)


def _rotary_encoding(prefix: str, positions: np.ndarray) -> dict[str, np.ndarray]:
    """Return the graph's inputs for the rotary encoding, of x and then of y."""
    angles = positions[:, :, None].astype(np.float32) * _frequencies(_CELL_WIDTH // 4)
    angles = angles.reshape(len(positions), -1)
    return {f"{prefix}_cosines": np.cos(angles), f"{prefix}_sines": np.sin(angles)}


_loaded = lru_cache(maxsize=1)(MemoryNetworks)
