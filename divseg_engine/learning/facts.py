"""Numbers that tell whether a mask is one whole object of the examples' kind."""

import math

import cv2
import numpy as np

from divseg_engine.images.views import View
from divseg_engine.learning.grids import depth
from divseg_engine.learning.heat import Heat
from divseg_engine.learning.traits import traits_of
from divseg_engine.masks.morphology import connected_to
from divseg_engine.regions import whole

# Of the kernels around the examples' logarithms.
_SIZE_WIDTH, _FORM_WIDTH, _COLOUR_WIDTH = 0.5, 0.25, 0.15
_CERTAIN = 2.0  # logits
_NECK = 0.3  # of a mask's greatest depth, at which it is cut into its bodies
_SKILLED = -0.15, 0.0
_RING = np.ones((5, 5), np.uint8)


def own_facts(heat: Heat, view: View, inside: np.ndarray, own: np.ndarray) -> dict[str, float]:
    """`inside` is the mask, and `own` the logit that it had before the heat was blended in."""
    depths = depth(inside)
    bodies = depths > _NECK * depths.max()
    return {
        **_heat_facts(heat, view, inside),
        **_likeness(heat, view, inside),
        "kept": np.count_nonzero(inside & (own > 0)) / np.count_nonzero(inside | (own > 0)),
        "clearness": np.count_nonzero(own > _CERTAIN) / np.count_nonzero(own > -_CERTAIN),
        "in one body": _largest_part(bodies) / np.count_nonzero(bodies),
    }


def _heat_facts(heat: Heat, view: View, inside: np.ndarray) -> dict[str, float]:
    logit, rough = heat.on(view), heat.rough_on(view)
    chance, core = sigmoid(logit), sigmoid(heat.on(view, 1))
    ring = cv2.dilate(inside.view(np.uint8), _RING).view(bool) & ~inside
    beyond = np.count_nonzero(connected_to(inside | (logit > 0), inside) & ~inside)
    telling = {
        "coldness": 1 - float(chance[inside].mean()),
        "leak": float(chance[ring].mean()) if ring.any() else 1.0,
        "left out": beyond / (beyond + np.count_nonzero(inside)),
    }
    # These tell more where the heat alone outlines the examples well: no neighbour is warm then.
    skill = float(np.interp(heat.kind.skills.heat, _SKILLED, (0, 1)))
    return {
        **telling,
        **{f"skilled {name}": skill * value for name, value in telling.items()},
        "peak": float(np.quantile(logit[inside], 0.9)) / 5,
        "rough": float(rough[inside].mean().clip(0, 1)),
        "cut core": float(core[ring].mean()) if ring.any() else 1.0,
    }


def _likeness(heat: Heat, view: View, inside: np.ndarray) -> dict[str, float]:
    known, traits = heat.kind.objects, traits_of(heat.scene, view, inside)
    sides = inside[:, 0], inside[0], inside[:, -1], inside[-1]
    at_edge = np.dot([side.sum() for side in sides], np.equal(view.region, whole(heat.scene.shape)))
    # What the photo's edge cuts off may have any form, and be small.
    uncut = 1 / (1 + min(2 * at_edge / np.count_nonzero(inside) ** 0.5, 1))
    gaps = known.size - traits.size
    look = float((known.look @ traits.look).max())
    return {
        "smaller": _distance(np.maximum(gaps, 0), _SIZE_WIDTH) * uncut,
        "larger": _distance(np.minimum(gaps, 0), _SIZE_WIDTH),
        "size": _distance(gaps, _SIZE_WIDTH),
        "form": _distance(known.fullness - traits.fullness, _FORM_WIDTH),
        "tallness": _distance(known.tallness - traits.tallness, _FORM_WIDTH) * uncut,
        "thickness": _distance(known.thickness - traits.thickness, _FORM_WIDTH),
        "colour": _distance(np.linalg.norm(known.colour - traits.colour, axis=1), _COLOUR_WIDTH),
        "look": look,
        "like rejected": float((heat.kind.rejected @ traits.look).max(initial=look)) - look,
    }


def sigmoid(logit: np.ndarray) -> np.ndarray:
    return (1 + np.tanh(logit / 2)) / 2


def _largest_part(cells: np.ndarray) -> int:
    return int(
        cv2.connectedComponentsWithStats(cells.view(np.uint8))[2][1:, cv2.CC_STAT_AREA].max()
    )


def _distance(gaps: np.ndarray, width: float) -> float:
    """About the logarithm of the squared gap in widths, to the nearer of the examples."""
    return -math.log(float(np.mean(1 / (1 + (gaps / width) ** 2))))
