"""SAM's image encoder, Hiera.

Most blocks attend only within small windows, so the work is split into chunks that stay in the CPU
cache. Each chunk runs on one thread, and the work can be cancelled between chunks. The chunks do
not depend on the number of threads, so the result does not either.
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

from divseg_engine.core.regions import Shape
from divseg_engine.core.tasks import CancelToken, check_cancelled, core_count, run_all
from divseg_engine.imaging.views import resize
from divseg_engine.models.cache import get_or_compute
from divseg_engine.models.graphs import LoadedGraph, Precision, encoder_network, fastest_precision
from divseg_engine.models.runtime import network_threads, release_memory
from divseg_engine.models.sam.weights import SAM

SIDE = 1024  # the side of the network's input, in pixels
GRID = 64  # the side of the embedding, in cells
CELL = SIDE // GRID
STRIP = 32  # rows of pixels that the stem takes at a time: one row of its windows
STEM_PADDING = 3  # pixels around a strip that its convolution reads
WINDOW = 14  # the side of an attention window, in cells
WIDTH = 384  # channels per cell in the middle blocks

_CACHE_VERSION = 2  # increase it when the cached embeddings change by more than rounding
_MIDDLE_BLOCKS = range(4, 10)  # the odd ones have global attention
_WINDOWS_PER_CHUNK = 4
_CELLS_PER_CHUNK = 256
_MAX_THREADS = 8
_MAX_SIDE = 4 * SIDE  # a larger photo is first shrunk by a faster method
_POSITION_EMBEDDING_SIDE = 7
_MEAN = np.array([0.485, 0.456, 0.406], np.float32)
_STD = np.array([0.229, 0.224, 0.225], np.float32)

# Calls a function with each chunk, in any order and on any thread.
_ParallelMap = Callable[[Callable[[Any], None], Iterable[Any]], None]


class Embedding(NamedTuple):
    """The float16 feature maps of a photo that is stretched to a square.

    The shapes are those of a GRID × GRID embedding. The tracker uses fewer cells.
    """

    coarse: np.ndarray  # (64, 64, 256), without SAM's `no_memory_embedding`
    middle: np.ndarray  # (128, 128, 64)
    fine: np.ndarray  # (256, 256, 32)


def embedding_of(photo: np.ndarray, weights: Path, cancel: CancelToken | None = None) -> Embedding:
    """Return the photo's embedding, from the cache if possible. `weights` is a verified file."""
    version = f"sam {_CACHE_VERSION} {SAM.sha256}"
    return Embedding(*get_or_compute(version, photo, partial(encode, photo, weights, cancel)))


def network_input(photo: np.ndarray, grid: Shape = (GRID, GRID)) -> np.ndarray:
    """Return an RGB photo as (3, H, W) normalised values, with CELL × CELL pixels per cell."""
    return _normalised(_stretched(photo, grid))


def encode(
    photo: np.ndarray,
    weights: Path,
    cancel: CancelToken | None = None,
    grid: Shape = (GRID, GRID),
    precision: Precision | None = None,
) -> Embedding:
    """Run the encoder in a safetensors file on an (H, W, 3) uint8 photo.

    The sides of `grid` are even. A smaller grid is treated as the centre of the full one, so that
    its cells get position embeddings that the network was trained with.
    """
    check_cancelled(cancel)
    threads, precision = min(core_count(), _MAX_THREADS), precision or fastest_precision()
    # It has its own threads, since seconds of work on the shared ones would delay the strokes.
    with ThreadPoolExecutor(threads, thread_name_prefix="divseg-encoder") as executor:

        def parallel_map(work: Callable[[Any], None], chunks: Iterable[Any]) -> None:
            def unless_cancelled(chunk: Any) -> None:
                check_cancelled(cancel)
                work(chunk)

            run_all([partial(unless_cancelled, chunk) for chunk in chunks], executor, threads)

        cells, middle, fine = _stem(_stretched(photo, grid), weights, precision, parallel_map)
        _middle(cells, grid, weights, precision, parallel_map)
        coarse = _top(cells, grid, weights, precision, parallel_map)
    release_memory()
    return Embedding(coarse, middle, fine)


def corner_of(grid: Shape) -> np.ndarray:
    """Return the (x, y) of a smaller grid's first cell in the full grid."""
    return (GRID - np.array(grid[::-1])) // 2


def nested_order(levels: int, windows: int) -> np.ndarray:
    """Return the Z-order of the tokens in a row of windows, each 2 ** levels tokens wide."""
    halves = (2,) * levels
    indices = np.arange(windows * 4**levels, dtype=np.int64).reshape(*halves, windows, *halves)
    axes = [axis for level in range(levels) for axis in (level, levels + 1 + level)]
    return indices.transpose(levels, *axes).ravel()


