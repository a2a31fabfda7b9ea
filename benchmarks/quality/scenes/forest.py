"""The rival: a random forest on a bank of filters, as ilastik has it. It needs scikit-learn."""

from collections.abc import Callable, Sequence

import cv2
import numpy as np

_SIGMAS = 0.7, 1.6, 3.5, 10.0  # four of ilastik's seven
_STRIDE = 2  # Every second pixel of every second row is classified.
_SAMPLES = 4000  # per photo
_TREES = 100


def _features(photo: np.ndarray) -> np.ndarray:
    """Return (rows, columns, 72): ilastik's filters, on each channel at each scale."""
    planes = []
    for sigma in _SIGMAS:
        smooth = cv2.GaussianBlur(photo.astype(np.float32), (0, 0), sigma)
        orders = (1, 0), (0, 1), (2, 0), (0, 2), (1, 1)
        dx, dy, dxx, dyy, dxy = (cv2.Sobel(smooth, cv2.CV_32F, *order) for order in orders)
        tensor = (cv2.GaussianBlur(x, (0, 0), sigma) for x in (dx * dx, dy * dy, dx * dy))
        xx, yy, xy, dx, dy, dxx, dyy, dxy, smooth = (
            x[::_STRIDE, ::_STRIDE] for x in (*tensor, dx, dy, dxx, dyy, dxy, smooth)
        )
        planes += [smooth, np.hypot(dx, dy)]
        for first, second, mixed in (dxx, dyy, dxy), (xx, yy, xy):
            gap = np.hypot(first - second, 2 * mixed)
            planes += [first + second + gap, first + second - gap]
    return np.dstack(planes)


def fit_forest(
    examples: Sequence[tuple[np.ndarray, np.ndarray]],
) -> Callable[[np.ndarray], np.ndarray]:
    """Return a function from a photo to its labels, given photos with labels that may be 0."""
    from sklearn.ensemble import RandomForestClassifier

    rows, targets = [], []
    for photo, labels in examples:
        ys, xs = np.random.default_rng(0).permutation(np.argwhere(labels))[:_SAMPLES].T
        rows.append(_features(photo)[ys // _STRIDE, xs // _STRIDE])
        targets.append(labels[ys, xs])
    forest = RandomForestClassifier(_TREES, random_state=0)
    forest.fit(np.vstack(rows), np.concatenate(targets))

    def predict(photo: np.ndarray) -> np.ndarray:
        features = _features(photo)
        labels = forest.predict(features.reshape(-1, features.shape[2])).reshape(features.shape[:2])
        return labels.repeat(_STRIDE, 0).repeat(_STRIDE, 1)[: len(photo), : photo.shape[1]]

    return predict
