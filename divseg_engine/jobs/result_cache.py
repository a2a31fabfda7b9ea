"""Results for single objects, kept outside the project, from which a job resumes."""

from collections.abc import Collection, Mapping
from importlib.metadata import version

import numpy as np

from divseg_engine.jobs.photo_job import make_stamp
from divseg_engine.models import cache
from divseg_engine.project.labels.photo_labels import PhotoLabels
from divseg_engine.project.project import LabelProject

Arrays = list[np.ndarray]


class ResultCache:
    """Keeps the results in the user's cache folder, or in memory if that cannot be written."""

    def __init__(self, project: LabelProject, *settings: str) -> None:
        self._project, self._settings = project, (version("divseg"), *settings)
        self._unsaved: dict[str, Arrays] = {}

    def stamp(self, name: str, labels: PhotoLabels) -> str:
        """Return a digest of the job's settings and of a photo's pixels, to build keys from."""
        display = self._project.photo(name).display
        return make_stamp(*self._settings, labels.fingerprint, repr(display or None))

    def get(self, keys: Collection[str]) -> dict[str, Arrays]:
        unsaved = {key: self._unsaved[key] for key in keys if key in self._unsaved}
        return cache.recall_results(keys) | unsaved

    def put(self, results: Mapping[str, Arrays]) -> None:
        if results and not cache.keep_results(results):
            self._unsaved |= results
