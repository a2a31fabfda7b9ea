"""The planes that the outline network reads, to sharpen a belief on a finer view."""

import cv2
import numpy as np

from divseg_engine.images.colour import LabColours
from divseg_engine.images.views import Pyramid, resize
from divseg_engine.models.belief import Belief
from divseg_engine.models.prompt import Prompt, marked_cells

OUTLINE_CUES = 10
LOGIT_CUE, LOGIT_UNIT = 3, 8.0  # the plane that holds the belief's logit, and its unit there

_LOCAL_POOL = 4  # cells a side that share their local colours
_LOCAL_REACHES = (1.5, 5.0)  # pooled cells
_COLOUR_NOISE = 0.02  # squared colour difference below which the two sides cannot be told apart


def outline_cues(pyramid: Pyramid, prompt: Prompt, belief: Belief) -> np.ndarray:
    """(OUTLINE_CUES, H, W) float32, for a belief that lies on an `outline_view`."""
    colours = LabColours(pyramid.sample(belief.view))
    guess = np.tanh(belief.logit / 3)
    inside, outside = np.maximum(guess, 0) ** 2, np.maximum(-guess, 0) ** 2
    objects, backgrounds = marked_cells(belief.view, prompt.scribbles)
    planes = [
        *colours.planes,
        belief.logit / LOGIT_UNIT,
        guess,
        belief.doubt / LOGIT_UNIT,
        objects.astype(np.float32) - backgrounds,
        colours.log_ratio(inside, outside),
        *local_sides(colours.planes, inside, outside),
    ]
    return np.stack(planes, dtype=np.float32)


def local_sides(planes: np.ndarray, inside: np.ndarray, outside: np.ndarray) -> list[np.ndarray]:
    """Where each colour lies between the nearby background's, -1, and the nearby object's, 1."""
    shape = inside.shape
    small = shape[0] // _LOCAL_POOL, shape[1] // _LOCAL_POOL
    colours = cv2.merge([*planes, np.ones(shape, np.float32)])
    sums = [resize(cv2.merge([*(planes * side), side]), small) for side in (inside, outside)]
    sides = []
    for reach in _LOCAL_REACHES:
        near_in, near_out = (cv2.GaussianBlur(total, (0, 0), reach) for total in sums)
        first, second = (near[..., :3] / (near[..., 3:] + 1e-5) for near in (near_in, near_out))
        step = first - second
        both = np.minimum(np.minimum(near_in[..., 3], near_out[..., 3]) * 100, 1)
        slope = (
            step * (2 * both / (np.einsum("hwc,hwc->hw", step, step) + _COLOUR_NOISE))[..., None]
        )
        offset = -np.einsum("hwc,hwc->hw", slope, first + second) / 2
        terms = resize(np.dstack([slope, offset]), shape) * colours
        sides.append(np.tanh(terms @ np.ones(4, np.float32)))
    return sides
