"""What a worker needs for any job on one photo and its labels."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from divseg_engine.core.errors import InputError
from divseg_engine.imaging.display import Display
from divseg_engine.imaging.photo import Photo
from divseg_engine.project.labels.photo_labels import PhotoLabels
from divseg_engine.segment.segmenter import Segmenter


@dataclass(frozen=True)
class LabelledPhotoTask:
    # The photo has the key "photo".
    files: dict[str, Path]
    display: Display
    model: str
    labels: PhotoLabels

    def pixels(self) -> np.ndarray:
        photo = Photo(self.files["photo"], self.display)
        pixels = photo.pixels()
        if pixels.shape[:2] != self.labels.shape:
            raise InputError(f"{photo.path}: the photo has changed meanwhile")
        return pixels

    def segmenter(self) -> Segmenter:
        """Read the photo, and return a segmenter for it."""
        return Segmenter(self.pixels(), self.model)
