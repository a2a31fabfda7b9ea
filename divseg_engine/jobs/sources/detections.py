"""Drafts from a detector: each box or coarse mask is a prompt, and its first proposal the draft."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from divseg_engine.core.regions import area, whole
from divseg_engine.core.tasks import CancelToken
from divseg_engine.jobs.drafting import as_draft
from divseg_engine.models import registry
from divseg_engine.models.interfaces import Detection
from divseg_engine.project.labels.photo_labels import Drawing, LabelObject
from divseg_engine.segment.finding import Found
from divseg_engine.segment.segmenter import Segmenter


@dataclass(frozen=True)
class DetectorFinder:
    """The part of Suggest that runs a detector. Each worker loads the network for itself."""

    detector_stamp: str
    # The project's class for each of the detector's names that is wanted.
    class_ids: Mapping[str, int]
    # By name, the share of the photo below which a box is left out.
    min_areas: Mapping[str, float]

    @property
    def stamp(self) -> str:
        choices = ((x, key, self.min_areas.get(x, 0.0)) for x, key in self.class_ids.items())
        return repr([self.detector_stamp, *sorted(choices)])

    def find(
        self,
        photo: np.ndarray,
        segmenter: Segmenter,
        own_network: Path | None,
        cancel: CancelToken | None,
    ) -> list[LabelObject]:
        """Return the drafts. The segmenter's networks run only if something was detected."""
        detector = registry.detector(own_network)
        return [
            outline_detection(segmenter, found, self.class_ids[found.name], cancel)
            for found in detector.detect(photo, detector.min_score, self.class_ids, cancel)
            if area(found.box) >= self.min_areas.get(found.name, 0) * area(whole(photo.shape))
        ]


def outline_detection(
    segmenter: Segmenter, detection: Detection, class_id: int, cancel: CancelToken | None = None
) -> LabelObject:
    """Return the draft for a detection. A box stays with it, as the prompt for its gallery."""
    if detection.mask:
        proposals, drawing = segmenter.refine(detection.mask, force=True, cancel=cancel), Drawing()
    else:
        proposals = segmenter.propose(box=detection.box, cancel=cancel)
        drawing = Drawing(box=detection.box)
    return replace(as_draft(Found.of(proposals, detection.score), class_id), drawing=drawing)
