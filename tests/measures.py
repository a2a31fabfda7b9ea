"""An IoU for the tests, which does not depend on the product's."""

import numpy as np


def iou(first, second):
    """Take boolean arrays or run-length masks. Two empty masks have an IoU of 0."""
    first, second = (x if isinstance(x, np.ndarray) else x.to_array() for x in (first, second))
    return np.count_nonzero(first & second) / max(np.count_nonzero(first | second), 1)


def relative_error(features, exact):
    """The error of a feature map, over how much its features vary across the photo."""
    features, exact = np.float32(features), np.float32(exact)
    return np.linalg.norm(features - exact) / np.linalg.norm(exact - exact.mean((0, 1)))
