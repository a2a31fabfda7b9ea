"""The work on one photo: measuring its objects, and searching for those that have no mask."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from divseg_engine.core.regions import Shape
from divseg_engine.core.tasks import CancelToken, check_cancelled
from divseg_engine.fewshot.prepared_photo import PreparedPhoto
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.jobs.labelled_photo import LabelledPhotoTask
from divseg_engine.jobs.result_cache import Arrays
from divseg_engine.jobs.sources.fewshot import FewShotFinder
from divseg_engine.jobs.workers import naming_photo
from divseg_engine.project.labels.photo_labels import LabelObject
from divseg_engine.segment.mask_fit import mask_embedding
from divseg_engine.segment.refinement import outline_misfit
from divseg_engine.segment.segmenter import prepared_photo_of

_ARRAYS_PER_DRAFT = 4


class Measurement(NamedTuple):
    key: str
    item: LabelObject
    embedding: np.ndarray
    misfit: float

    @classmethod
    def of(cls, key: str, item: LabelObject, arrays: Arrays) -> "Measurement":
        return cls(key, item, arrays[0].astype(np.float32), float(arrays[1]))


@dataclass(frozen=True)
class MeasuringTask(LabelledPhotoTask):
    """Its results are arrays by their keys in the `ResultCache`."""

    masks: dict[str, Mask]
    # None if the photo needs no search.
    finder: FewShotFinder | None
    search_key: str

    def run(self, cancel: CancelToken | None = None) -> dict[str, Arrays]:
        with naming_photo(self.files["photo"]):
            segmenter = self.segmenter()
            photo = prepared_photo_of(segmenter, cancel)
            results = {key: _measure(photo, mask, cancel) for key, mask in self.masks.items()}
            if self.finder:
                results[self.search_key] = [
                    array
                    for draft in self.finder.find(segmenter, self.labels, cancel)
                    for array in (
                        *_measure(photo, draft.mask, cancel),
                        draft.mask.edges,
                        np.array([draft.class_id, draft.score or 0]),
                    )
                ]
        return results


def found_objects(arrays: Arrays, shape: Shape) -> Iterator[Measurement]:
    """Yield the drafts that a search has stored as these arrays."""
    for first in range(0, len(arrays), _ARRAYS_PER_DRAFT):
        edges, (class_id, score) = arrays[first + 2 : first + _ARRAYS_PER_DRAFT]
        draft = LabelObject(0, int(class_id), Mask(shape, edges), draft=True, score=score)
        yield Measurement.of("", draft, arrays[first:])


def _measure(photo: PreparedPhoto, mask: Mask, cancel: CancelToken | None) -> Arrays:
    check_cancelled(cancel)
    return [mask_embedding(photo, mask).astype(np.float16), np.array(outline_misfit(photo, mask))]
