"""Times a further stroke with ten classes against an ordinary stroke, also at 12 megapixels."""

import statistics
from collections.abc import Iterator
from dataclasses import replace

import cv2
import numpy as np

from benchmarks.quality.scenes.protocol import Scene, load_scene, photo_paths
from benchmarks.timing import data_parser, machine, print_table, seconds
from divseg_engine import Segmenter
from divseg_engine.core.regions import fit_shape
from divseg_engine.segment.segmenter import warm_up

_LARGE = 12_000_000  # pixels
_CLASSES = 10
_PHOTOS = 3
_WAYS = "The whole map anew", "A correction", "A correction and its five proposals"


def ten_classes(scene: Scene) -> Scene:
    """Give a class's further strokes values of their own, until there are ten."""
    scribbles, seen = scene.scribbles.copy(), set()
    for value, stroke in scene.strokes():
        if value in seen and len(np.unique(scribbles)) <= _CLASSES:
            scribbles[stroke] = scribbles.max() + 1
        seen.add(value)
    return replace(scene, scribbles=scribbles)


def enlarged(scene: Scene) -> Scene:
    size = fit_shape(scene.truth.shape, _LARGE)[::-1]
    scribbles = cv2.resize(scene.scribbles, size, interpolation=cv2.INTER_NEAREST)
    return replace(scene, photo=cv2.resize(scene.photo, size), scribbles=scribbles)


def times(scene: Scene, model: str) -> Iterator[list[float]]:
    """Yield for each of five new strokes the ordinary stroke's seconds, and those of `_WAYS`.

    The ordinary stroke is the same one alone, and makes its five masks.
    """
    segmenter, (height, width) = Segmenter(scene.photo, model), scene.scribbles.shape
    segmenter.propose(scene.scribbles == scene.scribbles.max())
    previous = segmenter.partition(scene.scribbles).labels

    def time_at(x: float) -> list[float]:
        # Each way gets a stroke of its own, so that none finds the model's answer cached.
        strokes = np.zeros((len(_WAYS), height, width), np.uint8)
        value = int(previous[height // 2, int(x * width)])
        value = next(int(v) for v in np.unique(scene.scribbles)[1:] if v != value)
        for number, stroke in enumerate(strokes):
            y = int((0.5 + 0.01 * number) * height)
            cv2.line(stroke, (int(x * width), y), (int((x + 0.1) * width), y), 1, width // 120)
        anew, first, second = (np.where(s, np.uint8(value), scene.scribbles) for s in strokes)
        return [
            seconds(lambda: list(segmenter.propose(strokes[0]).masks)),
            seconds(lambda: segmenter.partition(anew).labels),
            seconds(lambda: segmenter.partition(first, previous).labels),
            seconds(lambda: list(segmenter.partition(second, previous).proposals(value).masks)),
        ]

    yield from map(time_at, (0.05, 0.25, 0.45, 0.65, 0.85))


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--models", nargs="+", default=["basic", "full"])
    given = parser.parse_args()
    warm_up()
    scenes = [ten_classes(load_scene("street", x)) for x in photo_paths(given.data, "street")]
    scenes = [x for x in scenes if len(np.unique(x.scribbles)) > _CLASSES][:_PHOTOS]
    rows = []
    for model in given.models:
        for size, each in ("480 x 360", scenes), ("12 megapixels", map(enlarged, scenes)):
            ordinary, *ways = np.array([row for x in each for row in times(x, model)]).T
            cells = (f"{np.median(x) / np.median(ordinary):.1f}x" for x in ways)
            rows.append([model, size, f"{1000 * statistics.median(ordinary):.0f} ms", *cells])
    print_table(machine(), ["Model", "Photo", "An ordinary stroke", *_WAYS], rows)


if __name__ == "__main__":
    main()
