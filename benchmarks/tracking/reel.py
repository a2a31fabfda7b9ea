"""Frames in a real project folder, tracked the way that `divseg track` does it."""

import time
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from PIL import Image

from divseg_engine.assist.tracking import track
from divseg_engine.dataset.labels.photo_labels import LabelObject, PhotoLabels
from divseg_engine.dataset.project.project import Project
from divseg_engine.masks.mask import Mask


class Reel:
    def __init__(self, folder: Path, frames: Iterable[np.ndarray]) -> None:
        for place, frame in enumerate(frames):
            Image.fromarray(frame).save(folder / f"{place:05}.png", compress_level=0)
            self._shape = frame.shape[:2]
        self.project = Project.open(folder)
        self.names = self.project.photos()

    def accept(self, place: int, mask: np.ndarray, number: int = 1) -> None:
        """Outline track `number`, in place of its draft."""
        class_id = self.project.ensure_classes(["thing"])["thing"]

        def change(labels: PhotoLabels) -> PhotoLabels:
            labels = labels.without({item.id for item in labels.objects if item.track == number})
            outline = LabelObject(labels.next_id, class_id, Mask.from_array(mask), track=number)
            return labels.with_all([outline])

        self.project.update(self.names[place], change)

    def track(self, model: str, places: Sequence[int] | None = None) -> float:
        """Returns the CPU-seconds of all threads, from reading the photos to storing drafts."""
        names = None if places is None else [self.names[place] for place in places]
        start = time.process_time()
        track(self.project, model=model, names=names)
        return time.process_time() - start

    def objects(self, number: int = 1) -> list[LabelObject | None]:
        """The track's object on each frame."""
        stored = (self.project.read(name) for name in self.names)
        frames = (labels.objects if labels else () for labels in stored)
        return [next((item for item in each if item.track == number), None) for each in frames]

    def masks(self, number: int = 1) -> list[np.ndarray]:
        nothing = np.zeros(self._shape, bool)
        return [item.mask.to_array() if item else nothing for item in self.objects(number)]
