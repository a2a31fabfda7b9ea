"""Times the detector beside DETR of transformers in torch, on the same photo and threads."""

import argparse
import os
from functools import partial
from pathlib import Path

import torch

from benchmarks.timing import machine, print_table, side_by_side
from divseg_engine import load_image
from divseg_engine.core.resources import asset_path
from divseg_engine.core.tasks import core_count
from divseg_engine.models import cache
from divseg_engine.models.detr.detector import Detr, network_input
from divseg_engine.models.detr.weights import DETR
from divseg_engine.models.runtime import device
from training.detr.reference import reference_model


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--photo", type=Path, default=asset_path("samples", "coffee.png"))
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    photo, weights = load_image(arguments.photo), DETR.checked(DETR.find() or DETR.download_folder)
    os.environ[cache.SIZE_VARIABLE] = "0"
    torch.set_num_threads(core_count())
    pixels, ours = network_input(photo), Detr(weights)
    theirs = partial(reference_model(weights), torch.from_numpy(pixels))
    with torch.inference_mode():
        # This also warms both up.
        difference = abs(ours.run(pixels)[0] - theirs().logits[0].softmax(-1).numpy()).max()
        rivals = {
            "transformers in torch": theirs,
            "divseg": partial(ours.run, pixels),
            "divseg, from the photo and with its mirror image": partial(ours.detect, photo, 0),
        }
        times = side_by_side(rivals, arguments.repeats)
    slowest = times["transformers in torch"]
    print_table(
        f"{machine()}, {device()}. The probabilities differ by {difference:.5f} at most.",
        ["Detector", "Seconds", "Times as fast as torch"],
        [[name, f"{time:.3f}", f"{slowest / time:.2f}"] for name, time in times.items()],
    )


if __name__ == "__main__":
    main()
