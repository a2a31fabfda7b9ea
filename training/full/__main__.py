"""Trains the ranking network and the correction network, and writes them in `assets/models`."""

from itertools import chain
from pathlib import Path

import cv2
import numpy as np
import torch

from training.common.export import export_small
from training.data.scenes import load_scenes
from training.full.correction import correction_samples, train_correction
from training.full.photos import training_photos
from training.full.ranking import ranking_samples, train_ranking
from training.full.records import record, records
from training.full.sessions import USERS
from training.options import training_parser

PHOTOS = 99


def main() -> None:
    given = training_parser(__doc__, Path("build/training/full")).parse_args()
    given.work.mkdir(parents=True, exist_ok=True)
    cv2.setNumThreads(0)
    paths = [given.work / f"{number:04}.record" for number in range(len(USERS) * PHOTOS)]
    if not all(path.exists() for path in paths):
        photos = training_photos(load_scenes(given.data), given.seed)
        for first, photo in zip(range(PHOTOS), photos, strict=False):
            for number, user in zip(range(first, len(paths), PHOTOS), USERS, strict=True):
                record(paths[number], user, photo, [given.seed, number])
            print(f"photo {first + 1} of {PHOTOS}", end="\r", flush=True)
    torch.set_num_threads(1)
    ranked = [ranking_samples(each) for each in records(given.work)]
    ranker = train_ranking(chain.from_iterable(ranked), given.seed)
    export_small(ranker, given.out / "ranking.onnx", {"features": ranked[0][0].features}, {})
    rng = np.random.default_rng(given.seed)
    samples = [
        sample
        for pair in zip(records(given.work), ranked, strict=True)
        for sample in correction_samples(*pair, ranker, rng)
    ]
    inputs = {"own": samples[0].own, "shared": samples[0].shared}
    corrector = train_correction(samples, given.seed)
    export_small(corrector, given.out / "correction.onnx", inputs, {"own": [0]})
    print(
        f"\nTrained on {sum(map(len, ranked))} requests, and {len(samples)} corrected predictions."
    )


if __name__ == "__main__":
    main()
