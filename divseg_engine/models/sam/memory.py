"""The video modules: a frame and its mask become tokens, to which later frames attend.

Places are (x, y) cells of the GRID × GRID photo that the network knows. They need not be whole.
"""

import threading
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from safetensors import safe_open

from divseg_engine.models.runtime import OnnxNetwork
from divseg_engine.models.sam.decoder import Decoder, SamMasks
from divseg_engine.models.sam.encoder import GRID, Embedding
from divseg_engine.models.sam.graphs import Module
from divseg_engine.tasks import CancelToken, check_cancelled, core_count

RECENT_FRAMES = 6  # that the network tells apart
POINTER_FRAMES = 15
ACCEPTED = 0  # the age of a frame that a person gave

_LAYERS = 4
_MAX_THREADS = 8
_TOKEN_WIDTH, _CELL_WIDTH = 64, 256
_MASK_RANGE = 20.0  # of the values that the encoder reads a mask as
_PLACE_SHARE = 0.1  # of the encoding of its place that a cell gets
_loading = threading.Lock()


class Recollection(NamedTuple):
    """Some of one frame's tokens."""

    tokens: np.ndarray  # (N, 64)
    places: np.ndarray  # (N, 2)
    weights: np.ndarray  # (N,): how many tokens each stands for
    age: int  # from 1 to RECENT_FRAMES, or ACCEPTED


class MemoryNetworks:
    """Threads may share it."""

    def __init__(self, weights: Path) -> None:
        self._weights = weights
        threads = min(core_count(), _MAX_THREADS)
        layer = OnnxNetwork("sam/recall", threads, big=True)
        self._layers = [
            Module(layer, weights, f"memory_attention.layers.{number}.")
            for number in range(_LAYERS)
        ]
        self._memorise = Module(OnnxNetwork("sam/memorise", threads, big=True), weights)
        self._recalled, self._pointer, self._hint = (
            Module(OnnxNetwork(f"sam/{name}", 1), weights)
            for name in ("recalled", "pointer", "hint")
        )
        with safe_open(weights, "np") as file:
            self._no_memory = file.get_tensor("no_memory_embedding").ravel()
            self._no_object = file.get_tensor("no_object_pointer").ravel()
            self._ages = file.get_tensor("memory_temporal_positional_encoding")[:, 0, 0]
            self._pointer_ages = [
                file.get_tensor(f"temporal_positional_encoding_projection_layer.{kind}")
                for kind in ("weight", "bias")
            ]

    def tokens(self, coarse: np.ndarray, chances: np.ndarray) -> np.ndarray:
        """(cells, 64) from an embedding's coarse map, and each pixel's chance of being object."""
        mask = (chances[None, None] - np.float32(0.5)) * np.float32(_MASK_RANGE)
        return self._memorise(coarse=coarse, mask=mask)["tokens"]

    def pointer(self, masks: SamMasks) -> np.ndarray:
        """What the decoder's answer is remembered as."""
        if masks.object_score <= 0:
            return self._no_object
        return self._pointer(token=masks.tokens[None, best_of(masks)])["pointer"][0]

    def pointer_to(self, chances: np.ndarray, seen: Embedding, places: np.ndarray) -> np.ndarray:
        """The same for a mask that the decoder did not make."""
        plain = seen._replace(coarse=(seen.coarse - self._no_memory).astype(np.float16))
        hint = self._hint(mask=chances[None, None])["hint"][0, 0]
        decoder = Decoder(plain, self._weights, places)
        return self.pointer(decoder.decode([], [], mask=hint, window=(0, 0, 0, 0)))

    def recall(
        self,
        coarse: np.ndarray,
        places: np.ndarray,
        frames: Sequence[Recollection],
        pointers: Sequence[tuple[np.ndarray, int]],
        cancel: CancelToken | None = None,
    ) -> np.ndarray:
        """The coarse map once it has looked at the memory. Each pointer has its age in frames."""
        seen = np.concatenate([frame.places for frame in frames])
        ages = np.concatenate([np.full(len(frame.tokens), frame.age - 1) for frame in frames])
        pieces = np.reshape([pointer for pointer, _ in pointers], (-1, _TOKEN_WIDTH))
        tokens = np.concatenate([*(frame.tokens for frame in frames), pieces], dtype=np.float32)
        marks = [_waves(seen, _TOKEN_WIDTH) + self._ages[ages], self._marks(pointers)]
        weights = np.concatenate([*(frame.weights for frame in frames), np.ones(len(pieces))])
        inputs = {
            "tokens": tokens,
            "placed_tokens": tokens + np.concatenate(marks, dtype=np.float32),
            "log_weights": np.log(weights, dtype=np.float32),
            **_turns("cell", places),
            # A pointer has no place, and is not turned.
            **_turns("token", np.concatenate([seen, np.zeros((len(pieces), 2))])),
        }
        cells = coarse.reshape(-1, _CELL_WIDTH) + _PLACE_SHARE * _waves(places, _CELL_WIDTH)
        for layer in self._layers:
            check_cancelled(cancel)
            cells = layer(cells=cells, **inputs)["output"]
        return self._recalled(cells=cells)["output"].astype(np.float16).reshape(coarse.shape)

    def _marks(self, pointers: Sequence[tuple[np.ndarray, int]]) -> np.ndarray:
        """What tells the age of each piece of each pointer."""
        shares = np.array([age for _, age in pointers]) / POINTER_FRAMES
        angles = shares[:, None] * _rates(_CELL_WIDTH // 4).repeat(2)
        matrix, bias = self._pointer_ages
        marks = np.hstack([np.sin(angles), np.cos(angles)]) @ matrix.T + bias
        return marks.repeat(_CELL_WIDTH // _TOKEN_WIDTH, axis=0)


def best_of(masks: SamMasks) -> int:
    """The reading that SAM follows in a video."""
    return 1 + int(masks.ious[1:].argmax())


def memory_networks(weights: Path) -> MemoryNetworks:
    with _loading:
        return _loaded(weights)


def _rates(count: int) -> np.ndarray:
    return np.float32(10_000) ** -(np.arange(count, dtype=np.float32) / count)


def _waves(places: np.ndarray, width: int) -> np.ndarray:
    """(N, width): sines and cosines in turn, of y and then of x."""
    phases = (places[:, ::-1, None] + 1).astype(np.float32) * np.float32(2 * np.pi / GRID)
    angles = phases * _rates(width // 4)
    return np.stack([np.sin(angles), np.cos(angles)], axis=-1).reshape(len(places), width)


def _turns(whose: str, places: np.ndarray) -> dict[str, np.ndarray]:
    """The rotary encoding, of x and then of y."""
    angles = places[:, :, None].astype(np.float32) * _rates(_CELL_WIDTH // 4)
    angles = angles.reshape(len(places), -1)
    return {f"{whose}_cosines": np.cos(angles), f"{whose}_sines": np.sin(angles)}


_loaded = lru_cache(maxsize=1)(MemoryNetworks)
