"""SAM's prompt encoder and mask decoder."""

import threading
from collections.abc import Sequence
from functools import lru_cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from safetensors import safe_open

from divseg_engine.core.regions import Region, whole
from divseg_engine.core.tasks import run_all
from divseg_engine.models.graphs import LoadedGraph
from divseg_engine.models.runtime import OnnxNetwork, network_threads
from divseg_engine.models.sam.encoder import GRID, Embedding

MASKS = 4
MASK_SIDE = 4 * GRID
OUTSIDE = -32.0  # the logit outside the decoded window

_FEW_TOKENS = 16  # up to this many, it is cheaper to fold the cells' projections into the tokens
_CELLS_PER_CHUNK = 256  # upscaled at a time, so that they stay in the CPU cache
_CORNER_LABELS = (2, 3)
_loading = threading.Lock()


class SamMasks(NamedTuple):
    """The decoder's output: first its single mask, then the three for an ambiguous prompt."""

    logits: np.ndarray  # (MASKS, MASK_SIDE, MASK_SIDE), over the whole photo
    ious: np.ndarray  # (MASKS,), as SAM predicts them
    object_score: float  # the logit that there is an object at all
    tokens: np.ndarray  # (MASKS, 256)


class Decoder:
    """Decodes prompts on one photo. It is thread-safe.

    For an embedding smaller than GRID × GRID, `cells` is the (N, 2) x and y of each of its cells in
    the full grid.
    """

    def __init__(
        self, embedding: Embedding, weights: Path, cells: np.ndarray | None = None
    ) -> None:
        with _loading:
            self._graphs = graphs = _graphs(weights)
        self.weights = weights
        self._grid = height, width = embedding.coarse.shape[:2]
        self._positions = (
            graphs.full_grid_encodings if cells is None else graphs.position_encodings(cells)
        )
        terms = graphs.photo(
            coarse=embedding.coarse,
            middle=embedding.middle.reshape(height, 2, width, -1),
            fine=embedding.fine.reshape(height, 2, 2, width, 2, -1),
            **self._positions,
        )
        self._middle, self._fine = (
            terms.pop(f"{name}_by_cell").reshape(height, width, -1) for name in ("middle", "fine")
        )
        self._terms = terms

    def decode(
        self,
        points: ArrayLike,
        labels: ArrayLike,
        box: Sequence[float] | None = None,
        mask: np.ndarray | None = None,
        window: Region | None = None,
    ) -> SamMasks:
        """Return the masks for a prompt.

        `points` are (x, y) and `box` is (x0, y0, x1, y1), as shares of the width and height. A
        label is 1 on the object and 0 off it. `mask` holds the logits of an earlier output. Logits
        are computed only for the cells in `window`, a region of the embedding.
        """
        graphs, terms, (height, width) = self._graphs, self._terms, self._grid
        tokens = graphs.tokens(points, labels, box)
        if mask is not None:
            logits = np.asarray(mask, np.float32).reshape(1, 1, 4 * height, 4 * width)
            masked = graphs.mask(mask=logits, **terms)
            terms = {name: masked[f"masked_{name}"] for name in terms}
        transformer = graphs.few if len(tokens) <= _FEW_TOKENS else graphs.many
        outputs = transformer(tokens=tokens, **terms, **self._positions)
        cells = outputs["output"].reshape(height, width, -1)
        return SamMasks(
            self._upscaled(cells, outputs["filters"], window or whole(self._grid)),
            outputs["ious"][0],
            outputs["object_score"].item(),
            outputs["mask_tokens"],
        )

    def _upscaled(self, cells: np.ndarray, filters: np.ndarray, window: Region) -> np.ndarray:
        height, width = self._grid
        x0, y0, x1, y1 = np.clip(window, 0, (width, height) * 2).tolist()
        logits = np.full((MASKS, 4 * height, 4 * width), OUTSIDE, np.float32)
        if x1 <= x0:
            return logits
        # Each axis is split into the cell and the two steps of 2x upscaling.
        split = logits.reshape(MASKS, height, 2, 2, width, 2, 2)
        step = _CELLS_PER_CHUNK // (x1 - x0)

        def upscale_rows(top: int) -> None:
            rows, columns = slice(top, min(top + step, y1)), slice(x0, x1)
            chunk = self._graphs.upscale(
                cells=cells[rows, columns],
                middle=self._middle[rows, columns],
                fine=self._fine[rows, columns],
                filters=filters,
            )["logits"].reshape(MASKS, -1, x1 - x0, 2, 2, 2, 2)
            split[:, rows, :, :, columns] = chunk.transpose(0, 1, 3, 5, 2, 4, 6)

        run_all([partial(upscale_rows, top) for top in range(y0, y1, step)])
        return logits


def cells_of(window: Region) -> np.ndarray:
    """Return the (cells, 2) x and y of each cell of a window, row by row."""
    x0, y0, x1, y1 = window
    return np.mgrid[y0:y1, x0:x1][::-1].reshape(2, -1).T


class _DecoderGraphs:
    """The graphs and tensors that are the same for every photo."""

    def __init__(self, weights: Path) -> None:
        threads = network_threads()
        self.photo, self.mask, self.few, self._positions = (
            LoadedGraph(OnnxNetwork(f"sam/{name}", threads), weights)
            for name in ("photo", "mask", "few-tokens", "places")
        )
        self.many = self.few.with_network(OnnxNetwork("sam/many-tokens", threads))
        self.upscale = LoadedGraph(OnnxNetwork("sam/upscale", threads=1), weights)
        with safe_open(weights, "np") as file:
            self._fourier_matrix = file.get_tensor(
                "prompt_encoder.shared_embedding.positional_embedding"
            )
            self._label_embeddings = file.get_tensor("prompt_encoder.point_embed.weight")
            self._no_point = file.get_tensor("prompt_encoder.not_a_point_embed.weight")
            self._output_tokens = [
                file.get_tensor(f"mask_decoder.{name}.weight")
                for name in ("obj_score_token", "iou_token", "mask_tokens")
            ]
        self.full_grid_encodings = self.position_encodings(cells_of(whole((GRID, GRID))))

    def position_encodings(self, cells: np.ndarray) -> dict[str, np.ndarray]:
        return self._positions(places=self._positional_encoding((cells + 0.5) / GRID))

    def tokens(
        self, points: ArrayLike, labels: ArrayLike, box: Sequence[float] | None
    ) -> np.ndarray:
        coordinates, point_labels = np.reshape(points, (-1, 2)), np.asarray(labels, int).ravel()
        if len(coordinates) != len(point_labels) or not np.isin(point_labels, (0, 1)).all():
            raise ValueError("each point needs a label of 0 or 1")
        if box is not None:
            coordinates = np.vstack([coordinates, np.reshape(box, (2, 2))])
            point_labels = np.append(point_labels, _CORNER_LABELS)
        # As in SAM's training, one padding token ends every prompt, and an empty prompt has two.
        padding = [self._no_point] * (1 if len(point_labels) else 2)
        return np.vstack(
            [
                *self._output_tokens,
                self._positional_encoding(coordinates) + self._label_embeddings[point_labels],
                *padding,
            ]
        )

    def _positional_encoding(self, coordinates: np.ndarray) -> np.ndarray:
        angles = 2 * np.pi * np.einsum("pa,aw->pw", 2.0 * coordinates - 1, self._fourier_matrix)
        return np.hstack([np.sin(angles), np.cos(angles)], dtype=np.float32)


_graphs = lru_cache(maxsize=1)(_DecoderGraphs)
