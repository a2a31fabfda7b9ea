"""Times a stroke and a correction against cv2.grabCut, and again at 12 megapixels."""

import os
import statistics
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import cv2
import numpy as np

from benchmarks.quality.rivals import grabcut
from benchmarks.quality.strokes import MODELS
from benchmarks.timing import (
    data_parser,
    machine,
    peak_megabytes,
    print_table,
    seconds,
    side_by_side,
)
from divseg_engine import Segmenter
from divseg_engine.core.regions import fit_shape
from divseg_engine.models import cache
from divseg_engine.segment.segmenter import prepared_photo_of, warm_up
from evaluation.clicks import click
from evaluation.public_sets import Case, load_cases

_LARGE = 12_000_000  # pixels
_REPEATS = 3


def enlarged(case: Case) -> Case:
    size = fit_shape(case.truth.shape, _LARGE)[::-1]
    scribbles, truth, decided = (
        cv2.resize(plane.view(np.uint8), size, interpolation=cv2.INTER_NEAREST).view(plane.dtype)
        for plane in (case.scribbles, case.truth, case.decided)
    )
    photo = cv2.resize(case.photo, size, interpolation=cv2.INTER_CUBIC)
    return replace(case, photo=photo, scribbles=scribbles, truth=truth, decided=decided)


def strokes(segmenter: Segmenter, case: Case) -> list[Callable[[], object]]:
    """The case's scribbles alone, and a correction of their answer. Both make all five masks.

    Time them in turn: the first finds no view kept, and the second only those of the first.
    """
    first = segmenter.propose(case.scribbles)
    pick, corrected = first.masks[first.default], case.scribbles.copy()
    click(corrected, case, pick)

    def afresh() -> list[np.ndarray]:
        prepared_photo_of(segmenter).pyramid.clear_cache()
        return list(segmenter.propose(case.scribbles).masks)

    def correct() -> list[np.ndarray]:
        return list(segmenter.propose(corrected, previous=pick).masks)

    correct()  # or the first would repeat the last request, whose prediction is kept
    return [afresh, correct]


def measure(model: str, cases: list[Case], rival: list[float]) -> list[list[str]]:
    """Two rows of the table. Runs in a process of its own, whose peak memory is its last cell."""
    os.environ[cache.SIZE_VARIABLE] = "0"  # or preparing would only read a file
    warm_up()
    preparing, times = [], []
    for case in cases:
        segmenter, large = Segmenter(case.photo, model), enlarged(case)
        preparing.append(seconds(segmenter.prepare))
        work = strokes(segmenter, case) + strokes(Segmenter(large.photo, model), large)
        times.append(list(side_by_side(dict(enumerate(work)), _REPEATS).values()))
    small_times, large_times = np.transpose(times).reshape(2, 2, -1)
    kinds = zip(("strokes", "correction"), small_times, large_times, strict=True)
    return [
        [
            model,
            kind,
            f"{1000 * np.median(small):.0f} ms",
            f"{np.median(rival / small):.1f}x (least {min(rival / small):.1f}x)",
            f"{np.median(large / small):.1f}x (most {max(large / small):.1f}x)",
            f"{statistics.median(preparing):.2f} s",
            f"{peak_megabytes():.0f} MB",
        ]
        for kind, small, large in kinds
    ]


def report(data: Path, models: list[str], every: int) -> None:
    cases = load_cases(data, "grabcut")[::every]
    rival = [seconds(partial(grabcut, case.photo, case.scribbles)) for case in cases]
    rows = []
    for model in models:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            rows += pool.submit(measure, model, cases, rival).result()
    title = f"Medians over {len(cases)} photos; grabCut takes {statistics.median(rival):.2f} s"
    header = ["Model", "Request", "Time", "Faster than grabCut", "Cost at 12 MP", "Once a photo"]
    print_table(f"{title}. {machine()}", [*header, "Peak memory"], rows)


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--every", type=int, default=3, help="take every n-th photo of grabcut")
    arguments = parser.parse_args()
    report(arguments.data, arguments.models, arguments.every)


if __name__ == "__main__":
    main()
