"""Trains the ranking, fusion and correction networks, and writes them in `assets/models`.

The work folder also gets `left-out/GROUP`. Its ranking network is fitted without that group of
photos. The two U-Nets take longer, so each of theirs is fitted without half of the groups.
Each step keeps its result there, so a stopped run goes on.
"""

import shutil
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice, pairwise
from multiprocessing import Pool
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np
import torch
from torch import Tensor, nn

from divseg_engine.core.files.atomic import atomic_file
from training.common.export import export_small
from training.common.optimise import WORKERS, fit
from training.full.correction import RecordedCorrection, correction_losses, new_correction_network
from training.full.fusion import fusion_crops, fusion_losses, new_fusion_network
from training.full.photos import LABELLED_GROUPS, training_photos
from training.full.ranking import ranking_samples, train_ranking
from training.full.records import load, record_of, store
from training.options import training_parser

_ROUND_STEPS = 250  # A U-Net is trained in short rounds, so that little is lost by a stop.
# It learns first from the composed photos alone, at the first rate. It then goes on from there
# three times, at the second rate: without either half of the labelled groups, and with all.
_RATES = 6e-3, 3e-3
_HALVES = LABELLED_GROUPS[::2], LABELLED_GROUPS[1::2]


class UNet(NamedTuple):
    name: str
    # Returns an untrained network and an example of its inputs, given a sample.
    new: Callable[[Any], tuple[nn.Module, dict[str, np.ndarray]]]
    losses: Callable[[Sequence[Any], Any, np.random.Generator], Iterator[tuple[Tensor, np.ndarray]]]
    free_axes: dict[str, list[int]]
    # The rounds on the composed photos, without each half, and on all photos.
    rounds: tuple[int, int, int]


_FUSION = UNet("fusion", new_fusion_network, fusion_losses, {"cues": [2, 3]}, (1, 2, 4))
_CORRECTION = UNet("correction", new_correction_network, correction_losses, {}, (6, 2, 6))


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
        samples = ranking_samples(record)
        store(path.with_suffix(".fusion"), (record.group, fusion_crops(record, samples)))
        corrections = [RecordedCorrection(record.photo, each) for each in record.corrections]
        store(path.with_suffix(".correction"), (record.group, corrections))
        store(path.with_suffix(".ranking"), samples)


def fit_ranking(given: Namespace, left_out: str | None) -> None:
    path = (given.work / "left-out" / left_out if left_out else given.work) / "ranking.onnx"
    if not path.exists():
        paths = sorted(given.work.glob("*.ranking"))
        samples = [x for each in paths for x in load(each) if x.group != left_out]
        inputs = {"features": samples[0].features}
        export_small(train_ranking(samples, given.seed), path, inputs, {})


def fit_unet(given: Namespace, unet: UNet) -> None:
    photos = list(map(load, sorted(given.work.glob(f"*.{unet.name}"))))
    torch.manual_seed(given.seed)
    network, inputs = unet.new(next(samples[0] for _, samples in photos if samples))

    def train(stage: str, left_out: Sequence[str], rounds: int, rate: float) -> None:
        kept = [x for group, samples in photos if group not in left_out for x in samples]
        for number, rates in enumerate(pairwise(np.linspace(rate, 0, rounds + 1).tolist())):
            if not (checkpoint := given.work / f"{unet.name}-{stage}-{number}.pt").exists():
                losses, preview = partial(unet.losses, kept), given.work / "preview.pt"
                fit(network, losses, _ROUND_STEPS, rates, given.seed + number, preview)
                with atomic_file(checkpoint) as file:
                    torch.save(network.state_dict(), file)
            network.load_state_dict(torch.load(checkpoint))

    for index, left_out in enumerate((*_HALVES, ())):
        train("composed", LABELLED_GROUPS, unet.rounds[0], _RATES[0])
        train(str(index), left_out, unet.rounds[1 if left_out else 2], _RATES[1])
        for folder in [given.work / "left-out" / group for group in left_out] or [given.out]:
            export_small(network, folder / f"{unet.name}.onnx", inputs, unet.free_axes)


def main() -> None:
    parser = training_parser(__doc__, Path("build/training/full"))
    steps = "record", "extract", "ranking", "fusion", "correction"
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
    for unet in _FUSION, _CORRECTION:
        if unet.name in given.steps:
            fit_unet(given, unet)


if __name__ == "__main__":
    main()
