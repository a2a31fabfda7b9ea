"""The image encoder.

Most of its blocks look only within small windows, so the work falls into pieces that stay in the
processor's cache. Each runs on one thread, and the work can be cancelled between any two. The
pieces do not depend on the number of threads, and so neither does the result.
"""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache, partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np
from PIL import Image

from divseg_engine.images.views import resize
from divseg_engine.models.cache import remembered
from divseg_engine.models.runtime import OnnxNetwork, give_back_memory
from divseg_engine.models.sam.graphs import Module
from divseg_engine.models.sam.weights import SAM
from divseg_engine.regions import Shape
from divseg_engine.tasks import CancelToken, check_cancelled, core_count, run_all

SIDE = 1024  # pixels a side of the network's input
GRID = 64  # cells a side of the embedding
CELL = SIDE // GRID
STRIP = 32  # rows of pixels that the stem takes at a time: one row of its windows
RIM = 3  # pixels around a strip that its convolution reads
WINDOW = 14  # cells a side
WIDTH = 384  # features a cell, between the stem and the top

_VERSION = 1  # of cached embeddings; a change to more than their rounding needs a new one
_MIDDLE_BLOCKS = range(4, 10)  # the odd ones look at the whole photo
_WINDOWS_A_PIECE = 4
_CELLS_A_PIECE = 512
_MAX_THREADS = 8
_MAX_SIDE = 4 * SIDE  # a larger photo is first shrunk by cheaper means
_STORED_PLACES = 7  # a side of the stored position embedding
_MEAN = np.array([0.485, 0.456, 0.406], np.float32)
_DEVIATION = np.array([0.229, 0.224, 0.225], np.float32)

# Calls a function with each of some pieces, in any order and on any thread.
_Spread = Callable[[Callable[[Any], None], Iterable[Any]], None]


class Embedding(NamedTuple):
    """What the decoder reads of a photo, stretched to a square. All are float16.

    The shapes are those of a GRID × GRID embedding. A tracker asks for fewer cells.
    """

    coarse: np.ndarray  # (64, 64, 256), without the mark that says "no memory of other frames"
    middle: np.ndarray  # (128, 128, 64)
    fine: np.ndarray  # (256, 256, 32)


def embedding_of(photo: np.ndarray, weights: Path, cancel: CancelToken | None = None) -> Embedding:
    """`encode`, through the cache. `weights` is a checked file."""
    recipe = f"sam {_VERSION} {SAM.sha256}"
    return Embedding(*remembered(recipe, photo, partial(encode, photo, weights, cancel)))


def network_input(photo: np.ndarray, grid: Shape = (GRID, GRID)) -> np.ndarray:
    """(3, H, W) normalised values of an RGB photo, with CELL pixels a side for each cell."""
    if max(photo.shape[:2]) > _MAX_SIDE:
        photo = resize(photo, (min(photo.shape[0], _MAX_SIDE), min(photo.shape[1], _MAX_SIDE)))
    size = CELL * grid[1], CELL * grid[0]
    pixels = np.asarray(Image.fromarray(photo).resize(size, Image.Resampling.BILINEAR))
    levels = (np.arange(256, dtype=np.float32) / 255 - _MEAN[:, None]) / _DEVIATION[:, None]
    return np.stack([cv2.LUT(*pair) for pair in zip(cv2.split(pixels), levels, strict=True)])


def encode(
    photo: np.ndarray, weights: Path, cancel: CancelToken | None = None, grid: Shape = (GRID, GRID)
) -> Embedding:
    """Run the encoder in a safetensors file on an (H, W, 3) uint8 photo.

    The sides of `grid` are even. A smaller one stands for the middle of a GRID × GRID photo, so
    that its cells have the places that the network knows.
    """
    check_cancelled(cancel)
    threads = min(core_count(), _MAX_THREADS)
    # Its own threads, since seconds of work on the shared ones would hold up the strokes.
    with ThreadPoolExecutor(threads, thread_name_prefix="divseg-encoder") as executor:

        def spread(work: Callable[[Any], None], pieces: Iterable[Any]) -> None:
            def unless_cancelled(piece: Any) -> None:
                check_cancelled(cancel)
                work(piece)

            run_all([partial(unless_cancelled, piece) for piece in pieces], executor, threads)

        cells, middle, fine = _stem(network_input(photo, grid), weights, spread)
        _middle(cells, grid, weights, spread)
        coarse = _top(cells, grid, weights, spread)
    give_back_memory()
    return Embedding(coarse, middle, fine)


def corner_of(grid: Shape) -> np.ndarray:
    """The (x, y) that a smaller grid's first cell has in the whole one."""
    return (GRID - np.array(grid[::-1])) // 2


