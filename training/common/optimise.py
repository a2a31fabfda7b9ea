"""The training loop: Muon and AdamW, on two processes that share their gradients."""

import math
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

# This is fixed, since it decides which examples each step sees. Two processes of one thread are
# faster than one of two threads, because they also make their examples in parallel.
WORKERS = 2
_AVERAGED = 0.02  # the span of the weights' moving average, as a share of the steps
_WARM_UP = 40  # steps
_REPORT_EVERY = 200  # steps

# The learning rate falls linearly from the first value to the second.
Rates = tuple[float, float]
# Takes the network and a random generator, and yields each batch's loss and its IoUs for the log.
Losses = Callable[[Any, np.random.Generator], Iterator[tuple[Tensor, np.ndarray]]]


def fit(
    network: nn.Module, losses: Losses, steps: int, rates: Rates, seed: int, preview: Path
) -> None:
    """Train the network in place. Its weights so far are saved to `preview` now and then."""
    network.to(memory_format=torch.channels_last)
    size = sum(parameter.share_memory_().numel() for parameter in network.parameters())
    gradients = torch.zeros(WORKERS, size).share_memory_()
    context = torch.multiprocessing.get_context("fork")
    barrier = context.Barrier(WORKERS)

    def descend(rank: int) -> Iterator[np.ndarray]:
        batches = losses(network.train(), np.random.default_rng([seed, rank]))
        try:
            yield from _descend(network, batches, steps, rates, rank, gradients, barrier.wait)
        except BaseException:
            barrier.abort()
            raise

    processes = [context.Process(target=list, args=(descend(rank),)) for rank in range(1, WORKERS)]
    average = {name: value.clone() for name, value in network.state_dict().items()}
    for process in processes:
        process.start()
    scores = []
    for step, score in enumerate(descend(0), 1):
        for name, value in network.state_dict().items():
            if value.is_floating_point():
                average[name].lerp_(value, min(1.0, 1 / (_AVERAGED * steps)))
        scores.append(score)
        if step % _REPORT_EVERY == 0:
            recent = np.mean(scores[-_REPORT_EVERY:], axis=0, dtype=float).round(3)
            minutes = time.process_time() / 60
            print(f"step {step} of {steps}: IoU {recent}, {minutes:.1f} min", flush=True)
            torch.save(average, preview)
    for process in processes:
        process.join()
    network.load_state_dict(average)


def _descend(
    network: nn.Module,
    batches: Iterator[tuple[Tensor, np.ndarray]],
    steps: int,
    rates: Rates,
    rank: int,
    gradients: Tensor,
    wait: Callable[[], int],
) -> Iterator[np.ndarray]:
    """Train, and yield each step's IoU. Each worker updates its own part of the shared weights."""
    parameters = list(network.parameters())
    own = sorted(parameters, key=Tensor.numel)[rank::WORKERS]
    matrices = [p for p in own if p.ndim > 1 and min(p.shape[:2]) >= 16]
    others = [p for p in own if all(p is not matrix for matrix in matrices)]
    optimisers = [_Muon(matrices), torch.optim.AdamW(others, betas=(0.9, 0.98), weight_decay=0)]
    for step in range(steps):
        loss, score = next(batches)
        loss.backward()
        gradients[rank] = torch.cat([p.grad.reshape(-1) for p in parameters])
        wait()
        shared = gradients.mean(0)
        shared /= max(1.0, float(shared.norm()))
        parts = shared.split([p.numel() for p in parameters])
        for parameter, part in zip(parameters, parts, strict=True):
            parameter.grad.copy_(part.view(parameter.shape))
        rate = min((step + 1) / _WARM_UP, 1) * float(np.interp(step, (0, steps), rates))
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = rate
            optimiser.step()
        network.zero_grad()
        wait()
        yield score


class _Muon(torch.optim.Optimizer):
    """The Muon optimiser: orthogonalised momentum. Torch's own takes no convolution kernels."""

    _MOMENTUM, _DECAY = 0.9, 0.05

    def __init__(self, parameters: list[Tensor]) -> None:
        super().__init__(parameters, {"lr": 0.0})

    @torch.no_grad()
    def step(self) -> None:
        rate = self.param_groups[0]["lr"]
        for parameter in self.param_groups[0]["params"]:
            gradient = parameter.grad.flatten(1)
            momentum = self.state[parameter].setdefault("momentum", torch.zeros_like(gradient))
            momentum.lerp_(gradient, 1 - self._MOMENTUM)
            update = _orthogonal(gradient.lerp(momentum, self._MOMENTUM)).reshape(parameter.shape)
            parameter.mul_(1 - rate * self._DECAY)
            # Scaled to the size of an AdamW update, so that one rate serves both.
            parameter.sub_(update, alpha=rate * 0.2 * math.sqrt(max(gradient.shape)))


def _orthogonal(matrix: Tensor) -> Tensor:
    """Move every singular value towards 1, by Newton-Schulz iterations."""
    if matrix.shape[0] > matrix.shape[1]:
        return _orthogonal(matrix.T).T
    matrix = matrix / (matrix.norm() + 1e-12)
    for _ in range(5):
        gram = matrix @ matrix.T
        matrix = 3.4445 * matrix + (2.0315 * gram @ gram - 4.775 * gram) @ matrix
    return matrix
