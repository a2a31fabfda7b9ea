"""Times SAM's encoder beside that of transformers in torch, on the same photo and threads."""

import argparse
import os
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import torch
from safetensors.torch import load_file
from transformers import Sam2Config, Sam2Model

from benchmarks.timing import machine, print_table, side_by_side
from divseg_engine import load_image
from divseg_engine.core.resources import asset_path
from divseg_engine.core.tasks import core_count
from divseg_engine.models import cache
from divseg_engine.models.runtime import device
from divseg_engine.models.sam.encoder import embedding_of, encode, network_input
from divseg_engine.models.sam.weights import SAM


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--photo", type=Path, default=asset_path("samples", "coffee.png"))
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    photo, weights = load_image(arguments.photo), SAM.checked(SAM.find() or SAM.download_folder)
    torch.set_num_threads(core_count())
    model = Sam2Model.from_pretrained(None, config=Sam2Config(), state_dict=load_file(weights))
    # Ours is timed from the photo and the file. Torch gets its input and its weights for free.
    pixels = torch.from_numpy(network_input(photo))[None]
    theirs = partial(model.eval().get_image_embeddings, pixels)
    with tempfile.TemporaryDirectory() as folder, torch.inference_mode():
        os.environ.update({cache.FOLDER_VARIABLE: folder, cache.SIZE_VARIABLE: "1"})
        # This also warms both up.
        expected = (theirs()[-1] - model.no_memory_embedding.reshape(-1, 1, 1))[0].permute(1, 2, 0)
        difference = np.abs(embedding_of(photo, weights).coarse - expected.numpy()).max()
        rivals = {
            "transformers in torch": theirs,
            "divseg": partial(encode, photo, weights),
            "divseg, from the cache": partial(embedding_of, photo, weights),
        }
        times = side_by_side(rivals, arguments.repeats)
    slowest = times["transformers in torch"]
    print_table(
        f"{machine()}, {device()}. The embeddings differ by {difference:.4f} at most.",
        ["Encoder", "Seconds", "Times as fast as torch"],
        [[name, f"{time:.3f}", f"{slowest / time:.2f}"] for name, time in times.items()],
    )


if __name__ == "__main__":
    main()
