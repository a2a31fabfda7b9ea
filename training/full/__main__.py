"""Trains the ranking network and the correction network, and writes them in `assets/models`.

The work folder also gets `left-out/GROUP`. Its ranking network is fitted without that group of
photos, and its correction network on the composed photos alone.
Each step keeps its result there, so a stopped run goes on.
"""

import shutil
from argparse import Namespace
from functools import partial
from itertools import islice, pairwise
from multiprocessing import Pool
from pathlib import Path

import cv2
import numpy as np
import torch

from divseg_engine.core.files.atomic import atomic_file
from divseg_engine.imaging.views import Pyramid
from training.common.export import export_small
from training.common.optimise import WORKERS, fit
from training.full.correction import RecordedCorrection, correction_losses, new_network
from training.full.photos import COCO, LABELLED_GROUPS, SYNTHETIC, training_photos
from training.full.ranking import ranking_samples, train_ranking
from training.full.records import load, record_of, store
from training.options import training_parser

# The correction network is trained in short rounds, so that little is lost by a stop. It learns
# first from the composed photos and then from all. Each stage has its rounds and its first rate.
_ROUND_STEPS = 250
_STAGES = {"composed": (7, 6e-3), "all": (4, 2.5e-3)}


def record_photos(given: Namespace, worker: int) -> None:
    photos = enumerate(training_photos(given.data, given.seed))
    for number, photo in islice(photos, worker, None, WORKERS):
        if not (path := given.work / f"{number:04}.record").exists():
            store(path, record_of(photo, np.random.default_rng([given.seed, number])))
            print(f"Recorded photo {number + 1}, of the group {photo.group}.", flush=True)


def extract_samples(path: Path) -> None:
    """Write what each network needs of a record, which is much quicker to read."""
    if not path.with_suffix(".ranking").exists():
        record = load(path)
        store(path.with_suffix(".corrections"), (record.group, record.photo, record.corrections))
        store(path.with_suffix(".ranking"), ranking_samples(record))


def fit_ranking(given: Namespace, left_out: str | None) -> None:
    path = (given.work / "left-out" / left_out if left_out else given.work) / "ranking.onnx"
    if not path.exists():
        paths = sorted(given.work.glob("*.ranking"))
        samples = [x for each in paths for x in load(each) if x.group != left_out]
        inputs = {"features": samples[0].features}
        export_small(train_ranking(samples, given.seed), path, inputs, {})


def fit_correction(given: Namespace) -> None:
    corrections: dict[str, list[RecordedCorrection]] = {stage: [] for stage in _STAGES}
    for group, photo, requests in map(load, sorted(given.work.glob("*.corrections"))):
        recorded = list(map(partial(RecordedCorrection, Pyramid(photo)), requests))
        corrections["all"] += recorded
        corrections["composed"] += recorded if group in (COCO, SYNTHETIC) else []
    torch.manual_seed(given.seed)
    network, inputs = new_network(corrections["all"][0])
    for stage, (rounds, rate) in _STAGES.items():
        losses = partial(correction_losses, corrections[stage])
        for number, rates in enumerate(pairwise(np.linspace(rate, 0, rounds + 1).tolist())):
            if not (checkpoint := given.work / f"{stage}-{number}.pt").exists():
                seed = given.seed + number
                fit(network, losses, _ROUND_STEPS, rates, seed, given.work / "preview.pt")
                with atomic_file(checkpoint) as file:
                    torch.save(network.state_dict(), file)
            network.load_state_dict(torch.load(checkpoint))
        export_small(network, given.work / f"{stage}.onnx", inputs, {})
    for group in LABELLED_GROUPS:
        left_out = given.work / "left-out" / group / "correction.onnx"
        shutil.copy(given.work / "composed.onnx", left_out)


def main() -> None:
    parser = training_parser(__doc__, Path("build/training/full"))
    steps = "record", "extract", "ranking", "correction"
    parser.add_argument("--steps", nargs="+", choices=steps, default=steps)
    given = parser.parse_args()
    for group in LABELLED_GROUPS:
        (given.work / "left-out" / group).mkdir(parents=True, exist_ok=True)
    cv2.setNumThreads(0)
    torch.set_num_threads(1)
    with Pool(WORKERS) as pool:
        if "record" in given.steps:
            pool.map(partial(record_photos, given), range(WORKERS))
        if "extract" in given.steps:
            pool.map(extract_samples, given.work.glob("*.record"))
        if "ranking" in given.steps:
            pool.map(partial(fit_ranking, given), [None, *LABELLED_GROUPS], 1)
            shutil.copy(given.work / "ranking.onnx", given.out)
    if "correction" in given.steps:
        fit_correction(given)
        shutil.copy(given.work / "all.onnx", given.out / "correction.onnx")


if __name__ == "__main__":
    main()
