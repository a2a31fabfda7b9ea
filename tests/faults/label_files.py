"""What the tests of other tools' label files share. They read only the stored label files."""

import numpy as np

from tests.transfer.foreign import SHAPE, _decoded

BAND = np.zeros(SHAPE, bool)
BAND[105:115, 10:150] = True
BAND_CORNERS = [[10, 105], [149, 105], [149, 114], [10, 114]]


def column(desk, key, photo="a.jpg"):
    """Return one field of each object, in the order of the classes' names."""
    objects = sorted(desk.stored(photo)["objects"], key=lambda item: item["class_name"])
    return [item.get(key) for item in objects]


def void(desk, photo="a.jpg"):
    stored = desk.stored(photo).get("void")
    return _decoded(stored) if stored else np.zeros(SHAPE, bool)


def subsets(desk, *photos):
    return [desk.stored(photo).get("subset") for photo in photos]
