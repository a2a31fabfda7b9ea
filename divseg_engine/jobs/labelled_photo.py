"""What a worker needs to compare one photo's labels with its pixels."""

from dataclasses import dataclass
from pathlib import Path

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

    def segmenter(self) -> Segmenter:
        pixels = Photo(self.files["photo"], self.display).pixels()
        if pixels.shape[:2] != self.labels.shape:
            raise InputError("the photo has changed meanwhile")
        return Segmenter(pixels, self.model)
