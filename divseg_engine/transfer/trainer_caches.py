"""The files that trainers derive from an export, and would go on using after it has changed."""

import re
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

import cv2
import numpy as np

# Ultralytics checks these by the paths and the total size of the label files alone.
_LABEL_CACHE = re.compile(r"labels/[^/]+\.cache(\d|\.npy)?")


def derived_files(folder: Path, exported: Collection[str], others: Collection[str]) -> list[str]:
    """Return those of `others` that a YOLO trainer made from the `exported` files."""
    photos = {x.rpartition(".")[0] + ".npy": x for x in exported if x.startswith("images/")}
    has_labels = any(name.startswith("labels/") for name in exported)
    return [
        name
        for name in others
        if (has_labels and _LABEL_CACHE.fullmatch(name))
        or (name in photos and _holds_pixels_of(folder / name, folder / photos[name]))
    ]


def _holds_pixels_of(array: Path, photo: Path) -> bool:
    """With `cache="disk"`, Ultralytics saves each decoded photo. Any other array is a person's."""
    with suppress(OSError, ValueError, EOFError):
        pixels = cv2.imdecode(np.fromfile(photo, np.uint8), cv2.IMREAD_COLOR)
        saved = np.load(array, mmap_mode="r")
        if pixels is not None and getattr(saved, "shape", None) == pixels.shape:
            # The trainer's JPEG decoder may round differently from ours.
            return saved.dtype == np.uint8 and cv2.absdiff(np.array(saved), pixels).mean() < 1
    return False
