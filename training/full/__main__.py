"""Trains the full model's ranking and fusion networks, and writes them in `assets/models`."""

from functools import partial
from itertools import islice
from pathlib import Path

import cv2
import torch

from divseg_engine.models.full.candidates import DEEP
from divseg_engine.models.full.fusion import FUSION_CUES, SIDE
from divseg_engine.models.full.ranking import RANKING_FEATURES
from training.common.export import export_small
from training.common.optimise import fit
from training.data.scenes import load_scenes
from training.full.fusion import fusion_losses, fusion_samples
from training.full.networks import FusionNetwork, RankingNetwork
from training.full.photos import training_photos
from training.full.ranking import ranking_samples, train_ranking
from training.full.records import record, records
from training.options import training_parser

PHOTOS = 182
STEPS, RATES = 1800, (3e-3, 3e-5)


def export_ranking(network: RankingNetwork, out: Path) -> None:
    export_small(network, torch.zeros(DEEP + 1, RANKING_FEATURES), out / "ranking.onnx")


def export_fusion(network: FusionNetwork, out: Path) -> None:
    export_small(network, torch.zeros(1, FUSION_CUES, SIDE, SIDE), out / "fusion.onnx")


def main() -> None:
    parser = training_parser(__doc__, Path("build/training/full"))
    given = parser.parse_args()
    given.work.mkdir(parents=True, exist_ok=True)
    photos = islice(training_photos(load_scenes(given.data), given.seed), PHOTOS)
    for number, (source, scene) in enumerate(photos):
        record(given.work / f"{number:04}.record", source, scene, [given.seed, number])
        print(f"photo {number + 1} of {PHOTOS}", end="\r", flush=True)
    torch.set_num_threads(1)
    cv2.setNumThreads(0)
    ranker = train_ranking(ranking_samples(records(given.work)), given.seed)
    export_ranking(ranker, given.out)
    losses, fusion = (
        partial(fusion_losses, fusion_samples(records(given.work), ranker)),
        FusionNetwork(),
    )
    fit(fusion, losses, STEPS, RATES, given.seed, given.work / "preview.pt")
    export_fusion(fusion, given.out)


if __name__ == "__main__":
    main()
