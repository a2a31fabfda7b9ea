"""A prepared photo, as examples are learned from it and applied to it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

from divseg_engine.images.views import Pyramid, View
from divseg_engine.models.interfaces import Descriptors, Model
from divseg_engine.models.mask_candidates import MaskCandidate
from divseg_engine.models.prompt import Point, click_prompt
from divseg_engine.regions import Region, Shape, fit_shape, whole

_KEPT = 6


@dataclass(frozen=True, eq=False)
class Scene:
    pyramid: Pyramid
    model: Model[Any]
    features: Any

    @property
    def shape(self) -> Shape:
        return self.pyramid.photo.shape[0], self.pyramid.photo.shape[1]

    @property
    def pixels(self) -> int:
        return self.shape[0] * self.shape[1]

    @cached_property
    def descriptors(self) -> Descriptors:
        return self.model.describe(self.features)

    def grid(self, cells: float) -> View:
        """The whole photo in about this many cells, or in its own pixels if those are fewer."""
        shape = self.shape if self.pixels <= 1.2 * cells else fit_shape(self.shape, cells)
        return View(whole(self.shape), shape)

    def outlines(self, point: Point, box: Region | None = None) -> list[MaskCandidate]:
        return self.model.click_candidates(self.pyramid, self.features, point, box)

    @cached_property
    def first_choice(self) -> Callable[[Point], MaskCandidate]:
        """The model's for a click. A photo is studied anew with each object, so a few are kept."""
        model, pyramid, features, shape = self.model, self.pyramid, self.features, self.shape

        @lru_cache(_KEPT)
        def asked(point: Point) -> MaskCandidate:
            return model.predict_with_candidates(
                pyramid, features, click_prompt(shape, point, None), None
            )[1][0]

        return asked
