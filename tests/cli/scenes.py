"""A plain photo with its scribbles, and running a command on them."""

import numpy as np
from PIL import Image

from divseg_engine.cli.main import main

SHAPE = 96, 128
_Y, _X = np.indices(SHAPE)
RADIUS = np.hypot(_X - 64, _Y - 48)
DISC = RADIUS < 28
SCRIBBLES = (((abs(_Y - 48) < 3) & (abs(_X - 64) < 20)) + 2 * (_X < 8)).astype(np.uint8)
_NOISE = np.random.default_rng(0).integers(0, 16, (*SHAPE, 3))
PHOTO = (np.where(DISC[..., None], (220, 120, 30), (30, 60, 130)) + _NOISE).astype(np.uint8)


def save(path, pixels):
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(pixels).save(path)
    return path


def run(command):
    """The exit status of a command whose words hold no spaces."""
    return main(command.split())
