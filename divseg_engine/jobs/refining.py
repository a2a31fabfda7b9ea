"""Redrawing the rough masks of a folder. `divseg refine` and the window run the same job."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

from divseg_engine.core.regions import whole
from divseg_engine.core.report import Report, counted
from divseg_engine.core.tasks import CancelToken
from divseg_engine.imaging.masks.cleanup import components, components_touching
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.overlap import iou
from divseg_engine.imaging.masks.scribbles import ScribbleMasks
from divseg_engine.jobs.labelled_photo import LabelledPhotoTask
from divseg_engine.jobs.photo_job import PhotoJob
from divseg_engine.jobs.result_cache import ResultCache
from divseg_engine.jobs.workers import naming_photo
from divseg_engine.project.labels.drafts import with_drafts
from divseg_engine.project.labels.findings import (
    Finding,
    FindingKind,
    fixed,
    is_checked,
    obstacles,
    with_mask,
)
from divseg_engine.project.labels.gaps import is_scene
from divseg_engine.project.labels.locking import is_locked
from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels
from divseg_engine.project.labels.strokes import apply_marks, covered_by
from divseg_engine.project.project import LabelProject
from divseg_engine.project.storage.undo_records import mask_digest
from divseg_engine.segment.finding import Found

_LISTED_CHANGES = 10


@dataclass(frozen=True)
class DroppedPieceParameters:
    """Which parts of an old mask may be objects of their own.

    The values were set by hand, between the errors of coarse polygons and objects that touch.
    """

    # What the old mask has just outside the new outline is an error of the old outline. This rim
    # is as wide as this share of the square root of the old mask's area.
    rim_width: float = 0.15
    # A piece under this share of the old mask's area is a speck, and mostly a network's error.
    # Specks are kept if their total area reaches this share, since they may be many small objects.
    speck_share: float = 0.05


_PARAMS = DroppedPieceParameters()


@dataclass(frozen=True)
class RefineTask(LabelledPhotoTask):
    force: bool
    items: list[LabelObject]
    # The masks that an earlier run has computed, by object id.
    known: dict[int, Mask]

    def run(self, cancel: CancelToken | None = None) -> dict[int, Mask]:
        """Return each object's mask. One object may gain what an earlier one has given up."""
        labels, masks = self.labels, dict(self.known)
        with naming_photo(self.files["photo"]):
            segmenter = self.segmenter()
            for item in self.items:
                if item.id not in masks:
                    added = apply_marks(Mask(labels.shape), item.drawing.marks)
                    held = covered_by(item.drawing.marks, labels.shape)
                    held |= obstacles(item, labels, whole(labels.shape))
                    proposals = segmenter.refine(
                        item.mask,
                        1,
                        constraints=ScribbleMasks(added, held - added),
                        force=self.force,
                        cancel=cancel,
                    )
                    masks[item.id] = Found.of(proposals, 0).runs or item.mask
                labels = labels.replacing([with_mask(item, masks[item.id])])
        return masks


