"""Trains the basic, outline and deep networks, and writes their files to `assets/models`."""

import pickle
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import cv2
import numpy as np
import torch
from torch import nn

from divseg_engine.models.basic.zoom import SIDE
from training.common.export import export_network
from training.common.optimise import Losses, Rates, fit
from training.data.example import Example
from training.data.sampling import PatchExamples, PhotoExamples
from training.data.scenes import load_scenes
from training.dinov2.features import examples_with_features
from training.graphs import export_graphs
from training.options import training_parser
from training.outline.crops import outline_losses
from training.outline.network import OutlineNetwork
from training.quantise import quantise_networks
from training.shape.network import ShapeNetwork
from training.shape.sessions import shape_losses


@dataclass(frozen=True)
class Stage:
    """Some training steps of one network, which continue from its weights so far."""

    network: str
    steps: int
    rates: Rates
    side: int = SIDE  # of the views; small ones are faster, and teach much the same


STAGES = (
    Stage("basic", 2400, (4e-3, 4e-3), side=64),
    Stage("basic", 3200, (4e-3, 1.8e-3), side=96),
    Stage("basic", 1600, (1.8e-3, 8e-4)),
    Stage("basic", 1300, (8e-4, 2e-5)),
    Stage("outline", 1600, (4e-3, 5e-5)),
    Stage("deep", 1300, (2.6e-3, 1.3e-3)),
    Stage("deep", 1300, (1.3e-3, 3e-5)),
)


class Run:
    """A training run. It saves each stage's result in `work`, so that it can resume."""

    def __init__(self, data: Path, work: Path, out: Path, seed: int) -> None:
        self._scenes, self._work, self._out, self._seed = load_scenes(data), work, out, seed
        self._trained: dict[str, nn.Module] = {}

    def train(self, number: int, stage: Stage, share: float) -> None:
        seed = self._seed + number
        torch.manual_seed(seed)
        network = self._trained.get(stage.network) or self._new(stage.network)
        checkpoint = self._work / f"{number}-{stage.network}.pt"
        if not checkpoint.exists():
            print(stage, flush=True)
            steps = max(1, round(share * stage.steps))
            fit(
                network,
                self._losses(stage),
                steps,
                stage.rates,
                seed,
                self._work / "preview.pt",
            )
            torch.save(network.state_dict(), checkpoint)
        network.load_state_dict(torch.load(checkpoint))
        self._trained[stage.network] = network.eval()
        export_network(stage.network, network, self._out if stage.network == "deep" else self._work)
        if stage.network == "outline":
            quantise_networks(self._work, self._out, PhotoExamples(self._scenes), self._seed)

    def _new(self, name: str) -> nn.Module:
        if name == "outline":
            return OutlineNetwork()
        network = ShapeNetwork(deep=name == "deep")
        if name == "deep":
            network.load_state_dict(self._trained["basic"].state_dict(), strict=False)
            np.save(self._out / "deep-basis.npy", self._deep_examples[0])
        return network

    def _losses(self, stage: Stage) -> Losses:
        if stage.network == "deep":
            return partial(shape_losses, PatchExamples(self._deep_examples[1]).draw, stage.side)
        if stage.network == "outline":
            return partial(outline_losses, PhotoExamples(self._scenes), self._trained["basic"])
        return partial(shape_losses, PhotoExamples(self._scenes).draw, stage.side)

    @cached_property
    def _deep_examples(self) -> tuple[np.ndarray, list[Example]]:
        path = self._work / "patches.pickle"
        if not path.exists():
            # The file gets its name only when it is complete, so a run can be stopped at any
            # moment.
            unfinished = path.with_suffix(".part")
            unfinished.write_bytes(pickle.dumps(examples_with_features(self._scenes, self._seed)))
            unfinished.replace(path)
        return pickle.loads(path.read_bytes())


def main() -> None:
    parser = training_parser(__doc__, Path("build/training"))
    parser.add_argument("--share", type=float, default=1.0, help="of the steps, for a trial")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    cv2.setNumThreads(0)
    for folder in (arguments.work, arguments.out):
        folder.mkdir(parents=True, exist_ok=True)
    export_graphs(arguments.out)
    run = Run(arguments.data, arguments.work, arguments.out, arguments.seed)
    for number, stage in enumerate(STAGES):
        run.train(number, stage, arguments.share)


if __name__ == "__main__":
    main()
