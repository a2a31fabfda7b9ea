"""Runs the engine with the networks that `training.full` fitted without a set."""

from argparse import ArgumentParser
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from unittest.mock import patch

import numpy as np

from evaluation.public_sets import SETS

_NEVER_TRAINED_ON = "coco-dev"


def add_left_out_option(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--left-out",
        type=lambda text: Path(text).resolve(strict=True),
        help="the folder `left-out` of `training.full`, in place of the shipped networks",
    )


@contextmanager
def networks_without(name: str, left_out: Path | None) -> Iterator[None]:
    """Use the networks that have not seen this set. If they are missing, a request fails."""
    if left_out is None or name == _NEVER_TRAINED_ON:
        yield
        return
    folder = left_out / Path(SETS[name][0]).name
    # Imported late, because the trials also run on a release that lacks these modules.
    from divseg_engine.models import correction
    from divseg_engine.models.full import inference, ranking
    from divseg_engine.models.runtime import OnnxNetwork

    opened = cache(lambda network: OnnxNetwork(folder / f"{network}.onnx", 1))

    def run(network: str, *inputs: np.ndarray) -> np.ndarray:
        graph = opened(network)
        return graph.run(dict(zip(graph.inputs, inputs, strict=True)))[graph.outputs[0]]

    with ExitStack() as stack:
        for module in ranking, inference, correction:
            stack.enter_context(patch.object(module, "run_network", run))
        yield
