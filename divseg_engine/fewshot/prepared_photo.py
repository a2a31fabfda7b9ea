"""A photo together with the segmentation model and the features that it computed for the photo."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cv2
import numpy as np

from divseg_engine.core.regions import Region, Shape, fit_shape, whole
from divseg_engine.fewshot.texture import opponent_colours, texture_patches
from divseg_engine.imaging.views import Pyramid, View
from divseg_engine.models.dinov2.patches import l2_normalise
from divseg_engine.models.interfaces import Descriptors, Model
from divseg_engine.models.mask_candidates import MaskCandidate
from divseg_engine.models.prompt import Point

_CONTEXT_SIGMA = 0.8  # The semantic embeddings are blurred by this many patches, for context.
_THUMBNAIL = 64 * 64  # The cells from which the lightness is measured.
_NATIVE_SLACK = 1.2  # A photo with up to this many pixels per wanted cell is not resampled.


@dataclass(frozen=True, eq=False)
class PreparedPhoto:
    """All that few-shot learning needs of a photo, both to train on it and to search it."""

    pyramid: Pyramid
    model: Model[Any]
    features: Any

    @property
    def shape(self) -> Shape:
        return self.pyramid.photo.shape[0], self.pyramid.photo.shape[1]

    @property
    def pixel_count(self) -> int:
        return self.shape[0] * self.shape[1]

    @cached_property
    def descriptors(self) -> Descriptors:
        return self.model.describe(self.features)

    @property
    def cell_features(self) -> tuple[np.ndarray, ...]:
        """The model's (rows, columns, C) grids that are interpolated for each cell."""
        return *self.descriptors.details, *self.descriptors.layout

    @cached_property
    def patches(self) -> np.ndarray:
        """(rows, columns, C) embeddings of unit length: the model's, or else those of texture."""
        patches = self.descriptors.patches
        return texture_patches(self.pyramid) if patches is None else patches

    @cached_property
    def embeddings(self) -> np.ndarray:
        """(rows, columns, C) float32 unit vectors that say what each patch shows.

        They carry over to objects of other colours, sizes and surroundings.
        """
        semantic = self.patches[..., self.descriptors.semantic_channels].astype(np.float32)
        parts = np.array_split(semantic, 4, 2)  # OpenCV takes at most 128 channels at a time.
        blurred = [cv2.GaussianBlur(part, (0, 0), _CONTEXT_SIGMA) for part in parts]
        return l2_normalise(np.dstack(blurred))

    @cached_property
    def lightness(self) -> float:
        """The logarithm of the median brightness, which is mostly that of the background."""
        return float(np.median(opponent_colours(self.pyramid.sample(self.grid(_THUMBNAIL)))[0]))

    def grid(self, cells: float) -> View:
        """Return the whole photo in about this many cells, or in its pixels if those are fewer."""
        is_native = self.pixel_count <= _NATIVE_SLACK * cells
        return View(whole(self.shape), self.shape if is_native else fit_shape(self.shape, cells))

    def click_candidates(
        self, point: Point, box: Region | None = None, near: Region | None = None
    ) -> list[MaskCandidate]:
        return self.model.click_candidates(self.pyramid, self.features, point, box, near)
