"""From a box of a detection set to a mask."""

from divseg_engine.core.regions import Region
from divseg_engine.core.tasks import CancelToken
from divseg_engine.imaging.masks.overlap import box_iou
from divseg_engine.segment.finding import Found
from divseg_engine.segment.segmenter import Segmenter


def outline_box(segmenter: Segmenter, box: Region, cancel: CancelToken | None = None) -> Found:
    """The first proposal for the box. Its score is how well it fills the box, side to side."""
    found = Found.of(segmenter.propose(box=box, cancel=cancel), 0.0)
    score = box_iou(found.runs.box, box) * (1 - found.disagreement / 2) if found.runs else 0.0
    return Found(found.runs, score, found.disagreement)
