"""A photo together with the segmentation model and the features that it computed for the photo."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from divseg_engine.core.regions import Region, Shape, fit_shape, whole
from divseg_engine.fewshot.texture import texture_patches
from divseg_engine.imaging.views import Pyramid, View
from divseg_engine.models.interfaces import Descriptors, Model
from divseg_engine.models.mask_candidates import MaskCandidate
from divseg_engine.models.prompt import Point, click_prompt

_CACHED_CLICKS = 6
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

    @cached_property
    def patches(self) -> np.ndarray:
        """(rows, columns, C) embeddings of unit length: the model's, or else those of texture."""
        patches = self.descriptors.patches
        return texture_patches(self.pyramid) if patches is None else patches

    def grid(self, cells: float) -> View:
        """Return the whole photo in about this many cells, or in its pixels if those are fewer."""
        is_native = self.pixel_count <= _NATIVE_SLACK * cells
        return View(whole(self.shape), self.shape if is_native else fit_shape(self.shape, cells))

    def click_candidates(self, point: Point, box: Region | None = None) -> list[MaskCandidate]:
        return self.model.click_candidates(self.pyramid, self.features, point, box)

    @cached_property
    def top_mask(self) -> Callable[[Point], MaskCandidate]:
        """A function that returns the segmentation model's top mask for a click at a point.

        It caches a few answers, because each new object makes the photo be sampled again.
        """
        # The cache must not refer to `self`, or the photo would be held in a reference cycle.
        model, pyramid, features, shape = self.model, self.pyramid, self.features, self.shape

        @lru_cache(_CACHED_CLICKS)
        def predict(point: Point) -> MaskCandidate:
            prompt = click_prompt(shape, point, None)
            return model.predict_with_candidates(pyramid, features, prompt, None)[1][0]

        return predict
