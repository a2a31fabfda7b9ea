"""Choosing the photos that represent a folder best, as the ones to label."""

import numpy as np

from divseg_engine.fewshot.prepared_photo import PreparedPhoto
from divseg_engine.models.dinov2.patches import l2_normalise


def photo_embedding(photo: PreparedPhoto) -> np.ndarray:
    """Return the mean of the photo's patch embeddings, of unit length."""
    return l2_normalise(photo.patches.mean((0, 1), dtype=np.float32))


def representative_order(embeddings: np.ndarray, is_labelled: np.ndarray, count: int) -> list[int]:
    """Return the indices of up to `count` unlabelled rows of the (N, C) unit `embeddings`.

    This is greedy facility location. Each choice most lowers the sum, over all photos, of the
    cosine distance to the nearest photo that is labelled or chosen.
    """
    if is_labelled.all():
        return []
    distances = 1 - embeddings @ embeddings.T
    nearest = distances[is_labelled].min(0, initial=2)
    is_free, order = ~is_labelled, list[int]()
    while len(order) < count and is_free.any():
        totals = np.minimum(distances, nearest).sum(1)
        order.append(best := int(np.where(is_free, totals, np.inf).argmin()))
        nearest, is_free[best] = np.minimum(nearest, distances[best]), False
    return order
