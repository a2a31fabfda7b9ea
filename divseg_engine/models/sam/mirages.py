"""When an object goes out of sight, SAM may settle on something of its colour in the background.

Once that is remembered it confirms itself. But it was there before, and optical flow shows that.
"""

import numpy as np

from divseg_engine.models.flow.cues import Overview, Warp
from divseg_engine.models.tracker import Course, Spotting
from divseg_engine.regions import overlap

_CERTAIN = 0.9  # score from which SAM is believed anyway
_SHRUNKEN = 0.5  # of its usual area, below which an object is suspect
_LEAST_CELLS = 25  # of the overview, below which flow cannot tell it from its surroundings
_WAS_BACKGROUND = -0.45  # mean vote of the flow


def is_mirage(spotting: Spotting, course: Course, time: int, now: Overview, then: Overview) -> bool:
    """`then` is the frame on which the object was last seen."""
    view, inside = spotting.belief.view, spotting.belief.logit > 0
    area, box = np.count_nonzero(inside) * np.prod(view.cell), view.region_of(inside)
    if box is None or spotting.score >= _CERTAIN or area < _LEAST_CELLS * np.prod(now.view.cell):
        return False
    has_moved_on = not course.is_lost(time) and overlap(box, course.mask.box)
    if has_moved_on and area >= _SHRUNKEN * course.usual_area:
        return False
    vote = now.vote(Warp(now.rgb, then.rgb, finest=1), course.mask, view)
    return bool(vote[inside].mean() < _WAS_BACKGROUND)
