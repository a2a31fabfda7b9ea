"""Time `find` against one stroke, and a click with many examples against one with few."""

import pickle
from functools import partial
from itertools import cycle, islice
from pathlib import Path

import numpy as np

from benchmarks.timing import data_parser, machine, print_table, seconds
from divseg_engine import Examples, Segmenter
from divseg_engine.models import registry
from evaluation.clicks import openings
from evaluation.episodes import LABELLED, SETS, Episode, first_three

_MAX_OBJECTS, _GROWTH, _ROUNDS = 10, 10, 5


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


def print_growth(episode: Episode, model: str) -> None:
    case = episode.queries[0].case
    click = openings(case)["click"].scribbles
    by_count: dict[int, Examples] = {}
    for count in LABELLED, LABELLED * _GROWTH, LABELLED * _GROWTH**2:
        by_count[count] = Episode("", list(islice(cycle(episode.labelled), count)), []).examples()
    likes = {0: None, **by_count}
    # The first round fits the examples.
    _, *rounds = (
        [stroke_seconds(case.photo, model, click, like) for like in likes.values()]
        for _ in range(_ROUNDS + 1)
    )
    times = dict(zip(likes, np.median(rounds, axis=0), strict=True))
    rows = (
        [count, f"{times[count] / times[0]:.2f}", f"{len(pickle.dumps(examples)) / 1e6:.0f}"]
        for count, examples in by_count.items()
    )
    print_table(episode.name, ["Photos added", "A click, over one without", "Megabytes"], rows)


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--model", choices=registry.names(), default=registry.best().name)
    parser.add_argument("--photos", type=int, default=9, help="of each set")
    parser.add_argument("--only", choices=("find", "growth"))
    arguments = parser.parse_args()
    print(machine())
    if arguments.only != "growth":
        rows = (
            in_strokes(arguments.data, name, arguments.model, arguments.photos) for name in SETS
        )
        print_table("`find`, in strokes", ["Set", "Median", "Worst"], rows)
    if arguments.only != "find":
        print_growth(first_three(arguments.data, SETS[0]), arguments.model)


if __name__ == "__main__":
    main()
