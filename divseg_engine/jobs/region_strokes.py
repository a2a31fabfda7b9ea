"""One stroke of the Regions tool: from a photo's labels to its partition, and back."""

from concurrent.futures import Executor
from dataclasses import dataclass

from divseg_engine.core.tasks import CancelToken
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.project.labels.classes import Classes
from divseg_engine.project.labels.draft_map import ClassMasks, DraftMap, with_map
from divseg_engine.project.labels.photo_labels import PhotoLabels
from divseg_engine.project.labels.strokes import Stroke, StrokeKind
from divseg_engine.segment.options import Diversity
from divseg_engine.segment.partitioning.partition import Partition
from divseg_engine.segment.proposals import Proposals
from divseg_engine.segment.segmenter import Segmenter


@dataclass(frozen=True, eq=False)
class StrokedRegion:
    """A stroke's partition, from which the labels for each of its proposals follow."""

    partition: Partition
    # The stroked region's value. The class of value n is `class_ids[n - 1]`.
    value: int
    class_ids: list[int]
    stroke: Stroke
    # The map before the stroke.
    before: ClassMasks

    @property
    def mask(self) -> Mask:
        return self.partition.runs[self.value]

    def proposals(
        self, diversity: Diversity, executor: Executor | None, cancel: CancelToken | None
    ) -> Proposals:
        """Return the region's proposals. After this, `applied` is quick for each of them."""
        self.partition.second_choices(self.value, cancel)
        return self.partition.proposals(
            self.value, executor=executor, cancel=cancel, **vars(diversity)
        )

    def applied(
        self, labels: PhotoLabels, classes: Classes, pick: Mask | None = None
    ) -> PhotoLabels:
        """Return the labels from before the stroke with its result, or with a picked proposal."""
        runs = self.partition.runs if pick is None else self.partition.runs_with(self.value, pick)
        new = {self.class_ids[value - 1]: mask for value, mask in runs.items()}
        stroke = self.class_ids[self.value - 1], self.stroke
        return with_map(labels, classes, self.before, new, stroke)


def stroke_region(
    segmenter: Segmenter,
    drafts: DraftMap,
    class_id: int,
    stroke: Stroke,
    executor: Executor | None = None,
    cancel: CancelToken | None = None,
) -> StrokedRegion | None:
    """Divide the photo with one more stroke. Returns None if it lies wholly on fixed pixels."""
    if not (covered := stroke.covers(drafts.within.shape) & drafts.within):
        return None
    strokes = {key: mask - covered for key, mask in drafts.strokes.items()}
    strokes[class_id] = strokes.get(class_id, covered) | covered
    class_ids = sorted({class_id, *drafts.masks})
    scribbles, previous, examples = (
        {class_ids.index(key) + 1: mask for key, mask in masks.items()}
        for masks in (strokes, drafts.masks, drafts.examples)
    )
    partition = segmenter.partition(
        scribbles,
        previous,
        within=drafts.within,
        examples=examples,
        executor=executor,
        cancel=cancel,
    )
    mark = Stroke(StrokeKind.BRUSH, stroke.points, stroke.radius)
    return StrokedRegion(partition, class_ids.index(class_id) + 1, class_ids, mark, drafts.masks)
