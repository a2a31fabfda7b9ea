"""Judging a mask by the examples: is it one whole object of their kind?"""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from divseg_engine.cells import attached
from divseg_engine.images.views import View
from divseg_engine.learning.heat import Heat
from divseg_engine.learning.traits import traits_of, view_around
from divseg_engine.models.blas import one_blas_thread
from divseg_engine.models.readings import Reading
from divseg_engine.regions import Region, whole

_SIZE_WIDTH, _FULLNESS_WIDTH = 0.5, 0.25  # of the kernels around the examples' logarithms
_CERTAIN = 2.0  # logits


@dataclass(frozen=True, eq=False)
class Candidate:
    reading: Reading
    # Whether its logit comes from the heat, and so takes no more of it.
    is_piece: bool
    view: View
    inside: np.ndarray
    facts: dict[str, float]

    @property
    def region(self) -> Region:
        return self.view.region_of(self.inside) or self.view.region

    def logit(self, heat: Heat, view: View) -> np.ndarray:
        own = self.reading.on(view)
        return own if self.is_piece else heat.kind.blend(own, heat.on(view))


@one_blas_thread()
def judged(heat: Heat, reading: Reading, is_piece: bool = False) -> Candidate | None:
    """None if nothing is left of it."""
    scene, kind, region = heat.scene, heat.kind, reading.region
    if region is None:
        return None
    view = view_around(region, scene.shape)
    own, logit = reading.on(view), heat.on(view)
    blended = own if is_piece else kind.blend(own, logit)
    inside = attached(blended > 0, own > 0)
    if not (size := np.count_nonzero(inside)):
        return None
    chance, core = (_sigmoid(plane) for plane in (logit, heat.on(view, 1)))
    traits = traits_of(scene, view, inside)
    ring = cv2.dilate(inside.view(np.uint8), np.ones((5, 5), np.uint8)).view(bool) & ~inside
    beyond = attached(inside | (logit > 0), inside) & ~inside
    sides = inside[:, 0], inside[0], inside[:, -1], inside[-1]
    at_edge = np.dot([side.sum() for side in sides], np.equal(view.region, whole(scene.shape)))
    smaller, larger = (
        _distance(np.maximum(sign * (kind.objects.size - traits.size), 0), _SIZE_WIDTH)
        for sign in (1, -1)
    )
    likeness = float((kind.objects.look @ traits.look).max())
    facts = {
        "trust": float(reading.chance),
        "piece": float(is_piece),
        "warmth": float(chance[inside].mean()),
        "peak": float(np.quantile(logit[inside], 0.9)) / 5,
        "rough": float(heat.rough_on(view)[inside].mean().clip(0, 1)),
        "leak": float(chance[ring].mean()) if ring.any() else 1.0,
        "cut core": float(core[ring].mean()) if ring.any() else 1.0,
        "left out": np.count_nonzero(beyond) / (np.count_nonzero(beyond) + size),
        "kept": np.count_nonzero(inside & (own > 0)) / np.count_nonzero(inside | (own > 0)),
        "clearness": np.count_nonzero(own > _CERTAIN) / np.count_nonzero(own > -_CERTAIN),
        "smaller": smaller / (1 + min(2 * at_edge / size**0.5, 1)),
        "larger": larger,
        "size": _distance(kind.objects.size - traits.size, _SIZE_WIDTH),
        "form": _distance(kind.objects.fullness - traits.fullness, _FULLNESS_WIDTH),
        "look": likeness,
        "like rejected": float((kind.rejected @ traits.look).max(initial=likeness)) - likeness,
    }
    return Candidate(reading, is_piece, view, inside, facts)


def _sigmoid(logit: np.ndarray) -> np.ndarray:
    return (1 + np.tanh(logit / 2)) / 2


def _distance(gaps: np.ndarray, width: float) -> float:
    """About the logarithm of the squared gap in widths, to the nearer of the examples."""
    return -math.log(float(np.mean(1 / (1 + (gaps / width) ** 2))))
