"""3 x 3 convolutions by Winograd's F(4 x 4, 3 x 3), as in Lavin and Gray 2016.

Training on a CPU is limited by multiplications, and this needs a quarter as many as torch.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
import torch
from torch import Tensor, nn

_TILE, _TERMS = 4, 6  # the side of an output tile, and of its transformed tile
_CACHED_CELLS = 4096
_LEAST_SIDE = 8  # on smaller maps, transforming the kernel costs as much as the rest saves

# The three transforms have one row per term. They evaluate at 0, ±1, ±2 and infinity.
_INPUT = np.array(
    [
        [4, 0, -5, 0, 1, 0],
        [0, -4, -4, 1, 1, 0],
        [0, 4, -4, -1, 1, 0],
        [0, -2, -1, 2, 1, 0],
        [0, 2, -1, -2, 1, 0],
        [0, 4, 0, -5, 0, 1],
    ],
    np.float32,
)
_OUTPUT = np.vstack([np.vander([0, 1, -1, 2, -2], 4, True), [0, 0, 0, 1]], dtype=np.float32)
_KERNEL = np.vstack(
    [np.vander([0, 1, -1, 2, -2], 3, True) / np.c_[[4, -6, -6, 24, 24]], [0, 0, 1]],
    dtype=np.float32,
)
_KERNEL_BOTH_WAYS = torch.from_numpy(np.kron(_KERNEL, _KERNEL))


class Convolution(nn.Conv2d):
    """A padded 3 x 3 convolution without bias. In evaluation mode it is torch's own."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__(inputs, outputs, 3, padding=1, bias=False)

    def forward(self, features: Tensor) -> Tensor:
        sides = features.shape[2:]
        if not self.training or any(side % _TILE or side < _LEAST_SIDE for side in sides):
            return super().forward(features)
        taps = self.weight.permute(2, 3, 1, 0)
        terms = (_KERNEL_BOTH_WAYS @ taps.reshape(9, -1)).unflatten(1, taps.shape[2:])
        return _Tiled.apply(features.permute(0, 2, 3, 1), terms).permute(0, 3, 1, 2)


class _Tiled(torch.autograd.Function):
    """Convolves (N, H, W, inputs) maps with a transformed (36, inputs, outputs) kernel."""

    @staticmethod
    def forward(context: Any, cells: Tensor, kernel: Tensor) -> Tensor:
        output = torch.zeros(*cells.shape[:3], kernel.shape[2])
        terms = []
        for part, output_part in zip(_parts(cells), _parts(output), strict=True):
            terms.append(_INPUTS.terms(part))
            _OUTPUTS.add(terms[-1] @ kernel, output_part)
        context.save_for_backward(kernel, *terms)
        return output

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, Tensor]:
        kernel, *terms = context.saved_tensors
        by_cell = torch.zeros(*gradient.shape[:3], kernel.shape[1])
        by_kernel = torch.zeros_like(kernel)
        for part, by_part, inputs in zip(_parts(gradient), _parts(by_cell), terms, strict=True):
            by_term = _OUTPUTS.terms(part)
            _INPUTS.add(by_term @ kernel.mT, by_part)
            by_kernel.baddbmm_(inputs.mT, by_term)
        return by_cell, by_kernel


def _parts(cells: Tensor) -> tuple[Tensor, ...]:
    """Split the batch into parts whose transformed tiles fit in the CPU cache."""
    return cells.split(max(1, _CACHED_CELLS // (cells.shape[1] * cells.shape[2])))


class _Transform:
    """Transforms the window around each tile to its terms. `add` applies the adjoint."""

    def __init__(self, matrix: np.ndarray) -> None:
        self._spread, self._collect = _compiled(matrix)

    def terms(self, cells: Tensor) -> Tensor:
        count, height, width, channels = cells.shape
        terms = torch.empty(count * height * width // _TILE**2, _TERMS**2, channels)
        self._spread(cells.detach().contiguous().numpy(), terms.numpy())
        return terms.transpose(0, 1)

    def add(self, terms: Tensor, cells: Tensor) -> None:
        self._collect(terms.numpy(), cells.numpy())


def _compiled(matrix: np.ndarray) -> tuple[Callable[..., None], Callable[..., None]]:
    """Compile the transform and its adjoint for one matrix, so that its zeros cost nothing."""
    window = matrix.shape[1]
    margin = (window - _TILE) // 2
    mix, unmix = _mixer(matrix), _mixer(np.ascontiguousarray(matrix.T))

    @numba.njit(fastmath=True)
    def spread(cells: np.ndarray, terms: np.ndarray) -> None:
        count, height, width, channels = cells.shape
        line, inset = width * channels, margin * channels
        rows = cells.reshape(count, height, line)
        padded = np.zeros((window, line + 2 * inset), np.float32)
        mixed = np.empty((_TERMS, line + 2 * inset), np.float32)
        tiles = terms.reshape(count, height // _TILE, width // _TILE, _TERMS, _TERMS, channels)
        for n in range(count):
            for down in range(height // _TILE):
                for row in range(window):
                    y = _TILE * down + row - margin
                    target = padded[row, inset : inset + line]
                    if 0 <= y < height:
                        source = rows[n, y]
                        for i in range(line):
                            target[i] = source[i]
                    else:
                        target[:] = 0
                mix(padded, 0, mixed)
                columns = mixed.reshape(_TERMS, -1, channels)
                for across in range(width // _TILE):
                    for term in range(_TERMS):
                        mix(columns[term], _TILE * across, tiles[n, down, across, term])

    @numba.njit(fastmath=True)
    def collect(terms: np.ndarray, cells: np.ndarray) -> None:
        count, height, width, channels = cells.shape
        line = width // _TILE * channels
        tiles = terms.reshape(_TERMS, _TERMS, count, height // _TILE, line)
        gathered = np.empty((_TERMS, _TERMS * line), np.float32)
        by_row = np.empty((window, _TERMS * line), np.float32)
        by_column = np.empty((window, line), np.float32)
        for n in range(count):
            for down in range(height // _TILE):
                for i in range(_TERMS):
                    for j in range(_TERMS):
                        source, target = tiles[i, j, n, down], gathered[i, j * line :]
                        for k in range(line):
                            target[k] = source[k]
                unmix(gathered, 0, by_row)
                for row in range(window):
                    y = _TILE * down + row - margin
                    if 0 <= y < height:
                        unmix(by_row[row].reshape(_TERMS, line), 0, by_column)
                        parts = by_column.reshape(window, -1, channels)
                        for across in range(width // _TILE):
                            for column in range(window):
                                x = _TILE * across + column - margin
                                if 0 <= x < width:
                                    for k in range(channels):
                                        cells[n, y, x, k] += parts[column, across, k]

    return spread, collect


def _mixer(matrix: np.ndarray) -> Callable[[np.ndarray, int, np.ndarray], None]:
    """Compile `target[:] = matrix @ source[first:]`."""
    rows, columns = matrix.shape

    @numba.njit(fastmath=True, forceinline=True)
    def mix(source: np.ndarray, first: int, target: np.ndarray) -> None:
        for row in range(rows):
            for k in range(target.shape[1]):
                total = np.float32(0)
                for column in range(columns):
                    total += matrix[row, column] * source[np.uintp(first + column), k]
                target[row, k] = total

    return mix


_INPUTS, _OUTPUTS = _Transform(_INPUT), _Transform(_OUTPUT)
