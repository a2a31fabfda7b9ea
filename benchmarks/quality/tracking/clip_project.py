"""Frames in a real project folder, tracked as `divseg track` does it."""

from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np
from PIL import Image

from divseg_engine import Cancelled, CancelToken
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.jobs.tracking import track
from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels
from divseg_engine.project.project import LabelProject


class ClipProject:
    def __init__(self, folder: Path, frames: Iterable[np.ndarray]) -> None:
        for index, frame in enumerate(frames):
            Image.fromarray(frame).save(folder / f"{index:05}.png", compress_level=0)
            self._shape = frame.shape[:2]
        self.project = LabelProject.open(folder)
        self.names = self.project.photos()

    def accept(self, index: int, mask: np.ndarray, number: int = 1) -> None:
        """Store an accepted mask for track `number`, in place of its draft."""
        class_id = self.project.ensure_classes(["thing"])["thing"]

        def change(labels: PhotoLabels) -> PhotoLabels:
            labels = labels.without({item.id for item in labels.objects if item.track == number})
            outline = LabelObject(labels.next_id, class_id, Mask.from_array(mask), track=number)
            return labels.with_all([outline])

        self.project.update(self.names[index], change)

    def track(self, model: str, around: int | None = None, until: Collection[int] = ()) -> None:
        """Run the tracking job. If `until` has frames, stop once they all have new drafts."""
        waiting, cancel = {self.names[index] for index in until}, CancelToken()

        def note(name: str) -> None:
            waiting.discard(name)
            if until and not waiting:
                cancel.cancel()

        name = None if around is None else self.names[around]
        with suppress(Cancelled):
            track(self.project, model=model, around=name, on_frame=note, cancel=cancel)

    def mask(self, index: int, number: int = 1) -> np.ndarray:
        labels = self.project.read(self.names[index])
        own = (item.mask for item in (labels.objects if labels else ()) if item.track == number)
        return Mask.union(own, self._shape).to_array()

    def masks(self, number: int = 1) -> list[np.ndarray]:
        return [self.mask(index, number) for index in range(len(self.names))]
