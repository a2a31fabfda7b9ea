"""Choosing which photos to label next: typical ones that are unlike the labelled photos."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from divseg_engine.core.errors import InputError
from divseg_engine.core.tasks import CancelToken, Progress, check_cancelled
from divseg_engine.fewshot.budget import sample_of_names
from divseg_engine.fewshot.selection import photo_embedding, representative_order
from divseg_engine.imaging.photo import Photo
from divseg_engine.jobs.photo_job import scan_photos
from divseg_engine.jobs.workers import naming_photo
from divseg_engine.models import registry
from divseg_engine.project.project import LabelProject
from divseg_engine.segment.segmenter import Segmenter, prepared_photo_of


@dataclass(frozen=True)
class NextPhotoParameters:
    # This many unlabelled photos are compared, unless more are asked for, and as many labelled
    # ones. Each takes about a second at first. A kind of photo that makes up 2% of the
    # folder is nearly always in such a sample.
    max_photos: int = 200


_PARAMS = NextPhotoParameters()


def photos_to_label(
    project: LabelProject,
    model: str = registry.AUTO,
    count: int = 1,
    *,
    on_failure: Callable[[str], object] | None = None,
    progress: Progress | None = None,
    cancel: CancelToken | None = None,
) -> list[str]:
    """Return the names of up to `count` photos that are not done, the most instructive first.

    A photo with an accepted object is an example already, so it comes last. A photo that
    cannot be read is left out, and `on_failure` gets the reason. No file is changed.
    """
    scan = scan_photos(project, cancel)
    summaries = {name: scan.summaries[name] for name in scan.names if name in scan.summaries}
    started = [
        n for n, x in summaries.items() if not x.done and x.count(project.classes, draft=False)
    ]
    labelled = {*started, *(name for name, summary in summaries.items() if summary.done)}
    unlabelled = sample_of_names(set(scan.names) - labelled, max(_PARAMS.max_photos, count))
    names = unlabelled + sample_of_names(labelled, _PARAMS.max_photos)
    if not (unlabelled or started):
        return []
    # The lightest model with a pretrained network is enough, and much quicker than the best.
    choices = registry.with_fallbacks(registry.resolve(model))
    embedder = next((choice for choice in choices if choice.model.needs), choices[0])
    embeddings = {}
    for done, name in enumerate(names):
        check_cancelled(cancel)
        if progress:
            progress(done, len(names))
        photo = project.photo(name)
        try:
            with naming_photo(photo.path):
                embeddings[name] = _embedding(photo, photo.revision(), embedder.name)
        except InputError as error:
            if on_failure:
                on_failure(str(error))
    names = list(embeddings)
    rows = np.array(list(embeddings.values()))
    order = representative_order(rows, np.isin(names, list(labelled)), count)
    order += representative_order(rows, ~np.isin(names, started), count - len(order))
    return list(dict.fromkeys([*(names[index] for index in order), *started]))[:count]


@lru_cache(4 * _PARAMS.max_photos)
def _embedding(photo: Photo, revision: object, model: str) -> np.ndarray:
    """Return a photo's embedding. `revision` only keeps a replaced file out of the cache."""
    return photo_embedding(prepared_photo_of(Segmenter(photo.pixels(), model)))
