"""The prompt encoder and the mask decoder. They run on the calling thread alone."""

import threading
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from safetensors import safe_open

from divseg_engine.models.runtime import OnnxNetwork
from divseg_engine.models.sam.encoder import GRID, Embedding
from divseg_engine.models.sam.graphs import Module
from divseg_engine.regions import Region, whole

MASKS = 4
MASK_SIDE = 4 * GRID
OUTSIDE = -32.0  # the logit beyond the window

_FEW_TOKENS = 16  # up to here it is cheaper to fold the cells' projections into the tokens
_CELLS_A_PIECE = 256  # that are upscaled at a time, so that they stay in the processor's cache
_CORNER_LABELS = (2, 3)
_loading = threading.Lock()


class SamMasks(NamedTuple):
    """The first mask is SAM's answer to a clear prompt. The others are its three readings."""

    logits: np.ndarray  # (MASKS, MASK_SIDE, MASK_SIDE), over the whole photo
    ious: np.ndarray  # (MASKS,), as SAM predicts them
    object_score: float  # the logit that there is an object at all
    tokens: np.ndarray  # (MASKS, 256)


class Decoder:
    """Answers prompts on one photo. Threads may share it.

    An embedding of fewer cells than GRID × GRID comes with their `cells`: each one's (x, y) there.
    """

    def __init__(
        self, embedding: Embedding, weights: Path, cells: np.ndarray | None = None
    ) -> None:
        with _loading:
            self._parts = parts = _parts(weights)
        self._grid = height, width = embedding.coarse.shape[:2]
        self._places = parts.whole_places if cells is None else parts.places(cells)
        terms = parts.photo(
            coarse=embedding.coarse,
            middle=embedding.middle.reshape(height, 2, width, -1),
            fine=embedding.fine.reshape(height, 2, 2, width, 2, -1),
            **self._places,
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
        """`points` are (x, y) and `box` is (x0, y0, x1, y1), as shares of the width and height.

        A label is 1 on the object and 0 off it. `mask` is an earlier answer's logits. Only the
        cells in `window`, a region of the GRID × GRID embedding, get their logits.
        """
        parts, terms, (height, width) = self._parts, self._terms, self._grid
        tokens = parts.tokens(points, labels, box)
        if mask is not None:
            logits = np.asarray(mask, np.float32).reshape(1, 1, 4 * height, 4 * width)
            masked = parts.mask(mask=logits, **terms)
            terms = {name: masked[f"masked_{name}"] for name in terms}
        transformer = parts.few if len(tokens) <= _FEW_TOKENS else parts.many
        outputs = transformer(tokens=tokens, **terms, **self._places)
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
        # Each axis as a cell, its half, and that half's half.
        split = logits.reshape(MASKS, height, 2, 2, width, 2, 2)
        step = _CELLS_A_PIECE // (x1 - x0)
        for top in range(y0, y1, step):
            rows, columns = slice(top, min(top + step, y1)), slice(x0, x1)
            piece = self._parts.upscale(
                cells=cells[rows, columns],
                middle=self._middle[rows, columns],
                fine=self._fine[rows, columns],
                filters=filters,
            )["logits"].reshape(MASKS, -1, x1 - x0, 2, 2, 2, 2)
            split[:, rows, :, :, columns] = piece.transpose(0, 1, 3, 5, 2, 4, 6)
        return logits


def cells_of(window: Region) -> np.ndarray:
    """(cells, 2): the (x, y) of each, row by row."""
    x0, y0, x1, y1 = window
    return np.mgrid[y0:y1, x0:x1][::-1].reshape(2, -1).T


class _DecoderGraphs:
    """All that is the same for every photo."""

    def __init__(self, weights: Path) -> None:
        self.photo, self.mask, self.few, self.many, self.upscale, self._places = (
            Module(OnnxNetwork(f"sam/{name}", threads=1), weights)
            for name in ("photo", "mask", "few-tokens", "many-tokens", "upscale", "places")
        )
        with safe_open(weights, "np") as file:
            self._waves = file.get_tensor("prompt_encoder.shared_embedding.positional_embedding")
            self._kinds = file.get_tensor("prompt_encoder.point_embed.weight")
            self._no_point = file.get_tensor("prompt_encoder.not_a_point_embed.weight")
            self._questions = [
                file.get_tensor(f"mask_decoder.{name}.weight")
                for name in ("obj_score_token", "iou_token", "mask_tokens")
            ]
        self.whole_places = self.places(cells_of(whole((GRID, GRID))))

    def places(self, cells: np.ndarray) -> dict[str, np.ndarray]:
        return self._places(places=self._placed((cells + 0.5) / GRID))

    def tokens(
        self, points: ArrayLike, labels: ArrayLike, box: Sequence[float] | None
    ) -> np.ndarray:
        shares, kinds = np.reshape(points, (-1, 2)), np.asarray(labels, int).ravel()
        if len(shares) != len(kinds) or not np.isin(kinds, (0, 1)).all():
            raise ValueError("each point needs a label of 0 or 1")
        if box is not None:
            shares = np.vstack([shares, np.reshape(box, (2, 2))])
            kinds = np.append(kinds, _CORNER_LABELS)
        # As in training, one blank ends every prompt, and another stands for an empty one.
        blanks = [self._no_point] * (1 if len(kinds) else 2)
        return np.vstack([*self._questions, self._placed(shares) + self._kinds[kinds], *blanks])

    def _placed(self, shares: np.ndarray) -> np.ndarray:
        angles = 2 * np.pi * np.einsum("pa,aw->pw", 2.0 * shares - 1, self._waves)
        return np.hstack([np.sin(angles), np.cos(angles)], dtype=np.float32)


_parts = lru_cache(maxsize=1)(_DecoderGraphs)
