"""Drawing sample photos with the masks that an import would add."""

from contextlib import suppress
from dataclasses import dataclass

import cv2
import numpy as np

from divseg_engine.core.errors import InputError
from divseg_engine.project.labels.classes import Classes
from divseg_engine.transfer.importing.plan import ImportPlan, PlannedPhoto
from divseg_engine.transfer.importing.summary import contents

_MASK_OPACITY = 0.5


@dataclass(frozen=True)
class SamplePicture:
    name: str
    contents: str
    pixels: np.ndarray


def sample_pictures(plan: ImportPlan, classes: Classes, side: int) -> list[SamplePicture]:
    """Draw the plan's sample photos, `side` pixels long. `classes` are those after the import."""
    pictures = []
    for photo in plan.samples():
        with suppress(InputError):  # The photo may be damaged, since planning read only its header.
            pictures.append(SamplePicture(photo.name, contents(photo), _draw(photo, classes, side)))
    return pictures


def _draw(photo: PlannedPhoto, classes: Classes, side: int) -> np.ndarray:
    scale = side / max(photo.blank.shape)
    height, width = (max(1, round(length * scale)) for length in photo.blank.shape)
    pixels = cv2.resize(photo.photo.thumbnail(side), (width, height))
    for item in sorted(photo.objects, key=lambda each: (each.properties.z_order, -each.area)):
        if label_class := classes.named(item.class_name):
            cover, colour = item.mask.resized((height, width)).to_array(), label_class.rgb
            if not item.is_box:
                tint = np.multiply(colour, _MASK_OPACITY)
                pixels[cover] = pixels[cover] * (1 - _MASK_OPACITY) + tint
            outlines, _ = cv2.findContours(
                cover.view(np.uint8), cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE
            )
            cv2.drawContours(pixels, outlines, -1, colour, 2 if item.is_box else 1, cv2.LINE_AA)
    return pixels
