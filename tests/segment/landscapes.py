"""Composed scenes in which every pixel has a class."""

import numpy as np

SKY, FIELD, ROAD, POND = 1, 2, 7, 255
COLOURS = {SKY: (150, 190, 240), FIELD: (70, 150, 60), ROAD: (110, 105, 100), POND: (20, 50, 130)}


def landscape(seed=0, scale=1):
    """Return a noisy photo of a road between two fields, each with a pond, and its label map."""
    random = np.random.default_rng(seed)
    ys, xs = np.indices((90 * scale, 120 * scale)) / scale
    truth = np.where(ys < 25 + random.integers(8) + 3 * np.sin(xs / 12), SKY, FIELD)
    truth[(truth == FIELD) & (np.abs(xs - 58 - random.integers(5)) < ys / 7)] = ROAD
    for x in 20, 100:
        truth[np.hypot(xs - x, ys - 68) < 10] = POND
    palette = np.zeros((256, 3), np.uint8)
    palette[list(COLOURS)] = list(COLOURS.values())
    noise = random.integers(0, 14, (*truth.shape, 3), np.uint8)
    return palette[truth] + noise, truth.astype(np.uint8)


def strokes(scale=1):
    """Return one stroke on each class. The right field and the right pond have none."""
    scribbles = np.zeros((90, 120), np.uint8)
    scribbles[9:11, 20:100] = SKY
    scribbles[46:48, 8:40] = FIELD
    scribbles[50:85, 59:61] = ROAD
    scribbles[67:69, 15:25] = POND
    return scribbles.repeat(scale, 0).repeat(scale, 1)
