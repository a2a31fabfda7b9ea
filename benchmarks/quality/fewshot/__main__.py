"""Score clicks, Find more and a simulated user's actions, with the same settings for all sets.

Each result is stored under a digest of the engine's code, so a stopped run resumes.
"""

import json
from pathlib import Path

import numpy as np

from benchmarks.quality.fewshot.trials import TRIALS, Scores
from benchmarks.quality.proposals.__main__ import engine_digest
from benchmarks.timing import data_parser, print_table
from divseg_engine.core.files.atomic import atomic_file
from divseg_engine.models import registry
from evaluation.episodes import SETS


def load_or_run(path: Path, trial: str, data: Path, name: str, model: str) -> Scores:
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
    if len(main_rows := [row for name, row in rows.items() if name in SETS]) > 1:
        rows["Mean, without parts" if "parts" in rows else "Mean"] = np.mean(main_rows, 0).tolist()
    lines = ([name, *(f"{round(value, 3):g}" for value in row)] for name, row in rows.items())
    print_table(trial, ["Set", *columns], lines)


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--model", choices=registry.names(), default=registry.best().name)
    parser.add_argument("--trials", nargs="+", choices=list(TRIALS), default=list(TRIALS))
    parser.add_argument("--sets", nargs="+", choices=(*SETS, "parts"), default=(*SETS, "parts"))
    parser.add_argument("--out", type=Path, default=Path("build/fewshot"), help="for the results")
    arguments = parser.parse_args()
    folder = arguments.out / f"{arguments.model}-{engine_digest('divseg_engine/fewshot')}"
    for trial in arguments.trials:
        names = [name for name in arguments.sets if name in SETS or trial == "click"]
        paths = {name: folder / trial / f"{name}.json" for name in names}
        print_scores(
            trial,
            {
                n: load_or_run(path, trial, arguments.data, n, arguments.model)
                for n, path in paths.items()
            },
        )


if __name__ == "__main__":
    main()