def _stretched(photo: np.ndarray, grid: Shape) -> np.ndarray:
    if max(photo.shape[:2]) > _MAX_SIDE:
        photo = resize(photo, (min(photo.shape[0], _MAX_SIDE), min(photo.shape[1], _MAX_SIDE)))
    size = CELL * grid[1], CELL * grid[0]
    return np.asarray(Image.fromarray(photo).resize(size, Image.Resampling.BILINEAR))


def _normalised(pixels: np.ndarray) -> np.ndarray:
    levels = (np.arange(256, dtype=np.float32) / 255 - _MEAN[:, None]) / _STD[:, None]
    return np.stack([cv2.LUT(*pair) for pair in zip(cv2.split(pixels), levels, strict=True)])


def _stem(
    pixels: np.ndarray, weights: Path, precision: Precision, parallel_map: _ParallelMap
) -> list[np.ndarray]:
    """Run the first four blocks. Return the (cells, WIDTH) tokens and the two finer maps."""
    stem = LoadedGraph(encoder_network("stem", precision), weights)
    identity = np.eye(_POSITION_EMBEDDING_SIDE, dtype=np.float32)
    stretch = cv2.resize(
        identity, (_POSITION_EMBEDDING_SIDE, 4 * GRID), interpolation=cv2.INTER_CUBIC
    )
    height, width = pixels.shape[0] // CELL, pixels.shape[1] // CELL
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
        start, end = strip * STRIP - STEM_PADDING, (strip + 1) * STRIP + STEM_PADDING
        beyond = max(0, -start), max(0, end - len(pixels))
        rows = _normalised(pixels[max(0, start) : end])
        rows = np.pad(rows, ((0, 0), beyond, (STEM_PADDING, STEM_PADDING)))[None]
        outputs = stem(pixels=rows, down=downs[strip], **shared)
        for name, whole in maps.items():
            whole.reshape(strips, *outputs[name].shape)[strip] = outputs[name]

    parallel_map(work, range(strips))
    return [maps["cells"].reshape(-1, WIDTH), maps["middle"], maps["fine"]]


def _middle(
    cells: np.ndarray, grid: Shape, weights: Path, precision: Precision, parallel_map: _ParallelMap
) -> None:
    """Run the middle blocks on `cells`, in place."""
    windowed, overall = (encoder_network(name, precision) for name in ("windows", "overall"))
    keyed = encoder_network("keys", precision, network_threads())
    runs = [
        slice(start, start + _CELLS_PER_CHUNK) for start in range(0, len(cells), _CELLS_PER_CHUNK)
    ]

    def attend_in_windows(block: LoadedGraph, windows: np.ndarray) -> None:
        cells[windows] = block(cells=cells[windows])["output"]

    def attend_globally(block: LoadedGraph, keys: dict[str, np.ndarray], run: slice) -> None:
        cells[run] = block(cells=cells[run], **keys)["output"]

    for number in _MIDDLE_BLOCKS:
        prefix = f"vision_encoder.backbone.blocks.{number}."
        if number % 2:
            keys = LoadedGraph(keyed, weights, prefix)(cells=cells)
            parallel_map(
                partial(attend_globally, LoadedGraph(overall, weights, prefix), keys), runs
            )
        else:
            parallel_map(
                partial(attend_in_windows, LoadedGraph(windowed, weights, prefix)),
                _window_chunks(grid),
            )


def _top(
    cells: np.ndarray, grid: Shape, weights: Path, precision: Precision, parallel_map: _ParallelMap
) -> np.ndarray:
    """Run the last two blocks and the neck, and return the coarse map."""
    top = LoadedGraph(encoder_network("top", precision), weights)
    coarse = np.empty((len(cells), 256), np.float16)

    def work(windows: np.ndarray) -> None:
        coarse[windows] = top(cells=cells[windows])["output"]

    parallel_map(work, _window_chunks(grid))
    return coarse.reshape(*grid, -1)


@lru_cache(maxsize=4)
def _window_chunks(grid: Shape) -> list[np.ndarray]:
    """Return (windows, cells) indices, largest first. Cells that pool into one are adjacent."""
    indices = np.arange(grid[0] * grid[1]).reshape(grid)
    by_size: dict[int, list[np.ndarray]] = {}
    for y, x in product(*(range(0, side, WINDOW) for side in grid)):
        window = indices[y : y + WINDOW, x : x + WINDOW]
        pooled = window.reshape(len(window) // 2, 2, -1, 2).swapaxes(1, 2)
        by_size.setdefault(window.size, []).append(pooled.ravel())
    return [
        np.stack(windows[start : start + _WINDOWS_PER_CHUNK])
        for windows in by_size.values()
        for start in range(0, len(windows), _WINDOWS_PER_CHUNK)
    ]