class RefineJob(PhotoJob[RefineTask, dict[int, Mask]]):
    """Computes better outlines, and hands each photo's to `on_redrawn`. It changes no file itself.

    `is_wanted` chooses among a photo's accepted and imported objects. With `force`, masks that
    seem right are redrawn too. No mask is computed twice, and none is redrawn twice.
    """

    def __init__(
        self,
        project: LabelProject,
        model: str,
        is_wanted: Callable[[str, LabelObject], bool],
        on_redrawn: Callable[[list[Finding]], object],
        on_failure: Callable[[str], object] | None = None,
        *,
        force: bool = False,
    ) -> None:
        super().__init__(project, model, on_failure)
        self._is_wanted, self._on_redrawn, self._force = is_wanted, on_redrawn, force
        self._results = ResultCache(project, "refine", model, str(force))
        self._seen = self._changed_photos = 0
        self._redrawn: Counter[int] = Counter()
        # The IoU of old and new, the photo and the object's id, for the largest changes.
        self._largest: list[tuple[float, str, int]] = []

    def task(self, name: str) -> RefineTask | None:
        labels = self.project.read(name)
        if labels is None:
            return None
        wanted = (x for x in labels.objects if is_checked(x, labels) and self._is_wanted(name, x))
        items = list(filter(self._may_change, wanted))
        if items and labels.done and not self._force and is_scene(labels, self.project.classes):
            # Their neighbours would not follow, so a new outline could only leave gaps.
            self.notes["Left as they are, because their scene is done"] += len(items)
            items = []
        stamp, photo = self._results.stamp(name, labels), self.project.photo(name)
        keys = {item.id: stamp + mask_digest(item.mask) for item in items}
        found = self._results.get(keys.values())
        known = {n: Mask(labels.shape, *found[key]) for n, key in keys.items() if key in found}
        files = {"photo": photo.path}
        task = RefineTask(files, photo.display, self.model, labels, self._force, items, known)
        if len(known) < len(items):
            return task
        self._deliver(name, items, known)
        return None

    def store(self, name: str, task: RefineTask, result: dict[int, Mask]) -> None:
        stamp = self._results.stamp(name, task.labels)
        pairs = [(item.mask, result[item.id]) for item in task.items]
        # A redrawn mask is its own result, so that a second run leaves it alone.
        pairs = [(new, new) for _, new in pairs if not self._force] + pairs
        self._results.put({stamp + mask_digest(old): [new.edges] for old, new in pairs})
        self._deliver(name, task.items, result)

    def report(self, verb: str = "Redrew") -> Report:
        headline = f"{verb} {self._redrawn.total():,} of {counted(self._seen, 'mask')}"
        if self._changed_photos:
            headline += f", in {counted(self._changed_photos, 'photo')}"
        report = self._report(headline, "object")
        report.classes = self._class_lines(self._redrawn, "mask")
        report.photos = [
            f"{name}: #{number} has an IoU of {overlap:.2f} with its old mask"
            for overlap, name, number in self._largest
        ]
        return report

    def _may_change(self, item: LabelObject) -> bool:
        classes = self.project.classes
        reasons = {
            "their class is locked": is_locked(item, classes),
            "their class is a region": classes[item.class_id].region,
            "a person has kept their outline": FindingKind.OUTLINE in item.dismissed,
        }
        if reason := next(filter(reasons.get, reasons), None):
            self.notes[f"Left as they are, because {reason}"] += 1
        return reason is None

    def _deliver(self, name: str, items: list[LabelObject], masks: dict[int, Mask]) -> None:
        changed = [item for item in items if masks[item.id] != item.mask]
        if changed:
            kind = FindingKind.OUTLINE
            self._on_redrawn([Finding(name, kind, x, redrawn=masks[x.id]) for x in changed])
        self._seen += len(items)
        self._changed_photos += bool(changed)
        self._redrawn.update(item.class_id for item in changed)
        changes = [(iou(item.mask, masks[item.id]), name, item.id) for item in changed]
        self._largest = sorted(self._largest + changes)[:_LISTED_CHANGES]


def dropped_pieces(old: Mask, new: Mask) -> list[Mask]:
    """Return the parts of the old mask that the new one leaves out, apart from its rim.

    All specks together are one part.
    """
    width = math.ceil(_PARAMS.rim_width * math.sqrt(old.area))
    beyond_rim = old - components_touching(old & new.dilated(width), new)
    # A piece that touches the new mask gets its own share of the rim back.
    dropped = components_touching((old - new) & beyond_rim.dilated(width), beyond_rim)
    least = _PARAMS.speck_share * old.area
    large = [piece for piece in components(dropped) if piece.area >= least]
    specks = dropped - Mask.union(large, old.shape)
    return [*large, specks] if specks.area >= least else large


def write_outlines(project: LabelProject, findings: list[Finding]) -> None:
    """Store one photo's redrawn masks, all or none. An object that changed meanwhile stays.

    A dropped piece may be a stray blob or a second object, and nobody has seen this change. So it
    becomes a draft, which keeps the photo out of exports until a person has decided.
    """

    def change(before: PhotoLabels) -> PhotoLabels:
        after = fixed(findings, project.classes, before)
        pieces = [
            LabelObject(0, old.class_id, piece)
            for old in filter(None, (before.find(finding.item.id) for finding in findings))
            if (new := after.find(old.id))
            for piece in dropped_pieces(old.mask, new.mask)
        ]
        drafted = with_drafts(after, "refine", pieces, project.classes, class_ids=())
        return after if drafted == after else replace(drafted, done=False)

    project.reload_classes()
    project.update(findings[0].photo, change)
