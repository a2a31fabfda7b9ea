"""Scores drafts, clicks and a simulated person's actions, with the same settings for all sets.

Each result is kept under a digest of the engine that gave it, so a stopped run goes on.
"""

import json
from pathlib import Path

import numpy as np

from benchmarks.choice.__main__ import engine_digest
from benchmarks.learning.sets import SETS
from benchmarks.learning.trials import TRIALS, Scores
from benchmarks.timing import data_parser, print_table
from divseg_engine.files.atomic import atomic_file
from divseg_engine.models import registry


def kept_scores(path: Path, trial: str, data: Path, name: str, model: str) -> Scores:
    if not path.exists():
        scores = TRIALS[trial](data, name, model)
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_file(path) as file:
            file.write(json.dumps(scores).encode())
    return json.loads(path.read_bytes())


def print_scores(trial: str, by_set: dict[str, Scores]) -> None:
    by_set = {name: scores for name, scores in by_set.items() if scores}
    columns = list(next(iter(by_set.values()), {}))
    rows = {name: list(scores.values()) for name, scores in by_set.items()}
    if len(meant := [row for name, row in rows.items() if name in SETS]) > 1:
        rows["Mean, without parts" if "parts" in rows else "Mean"] = np.mean(meant, 0).tolist()
    lines = ([name, *(f"{round(value, 3):g}" for value in row)] for name, row in rows.items())
    print_table(trial, ["Set", *columns], lines)


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--model", choices=registry.names(), default=registry.best().name)
    parser.add_argument("--trials", nargs="+", choices=list(TRIALS), default=list(TRIALS))
    parser.add_argument("--sets", nargs="+", choices=(*SETS, "parts"), default=(*SETS, "parts"))
    parser.add_argument("--out", type=Path, default=Path("build/learning"), help="for the results")
    given = parser.parse_args()
    folder = given.out / f"{given.model}-{engine_digest('divseg_engine/learning')}"
    for trial in given.trials:
        names = [name for name in given.sets if name in SETS or trial == "click"]
        paths = {name: folder / trial / f"{name}.json" for name in names}
        print_scores(
            trial,
            {n: kept_scores(path, trial, given.data, n, given.model) for n, path in paths.items()},
        )


if __name__ == "__main__":
    main()
