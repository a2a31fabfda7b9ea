"""Whether a photo is still the picture that its labels were drawn on."""

from pathlib import Path

from divseg_engine.core.errors import InputError
from divseg_engine.imaging.image_hash import image_hash
from divseg_engine.imaging.photo import Photo
from divseg_engine.project.labels.photo_labels import PhotoLabels
from divseg_engine.project.storage.summary import LabelSummary

_WAY_OUT = "Check its labels in the window, or use divseg resolve"


class PhotoChanged(InputError):
    """The photo is not the picture that was labelled."""


class SizeChanged(PhotoChanged):
    """The photo is not the size that it was when it was labelled."""


def blank_labels(path: Path) -> PhotoLabels:
    """Return empty labels for the photo as it is now. Raises `InputError`."""
    photo = Photo(path)
    width, height, _ = photo.header()
    return PhotoLabels(width, height, photo.fingerprint())


def photo_change(
    path: Path, labelled: PhotoLabels | LabelSummary, now: PhotoLabels
) -> PhotoChanged | None:
    """Return how the photo differs from the labelled one. An edit of its metadata is no change."""
    if labelled.shape != now.shape:
        height, width = labelled.shape
        return SizeChanged(
            f"{path}: the photo's size has changed: it was {width}x{height} when it was labelled, "
            f"and is {now.width}x{now.height} now. {_WAY_OUT}"
        )
    if labelled.fingerprint == now.fingerprint or (
        labelled.image_hash and labelled.image_hash == image_hash(path, now.fingerprint)
    ):
        return None
    return PhotoChanged(
        f"{path}: the photo was replaced or edited after it was labelled. {_WAY_OUT}"
    )
