"""Suggest for scenes: drafts that cover each photo, with no gap and no overlap."""

import json
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

from divseg_engine.core.errors import InputError
from divseg_engine.core.tasks import CancelToken, Progress, ThreadTeam, check_cancelled
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.jobs.drafting import DraftSource, DraftTask
from divseg_engine.jobs.photo_job import make_stamp, scan_photos
from divseg_engine.jobs.sources.suggest import SuggestJob
from divseg_engine.jobs.workers import naming_photo
from divseg_engine.models import registry
from divseg_engine.project.labels.draft_map import ClassMasks, class_masks, object_masks
from divseg_engine.project.labels.gaps import unlabelled
from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels
from divseg_engine.project.project import LabelProject
from divseg_engine.segment.partitioning.scene_model import SceneModel, SceneSamples
from divseg_engine.segment.segmenter import Segmenter, prepared_photo_of


@dataclass(frozen=True)
class SceneChoiceParameters:
    """Which photos the model is fitted to. The values were set by hand."""

    # At most this many. Each costs one run of the encoder, and 7 MB.
    max_scenes: int = 16
    # A photo is a scene if its accepted objects and its void cover this share of it.
    min_share: float = 0.5


_PARAMS = SceneChoiceParameters()


class NoScenes(InputError):
    """The project has no finished scene to learn from."""


@dataclass(frozen=True)
class EveryPixelSource(DraftSource):
    """Divides all pixels that have no label yet. Its drafts and Suggest's replace each other."""

    name = "suggest"
    up_to_date_note = "Left as they are, because nothing has been learnt since"

    model: SceneModel
    training_stamp: str
    # The classes that get one draft per photo. The others get one for each connected piece.
    regions: frozenset[int]

    @property
    def stamp(self) -> str:
        return repr((self.training_stamp, sorted(self.regions)))

    def drafts(self, task: DraftTask, cancel: CancelToken | None) -> list[LabelObject]:
        labels = task.labels
        taken = filter(None, [*(item.mask for item in labels.objects), labels.void])
        within = ~Mask.union(taken, labels.shape)
        if not within:
            return []
        with naming_photo(task.files["photo"]):
            photo = prepared_photo_of(task.segmenter(), cancel)
            regions = self.model.divide(photo, within, ThreadTeam(None, cancel=cancel))
        drafts = [
            LabelObject(0, region.class_id, mask, score=round(region.confidence(mask), 3))
            for region in regions
            for mask in object_masks(region.mask, is_region=region.class_id in self.regions)
        ]
        return sorted(drafts, key=lambda item: -item.mask.area)


def every_pixel_job(
    project: LabelProject,
    model: str,
    *,
    on_failure: Callable[[str], object] | None = None,
    progress: Progress | None = None,
    cancel: CancelToken | None = None,
) -> SuggestJob:
    """Learn from the project's finished scenes, and return the job that drafts the other photos.

    `progress` is that of the learning. Raises `NoScenes` if there is nothing to learn from.
    """
    model, scenes = registry.resolve(model).name, list(_scenes(project, cancel))
    samples, parts = [], []
    for done, (name, labels, masks) in enumerate(scenes):
        if progress:
            progress(done, len(scenes))
        photo = project.photo(name)
        with naming_photo(photo.path):
            prepared = prepared_photo_of(Segmenter(photo.pixels(), model), cancel)
            samples.append(SceneSamples.of(prepared, masks))
        encoded = {key: mask.to_rle() for key, mask in sorted(masks.items())}
        parts += [labels.fingerprint, repr(photo.display), json.dumps(encoded)]
    if not samples:
        raise NoScenes(
            f"{project.folder}: there is no finished scene to learn from. Label all of a few "
            "photos first, as with the Regions tool"
        )
    regions = frozenset(item.id for item in project.classes if item.region)
    source = EveryPixelSource(SceneModel.fit(samples), make_stamp(*parts), regions)
    return SuggestJob(project, model, lambda _: source, on_failure)


def _scenes(
    project: LabelProject, cancel: CancelToken | None
) -> Iterator[tuple[str, PhotoLabels, ClassMasks]]:
    """Yield the scenes to learn from: first those that are done, and spread over the folder."""
    scan, classes = scan_photos(project, cancel), project.classes
    summaries = {x: scan.summaries.get(x) for x in scan.names if x not in scan.problems}
    done = {
        x: each.done for x, each in summaries.items() if each and each.count(classes, draft=False)
    }
    stride = math.ceil(len(done) / _PARAMS.max_scenes)
    places = {name: place % stride for place, name in enumerate(done)}
    left = _PARAMS.max_scenes
    for name in sorted(done, key=lambda name: (not done[name], places[name])):
        check_cancelled(cancel)
        with suppress(InputError):  # The job reports a bad photo when it comes to it.
            version = project.load(name)
            labels = version.labels.under(classes)
            labels = labels.without({item.id for item in labels.drafts})
            share = 1 - unlabelled(labels, classes).area / math.prod(labels.shape)
            masks = class_masks(labels.objects)
            if masks and share >= _PARAMS.min_share and not version.problem:
                left -= 1
                yield name, labels, masks
        if not left:
            return
