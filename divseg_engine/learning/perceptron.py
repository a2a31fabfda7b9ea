"""Small two-layer networks that are trained in a fraction of a second, several at once."""

from typing import NamedTuple

import numpy as np

from divseg_engine.tasks import CancelToken, check_cancelled

_HIDDEN, _SECOND = 32, 16
_STEPS, _BATCH = 300, 192
_RATE, _DECAY = 0.012, 0.05
_MOMENTUM, _MEMORY = 0.9, 0.99
_SMOOTHING = 0.01  # of the targets, which keeps the logits within about ±5


class Perceptron(NamedTuple):
    """It gives two logits. The inputs' standardisation is folded into the first layer."""

    first: np.ndarray
    first_bias: np.ndarray
    second: np.ndarray
    second_bias: np.ndarray
    last: np.ndarray
    last_bias: np.ndarray

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        return self.finish(inputs @ self.first)

    def finish(self, sums: np.ndarray) -> np.ndarray:
        """From the first layer's sums, which are overwritten."""
        sums += self.first_bias
        middle = np.maximum(sums, 0, out=sums) @ self.second
        middle += self.second_bias
        return np.maximum(middle, 0, out=middle) @ self.last + self.last_bias


def train(
    inputs: np.ndarray,
    targets: np.ndarray,
    subsets: list[np.ndarray],
    says: np.ndarray,
    cancel: CancelToken | None = None,
) -> list[Perceptron]:
    """One network for each subset of the rows. An input of small say is relied on less."""
    rng = np.random.default_rng(0)
    mean, spread = inputs.mean(0), inputs.std(0)
    # An input that never varied must not swamp the others in a photo where it does.
    scale = (says * (spread > 1e-3) / np.maximum(spread, 1e-2)).astype(np.float32)
    rows, aims = (inputs - mean) * scale, targets * (1 - 2 * _SMOOTHING) + _SMOOTHING
    weights = []
    for before, after in ((len(mean), _HIDDEN), (_HIDDEN, _SECOND), (_SECOND, 2)):
        start = rng.standard_normal((before, after), np.float32) / np.float32(before**0.5)
        weights += [np.tile(start, (len(subsets), 1, 1)), np.zeros((len(subsets), 1, after), "f")]
    means, squares = ([np.zeros_like(weight) for weight in weights] for _ in range(2))
    batches = np.stack([rng.choice(subset, (_STEPS, _BATCH)) for subset in subsets], axis=1)
    for step, batch in enumerate(batches, 1):
        check_cancelled(cancel)
        rate = _RATE * min(step / 20, 1.02 - step / _STEPS)
        slopes = _slopes(weights, rows[batch], aims[batch])
        for weight, slope, average, square in zip(weights, slopes, means, squares, strict=True):
            average += (1 - _MOMENTUM) * (slope - average)
            square += (1 - _MEMORY) * (slope * slope - square)
            weight *= 1 - rate * _DECAY
            weight -= rate * average / (np.sqrt(square / (1 - _MEMORY**step)) + 1e-6)
    networks = []
    for first, bias, *rest in zip(*weights, strict=True):
        folded = first * scale[:, None]
        networks.append(Perceptron(folded, bias - mean @ folded, *rest))
    return networks


def _slopes(weights: list[np.ndarray], rows: np.ndarray, aims: np.ndarray) -> list[np.ndarray]:
    """Of the cross-entropy, for each of the weights."""
    layers = [rows]
    for index in (0, 2):
        layers.append(np.maximum(layers[-1] @ weights[index] + weights[index + 1], 0))
    error = ((1 + np.tanh((layers[-1] @ weights[4] + weights[5]) / 2)) / 2 - aims) / _BATCH
    slopes: list[np.ndarray] = []
    for index in (4, 2, 0):
        layer = layers[index // 2]
        slopes[:0] = [layer.swapaxes(1, 2) @ error, error.sum(1, keepdims=True)]
        if index:
            error = (error @ weights[index].swapaxes(1, 2)) * (layer > 0)
    return slopes