def nested_order(levels: int, windows: int) -> np.ndarray:
    """A row of windows, 2 ** levels tokens a side: each by quarters, and those by quarters."""
    halves = (2,) * levels
    indices = np.arange(windows * 4**levels, dtype=np.int64).reshape(*halves, windows, *halves)
    axes = [axis for level in range(levels) for axis in (level, levels + 1 + level)]
    return indices.transpose(levels, *axes).ravel()


def _network(name: str) -> OnnxNetwork:
    """Made anew for each photo, so that its working memory is given back."""
    return OnnxNetwork(f"sam/{name}", threads=1, big=True)


def _stem(pixels: np.ndarray, weights: Path, spread: _Spread) -> list[np.ndarray]:
    """The first four blocks: (cells, WIDTH) row by row, and the two finer maps."""
    stem = Module(_network("stem"), weights)
    padded = np.pad(pixels, ((0, 0), (RIM, RIM), (RIM, RIM)))
    identity = np.eye(_STORED_PLACES, dtype=np.float32)
    stretch = cv2.resize(identity, (_STORED_PLACES, 4 * GRID), interpolation=cv2.INTER_CUBIC)
    height, width = pixels.shape[1] // CELL, pixels.shape[2] // CELL
    left, top = 4 * corner_of((height, width))
    maps: dict[str, np.ndarray] = {
        "cells": np.empty((height, width, WIDTH), np.float32),
        "middle": np.empty((2 * height, 2 * width, 64), np.float16),
        "fine": np.empty((4 * height, 4 * width, 32), np.float16),
    }
    strips, windows = height * CELL // STRIP, width * CELL // STRIP
    downs = np.split(stretch[top : top + 4 * height], strips)
    shared = {"across": stretch[left : left + 4 * width].T, "order": nested_order(3, windows)}
    for levels, name in enumerate(maps, 1):
        shared[f"{name}_order"] = np.argsort(nested_order(levels, windows)).astype(np.int64)

    def work(strip: int) -> None:
        rows = padded[None, :, strip * STRIP : (strip + 1) * STRIP + 2 * RIM]
        outputs = stem(pixels=rows, down=downs[strip], **shared)
        for name, whole in maps.items():
            whole.reshape(strips, *outputs[name].shape)[strip] = outputs[name]

    spread(work, range(strips))
    return [maps["cells"].reshape(-1, WIDTH), maps["middle"], maps["fine"]]


def _middle(cells: np.ndarray, grid: Shape, weights: Path, spread: _Spread) -> None:
    """Changes `cells` in place."""
    windowed, keyed, overall = map(_network, ("windows", "keys", "overall"))
    keys, values = np.empty((2, *cells.shape), np.float32)
    runs = [slice(start, start + _CELLS_A_PIECE) for start in range(0, len(cells), _CELLS_A_PIECE)]

    def within(block: Module, windows: np.ndarray) -> None:
        cells[windows] = block(cells=cells[windows])["output"]

    def offer(block: Module, run: slice) -> None:
        outputs = block(cells=cells[run])
        keys[run], values[run] = outputs["keys"], outputs["values"]

    def heed(block: Module, run: slice) -> None:
        cells[run] = block(cells=cells[run], keys=keys[None], values=values[None])["output"]

    for number in _MIDDLE_BLOCKS:
        prefix = f"vision_encoder.backbone.blocks.{number}."
        if number % 2:
            spread(partial(offer, Module(keyed, weights, prefix)), runs)
            spread(partial(heed, Module(overall, weights, prefix)), runs)
        else:
            spread(partial(within, Module(windowed, weights, prefix)), _window_pieces(grid))


def _top(cells: np.ndarray, grid: Shape, weights: Path, spread: _Spread) -> np.ndarray:
    """The last two blocks and the neck."""
    top = Module(_network("top"), weights)
    coarse = np.empty((len(cells), 256), np.float16)

    def work(windows: np.ndarray) -> None:
        coarse[windows] = top(cells=cells[windows])["output"]

    spread(work, _window_pieces(grid))
    return coarse.reshape(*grid, -1)


@lru_cache(maxsize=4)
def _window_pieces(grid: Shape) -> list[np.ndarray]:
    """(windows, cells) indices, largest first. The 2 × 2 cells that pool into one are adjacent."""
    indices = np.arange(grid[0] * grid[1]).reshape(grid)
    by_size: dict[int, list[np.ndarray]] = {}
    for y, x in product(*(range(0, side, WINDOW) for side in grid)):
        window = indices[y : y + WINDOW, x : x + WINDOW]
        pooled = window.reshape(len(window) // 2, 2, -1, 2).swapaxes(1, 2)
        by_size.setdefault(window.size, []).append(pooled.ravel())
    return [
        np.stack(windows[start : start + _WINDOWS_A_PIECE])
        for windows in by_size.values()
        for start in range(0, len(windows), _WINDOWS_A_PIECE)
    ]
