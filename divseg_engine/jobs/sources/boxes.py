"""Masks for the boxes of a detection dataset.

The import stores them itself, because they belong to the change that `--undo` takes back. The
solver is imported late here, so that an import without boxes does not wait for it to load.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from divseg_engine.core.regions import Region
from divseg_engine.core.tasks import CancelToken
from divseg_engine.imaging.masks.overlap import box_iou
from divseg_engine.imaging.photo import Photo
from divseg_engine.jobs.workers import naming_photo
from divseg_engine.models import registry
from divseg_engine.transfer.importing.applying import Outline, Outliner

if TYPE_CHECKING:
    from divseg_engine.segment.finding import Found
    from divseg_engine.segment.segmenter import Segmenter


def outline_box(segmenter: "Segmenter", box: Region, cancel: CancelToken | None = None) -> "Found":
    """Return the default proposal for a box prompt.

    Its score is the IoU of its own box with the given one, lowered by up to half where the nested
    proposals disagree.
    """
    from divseg_engine.segment.finding import Found

    found = Found.of(segmenter.propose(box=box, cancel=cancel), 0.0)
    score = box_iou(found.runs.box, box) * (1 - found.disagreement / 2) if found.runs else 0.0
    return replace(found, score=score)


def box_outliner(model: str) -> Outliner:
    """Return the function that an import calls for each photo's boxes.

    Raises `InputError` here if the model is not installed, and not once for every photo.
    """
    name = registry.resolve(model).name

    def outline(photo: Photo, boxes: Sequence[Region], cancel: CancelToken | None) -> list[Outline]:
        from divseg_engine.segment.segmenter import Segmenter

        with naming_photo(photo.path):
            segmenter = Segmenter(photo.pixels(), name)
            found = (outline_box(segmenter, box, cancel) for box in boxes)
            return [Outline(each.runs, each.score, each.disagreement) for each in found]

    return outline
