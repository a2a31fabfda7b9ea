"""A prepared photo, as examples are learned from it and applied to it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from divseg_engine.images.views import Pyramid, View
from divseg_engine.models.descriptors import Descriptors
from divseg_engine.models.model import Model
from divseg_engine.models.pointing import Point
from divseg_engine.models.readings import Reading
from divseg_engine.regions import Region, Shape, fit_shape, whole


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

    def outlines(self, point: Point, box: Region | None = None) -> list[Reading]:
        return self.model.outlines(self.pyramid, self.features, point, box)
