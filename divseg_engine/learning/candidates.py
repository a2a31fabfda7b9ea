"""A mask that may be an object of the class, and where it came from."""

from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import cast

import numpy as np

from divseg_engine.images.views import View
from divseg_engine.learning.facts import own_facts
from divseg_engine.learning.heat import Heat
from divseg_engine.learning.traits import view_around
from divseg_engine.masks.mask import Mask
from divseg_engine.masks.morphology import connected_to
from divseg_engine.models.blas import one_blas_thread
from divseg_engine.models.mask_candidates import MaskCandidate
from divseg_engine.regions import Region, bounding_box, overlap, region_shape


class Source(Enum):
    MODEL = auto()  # a reading of the model's, blended with the heat
    BOXED = auto()  # the same, after the model was given a piece's box
    PIECE = auto()  # the heat alone
    PLAIN = auto()  # the model's first choice, as it is without examples
    FIRST = auto()  # the same, blended


@dataclass(frozen=True, eq=False)
class Candidate:
    heat: Heat
    mask_candidate: MaskCandidate
    source: Source
    view: View
    inside: np.ndarray
    facts: dict[str, float]

    @cached_property
    def region(self) -> Region:
        return self.view.region_of(self.inside) or self.view.region

    @cached_property
    def cells(self) -> Mask:
        """On the heat's grid, where candidates are compared."""
        grid = self.heat.grid
        box = bounding_box(grid.box_mask(self.region))
        assert box is not None
        (across, down), (x0, y0, x1, y1) = grid.cell, box
        # A view's arithmetic also holds for a region that ends within pixels.
        exact = cast("Region", (x0 * across, y0 * down, x1 * across, y1 * down))
        close = View(exact, region_shape(box))
        inside = close.resample(self.inside.astype(np.float32), self.view, 0.0) > 0.5
        return Mask.from_crop(inside, x0, y0, grid.shape)

    def shared(self, other: "Candidate") -> int:
        return (self.cells & other.cells).area if overlap(self.region, other.region) else 0

    def logit(self, view: View) -> np.ndarray:
        return _logit(self.heat, self.mask_candidate.on(view), self.source, view)


def _logit(heat: Heat, own: np.ndarray, source: Source, view: View) -> np.ndarray:
    if source in (Source.PIECE, Source.PLAIN):
        return own
    skills = heat.kind.skills
    return (skills.first_blend if source is Source.FIRST else skills.blend)(own, heat.on(view))


@one_blas_thread()
def judged(heat: Heat, mask_candidates: list[MaskCandidate], source: Source) -> list[Candidate]:
    """Those of which anything is left, each with the facts that it has by itself."""
    found = []
    for mask_candidate in mask_candidates:
        if (region := mask_candidate.region) is None:
            continue
        view = view_around(region, heat.scene.shape)
        own = mask_candidate.on(view)
        inside = connected_to(_logit(heat, own, source, view) > 0, own > 0)
        if inside.any():
            facts = own_facts(heat, view, inside, own) | _source_facts(heat, mask_candidate, source)
            found.append(Candidate(heat, mask_candidate, source, view, inside, facts))
    return found


def _source_facts(heat: Heat, mask_candidate: MaskCandidate, source: Source) -> dict[str, float]:
    skills, few = heat.kind.skills, len(heat.kind.objects.size) ** -0.5
    is_piece, is_plain, is_first = (source is x for x in (Source.PIECE, Source.PLAIN, Source.FIRST))
    return {
        "trust": float(mask_candidate.score),
        "few": few,
        "boxed": float(source is Source.BOXED),
        "piece": float(is_piece),
        "piece skill": is_piece * skills.heat,
        "piece few": is_piece * few,
        "first skill": is_plain * skills.plain + is_first * skills.first,
    }


def _agreement(group: list[Candidate]) -> np.ndarray:
    ious = np.eye(len(group))
    for row, one in enumerate(group):
        for column, other in enumerate(group[:row]):
            shared = one.shared(other)
            either = one.cells.area + other.cells.area - shared
            ious[row, column] = ious[column, row] = shared / max(either, 1)
    return ious


def compare(group: list[Candidate]) -> np.ndarray:
    """Add to the facts of one point's candidates how far the others bear each out.

    Returns the IoU of each with each.
    """
    ious = _agreement(group)
    sources = np.array([one.source for one in group])
    for index, one in enumerate(group):
        others = np.arange(len(group)) != index
        is_model = others & (sources != Source.PIECE)
        one.facts.update(
            {
                "like model": float(ious[index, is_model].max(initial=0)),
                "like piece": float(ious[index, sources == Source.PIECE].max(initial=0)),
                "like all": float(np.mean(ious[index] ** 2)),
            }
        )
    return ious
