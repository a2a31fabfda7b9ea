"""A photo together with the segmentation model and the features that it computed for the photo."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import cv2
import numpy as np

from divseg_engine.core.regions import Region, Shape, fit_shape, whole
from divseg_engine.fewshot.texture import texture_patches
from divseg_engine.imaging.views import Pyramid, View
from divseg_engine.models.dinov2.patches import l2_normalise
from divseg_engine.models.interfaces import Descriptors, Model
from divseg_engine.models.mask_candidates import MaskCandidate
from divseg_engine.models.prompt import Point

_CONTEXT_SIGMA = 0.8  # The semantic embeddings are blurred by this many patches, for context.
_NATIVE_SLACK = 1.2  # A photo with up to this many pixels per wanted cell is not resampled.


class PatchEmbeddings(NamedTuple):
    """Two (rows, columns, C) float32 grids of unit vectors."""

    # What a patch shows. It carries over to objects of other colours, sizes and surroundings.
    semantic: np.ndarray
    # How it looks too. That tells more where the photos are alike, as under a microscope.
    appearance: np.ndarray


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

    @cached_property
    def patches(self) -> np.ndarray:
        """(rows, columns, C) embeddings of unit length: the model's, or else those of texture."""
        patches = self.descriptors.patches
        return texture_patches(self.pyramid) if patches is None else patches

    @cached_property
    def embeddings(self) -> PatchEmbeddings:
        appearance = self.patches.astype(np.float32)
        semantic = appearance[..., self.descriptors.semantic_channels]
        parts = np.array_split(semantic, 4, 2)  # OpenCV takes at most 128 channels at a time.
        blurred = [cv2.GaussianBlur(part, (0, 0), _CONTEXT_SIGMA) for part in parts]
        return PatchEmbeddings(l2_normalise(np.dstack(blurred)), appearance)

    def grid(self, cells: float) -> View:
        """Return the whole photo in about this many cells, or in its pixels if those are fewer."""
        is_native = self.pixel_count <= _NATIVE_SLACK * cells
        return View(whole(self.shape), self.shape if is_native else fit_shape(self.shape, cells))

    def click_candidates(self, point: Point, box: Region | None = None) -> list[MaskCandidate]:
        return self.model.click_candidates(self.pyramid, self.features, point, box)
