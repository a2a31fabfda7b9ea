"""Small multilayer perceptrons. Several are trained at once, in a fraction of a second."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from divseg_engine.core.tasks import CancelToken, check_cancelled
from divseg_engine.imaging.probabilities import sigmoid


@dataclass(frozen=True)
class MlpParameters:
    """The network and its AdamW optimiser. The values were chosen on the benchmark sets."""

    hidden_sizes: tuple[int, int] = (32, 16)
    steps: int = 400
    batch_size: int = 192
    # The learning rate rises linearly during the warm-up. It then falls linearly, and would reach
    # zero after this multiple of the steps.
    learning_rate: float = 0.012
    warm_up_steps: int = 20
    schedule_length: float = 1.02
    # A strong decay keeps the model's many features from fitting a few examples too closely.
    weight_decay: float = 2.2
    beta1: float = 0.9
    beta2: float = 0.99
    # This keeps the logits within about ±5.
    label_smoothing: float = 0.01
    # An input whose standard deviation is below the first number is switched off, and none is
    # divided by less than the second. It would swamp the others in a photo where it does vary.
    constant_input_std: float = 1e-3
    min_input_std: float = 1e-2


_PARAMS = MlpParameters()


class Mlp(NamedTuple):
    """Two hidden ReLU layers that map (N, C) inputs to (N, outputs) logits.

    The standardisation of the inputs is folded into the first layer.
    """

    weight1: np.ndarray
    bias1: np.ndarray
    weight2: np.ndarray
    bias2: np.ndarray
    weight3: np.ndarray
    bias3: np.ndarray

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        return self.forward_from_projection(inputs @ self.weight1)

    def forward_from_projection(self, projected: np.ndarray) -> np.ndarray:
        """Return the logits for `projected = inputs @ weight1`, which is overwritten."""
        projected += self.bias1
        hidden = np.maximum(projected, 0, out=projected) @ self.weight2
        hidden += self.bias2
        return np.maximum(hidden, 0, out=hidden) @ self.weight3 + self.bias3


def train_mlps(
    inputs: np.ndarray,
    targets: np.ndarray,
    subsets: list[np.ndarray],
    input_scales: np.ndarray,
    cancel: CancelToken | None = None,
) -> list[Mlp]:
    """Train one network for each subset of row indices, all from the same initial weights.

    `inputs` is (N, C), and `targets` is (N, outputs), from 0 to 1. Each standardised input is
    multiplied by its entry in the (C,) `input_scales`, so the networks rely less on a small one.
    """
    rng = np.random.default_rng(0)
    mean = inputs.mean(0, float).astype(np.float32)
    rows = inputs - mean
    std = np.sqrt(np.einsum("nc,nc->c", rows, rows) / len(rows))
    varies = std > _PARAMS.constant_input_std
    scale = (input_scales * varies / np.maximum(std, _PARAMS.min_input_std)).astype(np.float32)
    rows *= scale
    smoothed = targets * (1 - 2 * _PARAMS.label_smoothing) + _PARAMS.label_smoothing
    # Weights and biases alternate. The first axis of each counts the networks.
    parameters = []
    for fan_in, fan_out in pairwise((len(mean), *_PARAMS.hidden_sizes, targets.shape[1])):
        weight = rng.standard_normal((fan_in, fan_out), np.float32) / np.float32(fan_in**0.5)
        parameters.append(np.tile(weight, (len(subsets), 1, 1)))
        parameters.append(np.zeros((len(subsets), 1, fan_out), np.float32))
    means, squares = ([np.zeros_like(parameter) for parameter in parameters] for _ in range(2))
    size = _PARAMS.steps, _PARAMS.batch_size
    batches = np.stack([rng.choice(subset, size) for subset in subsets], axis=1)
    for step, batch in enumerate(batches, 1):
        check_cancelled(cancel)
        gradients = _gradients(parameters, rows[batch], smoothed[batch])
        for arrays in zip(parameters, gradients, means, squares, strict=True):
            _adamw_update(step, *arrays)
    networks = []
    for weight1, bias1, *rest in zip(*parameters, strict=True):
        folded = weight1 * scale[:, None]
        networks.append(Mlp(folded, bias1 - mean @ folded, *rest))
    return networks


def _adamw_update(
    step: int, parameter: np.ndarray, gradient: np.ndarray, mean: np.ndarray, square: np.ndarray
) -> None:
    """Update a parameter, and the running means of its gradient and squared gradient, in place."""
    schedule = min(step / _PARAMS.warm_up_steps, _PARAMS.schedule_length - step / _PARAMS.steps)
    rate = _PARAMS.learning_rate * schedule
    mean += (1 - _PARAMS.beta1) * (gradient - mean)
    square += (1 - _PARAMS.beta2) * (gradient * gradient - square)
    parameter *= 1 - rate * _PARAMS.weight_decay
    parameter -= rate * mean / (np.sqrt(square / (1 - _PARAMS.beta2**step)) + 1e-6)


def _gradients(
    parameters: list[np.ndarray], rows: np.ndarray, targets: np.ndarray
) -> list[np.ndarray]:
    """Return the gradient of the cross-entropy loss for each weight matrix and bias."""
    layers = [rows]
    for index in (0, 2):
        layers.append(np.maximum(layers[-1] @ parameters[index] + parameters[index + 1], 0))
    error = (sigmoid(layers[-1] @ parameters[4] + parameters[5]) - targets) / _PARAMS.batch_size
    gradients: list[np.ndarray] = []
    for index in (4, 2, 0):
        layer = layers[index // 2]
        gradients[:0] = [layer.swapaxes(1, 2) @ error, error.sum(1, keepdims=True)]
        if index:
            error = (error @ parameters[index].swapaxes(1, 2)) * (layer > 0)
    return gradients
