"""Segments and corrects some photos, and prints the times and the peak memory.

It uses only the engine's public API, so that it runs on an earlier release too.
"""

import json
import sys
import time

import cv2
import numpy as np

from benchmarks.timing import peak_megabytes
from divseg_engine import Segmenter

_CORRECTIONS = 3  # per photo
_DAB_RADIUS = 3  # pixels


def times_of(
    model: str, megapixels: float, photo: np.ndarray, scribbles: np.ndarray, truth: np.ndarray
) -> list[float]:
    """The seconds to the first answer, and then to each correction. All five masks are made."""
    zoom = (megapixels * 1e6 / truth.size) ** 0.5 or 1
    photo = cv2.resize(photo, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_CUBIC)
    marks = _resized(scribbles, photo.shape)
    start, times, pick = time.perf_counter(), [], None
    segmenter = Segmenter(photo, model)
    for _ in range(1 + _CORRECTIONS):
        proposals = segmenter.propose(marks, previous=pick)
        pick = list(proposals.masks)[proposals.default]
        times.append(time.perf_counter() - start)
        wrong = _resized(pick.view(np.uint8), truth.shape) != truth
        depth = cv2.distanceTransform(np.pad(wrong, 1).view(np.uint8), cv2.DIST_L2, 3)
        x, y = cv2.minMaxLoc(depth[1:-1, 1:-1])[3]
        scribbles = cv2.circle(scribbles.copy(), (x, y), _DAB_RADIUS, 1 if truth[y, x] else 2, -1)
        marks = _resized(scribbles, photo.shape)
        start = time.perf_counter()
    return times


def _resized(plane: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return cv2.resize(plane, (shape[1], shape[0]), interpolation=cv2.INTER_NEAREST_EXACT)


def main() -> None:
    model, megapixels, *cases = sys.argv[1:]
    times = 1000 * np.array([times_of(model, float(megapixels), **np.load(case)) for case in cases])
    figures = {
        "First answer of a process, ms": times[0, 0],
        "First answer of a later photo, ms": np.median(times[1:, 0]),
        "Correction, ms": np.median(times[:, 1:]),
        "Peak memory, MB": peak_megabytes(),
    }
    print(json.dumps(figures))
