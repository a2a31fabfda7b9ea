"""Runs one method on every object, and keeps each result in a file, so that a run resumes.

It is a program of its own, so that it can be started on another release's engine.
"""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path

from benchmarks.quality.left_out import add_left_out_option, networks_without
from benchmarks.quality.proposals.protocol import TRIALS, Method, OurMethod
from benchmarks.timing import data_parser
from evaluation.public_sets import Case, load_case, photo_paths

# SAM in transformers, and the same with the features that our run of its encoder has cached.
PEER, PEER_ON_OUR_FEATURES = "sam", "sam-shared"


def result_path(out: Path, trial: str, name: str, photo: Path) -> Path:
    return out / trial / name / f"{photo.stem}.json"


def run(data: Path, model: str, trials: Sequence[str], name: str, out: Path) -> Iterator[Path]:
    """Yields each photo once its missing results are written."""
    for photo in photo_paths(data, name):
        paths = {trial: result_path(out, trial, name, photo) for trial in trials}
        if not (missing := [trial for trial, path in paths.items() if not path.exists()]):
            continue
        case = load_case(data, name, photo)
        method = _method(model, case, out / "features" / name / f"{photo.stem}.pt")
        for trial in missing:
            paths[trial].parent.mkdir(parents=True, exist_ok=True)
            unfinished = paths[trial].with_suffix(".part")
            unfinished.write_text(json.dumps(TRIALS[trial](method, case)), "ascii")
            unfinished.replace(paths[trial])
        yield photo


def _method(model: str, case: Case, features: Path) -> Method:
    if model not in (PEER, PEER_ON_OUR_FEATURES):
        return OurMethod(case.photo, model)
    from benchmarks.quality.proposals.peer import SamPeer

    return SamPeer(case.photo, features if model == PEER else None)


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("model")
    parser.add_argument("--trials", nargs="+", choices=list(TRIALS), required=True)
    parser.add_argument("--sets", nargs="+", required=True)
    parser.add_argument("--out", type=Path, required=True)
    add_left_out_option(parser)
    given = parser.parse_args()
    for name in given.sets:
        with networks_without(name, given.left_out):
            for photo in run(given.data, given.model, given.trials, name, given.out):
                print(f"{given.model}: {photo.name}", flush=True)


if __name__ == "__main__":
    main()
