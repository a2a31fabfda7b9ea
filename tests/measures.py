"""An IoU for the tests, which does not depend on the product's."""

import numpy as np


def iou(first, second):
    """Take boolean arrays or run-length masks. Two empty masks have an IoU of 0."""
    first, second = (x if isinstance(x, np.ndarray) else x.to_array() for x in (first, second))
    return np.count_nonzero(first & second) / max(np.count_nonzero(first | second), 1)
