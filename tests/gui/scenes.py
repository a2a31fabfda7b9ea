"""A photo so clear that any model finds its two objects."""

import numpy as np
from PIL import Image

SHAPE = (160, 240)
_Y, _X = np.mgrid[: SHAPE[0], : SHAPE[1]] + 0.5
DISC = np.hypot(_X - 70, _Y - 80) < 42
SQUARE = (abs(_X - 180) < 30) & (abs(_Y - 80) < 30)
ON_DISC = [(45, 70), (70, 90), (95, 70)]
ON_SQUARE = [(162, 66), (198, 94)]
ON_GROUND = [(20, 145), (120, 145)]


def write_photo(path, seed=0):
    photo = np.full((*SHAPE, 3), (60, 110, 70), float)
    photo[DISC], photo[SQUARE] = (220, 60, 50), (240, 220, 90)
    photo += np.random.default_rng(seed).normal(0, 4, photo.shape)
    Image.fromarray(photo.clip(0, 255).astype(np.uint8)).save(path)
    return path
