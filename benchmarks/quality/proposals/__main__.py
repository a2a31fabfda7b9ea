"""Scores our galleries beside SAM 2.1 tiny and a released `deep`, with the same settings for all.

Results are kept for each object, under a digest of the engine that gave them, so a stopped run
goes on, and a changed engine is measured afresh.
"""

import hashlib
import io
import json
import os
import subprocess
import sys
import tarfile
from collections.abc import Sequence
from pathlib import Path

from benchmarks.quality.left_out import add_left_out_option
from benchmarks.quality.proposals.tables import Results, print_tables
from benchmarks.quality.proposals.trials import PEER, PEER_ON_OUR_FEATURES, result_path
from benchmarks.timing import data_parser
from divseg_engine.models import registry
from evaluation.public_sets import DOMAINS, photo_paths

ROOT = Path(__file__).parents[3]
SETS = ("grabcut", "coco-dev", *DOMAINS)
# The release whose `deep` is to be beaten: the last that had no `full`.
BASELINE, BASELINE_MODEL = "7a1104a", "deep"
_ENGINE_PARTS = ("divseg_engine/models", "divseg_engine/segment", "assets/models")


def engine_digest(*more_parts: str | Path) -> str:
    digest, parts = hashlib.sha256(), _ENGINE_PARTS + more_parts
    for path in sorted(path for part in parts for path in (ROOT / part).rglob("*.*")):
        if path.suffix in (".py", ".onnx", ".npy", ".json"):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:8]


def released_engine(out: Path) -> Path:
    folder = out / f"release-{BASELINE}"
    if not folder.is_dir():
        archive = ["git", "archive", BASELINE, "divseg_engine", "assets"]
        with tarfile.open(fileobj=io.BytesIO(subprocess.check_output(archive, cwd=ROOT))) as files:
            files.extractall(folder, filter="data")
    return folder


def measure(
    data: Path,
    engine: Path,
    model: str,
    trials: Sequence[str],
    sets: Sequence[str],
    out: Path,
    left_out: Path | None = None,
) -> Results:
    command = [
        sys.executable,
        "-m",
        "benchmarks.quality.proposals.trials",
        model,
        "--data",
        str(data),
    ]
    command += ["--out", str(out), "--trials", *trials, "--sets", *sets]
    command += ["--left-out", str(left_out)] if left_out else []
    # The working folder comes first on Python's path, so its engine is the one that runs.
    subprocess.run(command, cwd=engine, env=os.environ | {"PYTHONPATH": str(ROOT)}, check=True)
    return {
        (trial, name): [
            json.loads(result_path(out, trial, name, photo).read_bytes())
            for photo in photo_paths(data, name)
        ]
        for trial in trials
        for name in sets
    }


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--model", choices=registry.names(), default=registry.best().name)
    parser.add_argument("--sets", nargs="+", choices=SETS, default=SETS)
    parser.add_argument(
        "--clicks",
        nargs="*",
        choices=("clicks", "picking"),
        default=("clicks", "picking"),
        help="which of the slow sessions of clicks to run",
    )
    parser.add_argument("--out", type=Path, default=Path("build/choice"), help="for the results")
    parser.add_argument(
        "--share-encoder",
        action="store_true",
        help="give SAM the features that we have cached, which is quicker",
    )
    add_left_out_option(parser)
    given = parser.parse_args()
    data, out, sets = given.data.resolve(), given.out.resolve(), given.sets
    own = out / f"{given.model}-{engine_digest(*filter(None, [given.left_out]))}"
    baseline = out / f"{BASELINE_MODEL}-{BASELINE}"
    peer = PEER_ON_OUR_FEATURES if given.share_encoder else PEER
    print_tables(
        given.model,
        measure(data, ROOT, given.model, ["openings", *given.clicks], sets, own, given.left_out),
        measure(data, released_engine(out), BASELINE_MODEL, ["openings"], sets, baseline),
        measure(data, ROOT, peer, ["openings", "clicks"], sets, out / peer),
    )


if __name__ == "__main__":
    main()
