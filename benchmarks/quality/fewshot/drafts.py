"""Score the drafts from examples, with no detector. A stopped run resumes.

With `--left-out`, each dataset is scored with weights that were fitted without it.
"""

import json
from collections.abc import Callable, Iterable, Iterator
from dataclasses import astuple, replace
from pathlib import Path
from unittest import mock

import numpy as np

from benchmarks.quality.proposals.__main__ import engine_digest
from benchmarks.timing import data_parser, print_table
from divseg_engine.core.files.atomic import atomic_file
from divseg_engine.fewshot import scoring
from divseg_engine.models import registry
from evaluation import draft_episodes
from evaluation.draft_episodes import DraftEpisode, instance_photos
from evaluation.episodes import SETS, THRESHOLDS
from evaluation.everyday import DraftCounts

_UNRELATED_PHOTOS = 2  # of each other set


def unrelated_episodes(data: Path, model: str) -> Iterator[DraftEpisode]:
    """Yield each set's examples with photos of the other sets, which hold no such object."""
    photos = {name: instance_photos(data, name)[:_UNRELATED_PHOTOS] for name in SETS}
    for episode in draft_episodes.specialist_episodes(data, model):
        others = (photo for name in SETS if name != episode.family for photo in photos[name])
        queries = [replace(photo, objects=()) for photo in others]
        yield replace(episode, name=f"{episode.name}-unrelated", queries=queries)


GROUPS: dict[str, Callable[[Path, str], Iterable[DraftEpisode]]] = {
    "specialist": draft_episodes.specialist_episodes,
    "folders": lambda data, _: draft_episodes.folder_episodes(data),
    "everyday": lambda data, _: draft_episodes.everyday_episodes(data),
    "unrelated": unrelated_episodes,
}


def episode_scores(episode: DraftEpisode, model: str) -> list[float]:
    """Return the F1 at each threshold, the drafts, the objects, and the photos with a draft."""
    examples = episode.examples(model)
    answers = [
        (query, [x.runs for x in draft_episodes.segmenter_for(query.path, model).find(examples)])
        for query in episode.queries
    ]
    counts = [sum((x.score(masks, t) for x, masks in answers), DraftCounts()) for t in THRESHOLDS]
    with_draft = sum(bool(masks) for _, masks in answers)
    return [*(each.f1 for each in counts), *astuple(counts[0])[1:], with_draft]


def load_or_run(folder: Path, episode: DraftEpisode, model: str, weights: Path) -> list[float]:
    path = folder / f"{episode.name}.json"
    if not path.exists():
        with mock.patch.object(scoring, "load_weights", lambda: json.loads(weights.read_bytes())):
            scores = episode_scores(episode, model)
        folder.mkdir(parents=True, exist_ok=True)
        with atomic_file(path) as file:
            file.write(json.dumps(scores).encode())
    return json.loads(path.read_bytes())


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--model", choices=registry.names(), default=registry.best().name)
    parser.add_argument("--groups", nargs="+", choices=list(GROUPS), default=list(GROUPS))
    parser.add_argument("--left-out", type=Path, help="the work folder of training.fewshot")
    parser.add_argument("--out", type=Path, default=Path("build/fewshot"), help="for the results")
    arguments = parser.parse_args()
    model, left_out = arguments.model, arguments.left_out
    digest = engine_digest("divseg_engine/fewshot", *([left_out.resolve()] if left_out else []))
    folder = arguments.out / f"{model}-{digest}"
    for group in arguments.groups:
        rows = {}
        for one in GROUPS[group](arguments.data, model):
            weights = (
                left_out / f"without-{one.family}.json" if left_out else scoring.weights_path()
            )
            rows[one.name] = load_or_run(folder, one, model, weights)
        rows["Mean"] = np.mean(list(rows.values()), 0).tolist()
        columns = [*(f"F1 at {t}" for t in THRESHOLDS), "drafts", "objects", "photos with a draft"]
        lines = ([name, *(f"{round(x, 3):g}" for x in row)] for name, row in rows.items())
        print_table(group, ["Episode", *columns], lines)


if __name__ == "__main__":
    main()
