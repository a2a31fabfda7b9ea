"""Reading and writing a clip's frames for the tracking job."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

import numpy as np

from divseg_engine.core.errors import InputError
from divseg_engine.core.tasks import CancelToken, check_cancelled
from divseg_engine.imaging.clips import Clip
from divseg_engine.imaging.stacks import is_volume
from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels
from divseg_engine.project.project import LabelProject
from divseg_engine.project.tracks.table import (
    TRACK_SOURCE,
    TrackTable,
    searched_key,
    untracked_objects,
)


class ClipStore:
    """Enters all labels that it reads or writes in `table`, as well as frames that it cannot read.

    `on_frame` is called with a frame's name after each write.
    """

    def __init__(
        self,
        project: LabelProject,
        clip: Clip,
        on_frame: Callable[[str], object] | None,
        cancel: CancelToken | None,
    ) -> None:
        self.project, self.names, self._on_frame = project, clip.names, on_frame
        self.is_volume = bool(clip.stack) and is_volume(project.photo_path(clip.stack))
        self.table = TrackTable(clip, {})
        for frame in range(len(self.names)):
            check_cancelled(cancel)
            self.labels(frame)

    def labels(self, frame: int) -> PhotoLabels | None:
        """Read a frame's labels from the disk. Return None if it has none that can be read."""
        try:
            labels = self.project.read(self.names[frame])
        except InputError as error:
            self.table.put_problem(frame, str(error))
            return None
        self._enter(frame, labels)
        return labels

    def pixels(self, frame: int) -> np.ndarray | None:
        """Return a frame's (H, W, 3) pixels, or None if the frame has a problem."""
        if frame in self.table.problems:
            return None
        try:
            return self.project.photo(self.names[frame]).pixels()
        except InputError as error:
            self.table.put_problem(frame, str(error))
            return None

    def assign_tracks(self, frame: int, tracks: Mapping[int, int]) -> None:
        """Give tracks to accepted objects, by object id, and remove those tracks' drafts."""

        def change(labels: PhotoLabels) -> PhotoLabels:
            given = {x.id: tracks[x.id] for x in untracked_objects(labels) if x.id in tracks}
            objects = (
                replace(item, track=given[item.id]) if item.id in given else item
                for item in labels.objects
                if not (item.track in given.values() and labels.is_untouched(item))
            )
            return replace(labels, objects=tuple(objects))

        self._stored(frame, self.project.update(self.names[frame], change))

    def put_drafts(
        self, frame: int, drafts: Iterable[LabelObject], stamps: Mapping[int, str | None]
    ) -> None:
        """Replace the drafts and the stamps of the tracks in `stamps`. None removes a stamp."""
        keyed = {searched_key(track): stamp for track, stamp in stamps.items()}
        labels = self.project.put_drafts(
            self.names[frame], TRACK_SOURCE, drafts, tracks=stamps, job_notes=keyed
        )
        self._stored(frame, labels)

    def _stored(self, frame: int, labels: PhotoLabels) -> None:
        self._enter(frame, labels)
        if self._on_frame:
            self._on_frame(self.names[frame])

    def _enter(self, frame: int, labels: PhotoLabels | None) -> None:
        self.table.put_labels(frame, labels, self.project.photo(self.names[frame]).display)
