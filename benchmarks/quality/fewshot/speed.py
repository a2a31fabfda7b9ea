"""Time `find` against one stroke."""

from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.timing import data_parser, machine, print_table, seconds
from divseg_engine import Examples, Segmenter
from divseg_engine.models import registry
from evaluation.episodes import SETS, first_three

_MAX_OBJECTS = 10


def prepared(photo: np.ndarray, model: str) -> Segmenter:
    segmenter = Segmenter(photo, model)
    segmenter.prepare()
    return segmenter


def stroke_seconds(
    photo: np.ndarray, model: str, scribbles: np.ndarray | None, like: Examples | None = None
) -> float:
    """Time one stroke on a new segmenter, because a used one caches its last prediction."""
    return seconds(partial(prepared(photo, model).propose, scribbles, like=like))


def in_strokes(data: Path, name: str, model: str, photos: int) -> list[str]:
    """Return a table row: the median and the largest time for `find`, in units of one stroke."""
    episode, ratios = first_three(data, name), []
    examples = episode.examples()
    Segmenter(episode.labelled[0].case.photo, model).find(examples)
    for sample in [x for x in episode.queries if len(x.masks) <= _MAX_OBJECTS][:photos]:
        photo, scribbles = sample.case.photo, sample.case.scribbles
        before = stroke_seconds(photo, model, scribbles)
        finding = seconds(partial(prepared(photo, model).find, examples))
        ratios.append(2 * finding / (before + stroke_seconds(photo, model, scribbles)))
    return [name, f"{np.median(ratios):.1f}", f"{max(ratios):.1f}"]


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--model", choices=registry.names(), default=registry.best().name)
    parser.add_argument("--photos", type=int, default=9, help="of each set")
    arguments = parser.parse_args()
    rows = (in_strokes(arguments.data, name, arguments.model, arguments.photos) for name in SETS)
    print_table(f"`find`, in strokes ({machine()})", ["Set", "Median", "Worst"], rows)


if __name__ == "__main__":
    main()
