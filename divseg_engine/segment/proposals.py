"""The result of a request: M nested masks, stored as one level map."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property
from typing import overload

import numpy as np

from divseg_engine.core.regions import Region, Shape, crop, relative, union
from divseg_engine.core.tasks import CancelToken, ThreadTeam, run_in_strips
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.views import Pyramid
from divseg_engine.segment.cuts import NestedCuts, cut_levels
from divseg_engine.segment.diversity import ladder_gammas
from divseg_engine.segment.full_size import full_size_levels


@dataclass(frozen=True, eq=False, repr=False)
class Proposals:
    """Nested masks of one object, smallest first.

    They are the exact joint optimum of their energy, unless its region has over 420,000 pixels.
    Then they are that optimum on a coarser grid, fitted to the photo's pixels without a cut.

    Attributes
    ----------
    masks : sequence of bool (H, W) arrays
        Each is made when it is asked for.
    default : int
        The index of the one to show first: the nearest to the most probable mask.
    region : (x0, y0, x1, y1)
        A box that holds every mask, end exclusive.
    levels : uint8 array of the region's shape
        Within the region, mask k is `levels <= k`.
    areas : list of int
        Each mask's pixel count. Masks of equal area are identical.
    lam : float
        The λ that was given or chosen.
    model : str
        The model that built the energy, or "probability".
    """

    region: Region
    levels: np.ndarray
    lam: float
    model: str
    _cuts: NestedCuts
    _pyramid: Pyramid

    @property
    def shape(self) -> Shape:
        """The photo's (H, W)."""
        return self._cuts.problem.prompt.shape

    @property
    def masks(self) -> Sequence[np.ndarray]:
        return _LazyMasks(self)

    @property
    def default(self) -> int:
        sizes = np.abs(self._cuts.gammas)
        nearest = np.flatnonzero(np.isclose(sizes, sizes.min()))
        return int(nearest[(len(nearest) - 1) // 2])

    @cached_property
    def areas(self) -> list[int]:
        return [int(np.count_nonzero(self.levels <= index)) for index in range(len(self))]

    @property
    def rungs(self) -> list[int]:
        """The index of each of these masks among the masks of `ladder()`."""
        return ladder_gammas(self._cuts.gammas, self._cuts.problem)[1].tolist()

    def __len__(self) -> int:
        return len(self._cuts.gammas)

    def __repr__(self) -> str:
        return f"<Proposals: {len(self)} masks of shape {self.shape}, by {self.model}>"

    def ladder(
        self, executor: Executor | None = None, cancel: CancelToken | None = None
    ) -> "Proposals":
        """Return 63 nested masks of the same energy, from tighter to looser, including these."""
        problem, team = self._cuts.problem, ThreadTeam(executor, cancel=cancel)
        gammas, indices = ladder_gammas(self._cuts.gammas, problem)
        cells = cut_levels(problem, gammas, self._cuts.method, team)
        cuts = replace(self._cuts, gammas=gammas, levels=cells)
        ladder = full_size_proposals(cuts, self._pyramid, self.model, team, fit_outlines=False)
        region = union(ladder.region, self.region) or ladder.region
        # These masks' outlines are already fitted to the pixels. The new ones fall between them.
        own_levels = self._levels_in(region)
        lowest = np.array([0, *(indices + 1)], np.uint8)[own_levels]
        highest = np.array([*indices, len(gammas)], np.uint8)[own_levels]
        levels = ladder._levels_in(region).clip(lowest, highest)
        return replace(ladder, region=region, levels=levels)

    def _levels_in(self, outer: Region) -> np.ndarray:
        """Return the level map, padded to cover a larger region."""
        left, top, right, bottom = relative(self.region, outer)
        margins = (top, outer[3] - outer[1] - bottom), (left, outer[2] - outer[0] - right)
        return np.pad(self.levels, margins, constant_values=len(self))


def full_size_proposals(
    cuts: NestedCuts, pyramid: Pyramid, model: str, team: ThreadTeam, *, fit_outlines: bool = True
) -> Proposals:
    """Return the cuts at the photo's resolution."""
    region, levels = full_size_levels(cuts, pyramid, team, fit_outlines=fit_outlines)
    return Proposals(region, levels, cuts.lam, model, cuts, pyramid)


def with_default(proposals: Proposals, mask: Mask) -> Proposals:
    """Return the proposals with `mask` as the default. The others are cut or extended to nest."""
    region = union(proposals.region, mask.box if mask else None) or proposals.region
    levels, default = proposals._levels_in(region), proposals.default
    levels = np.where(mask.pixels(region), levels.clip(max=default), levels.clip(min=default + 1))
    return replace(proposals, region=region, levels=levels)


class _LazyMasks(Sequence[np.ndarray]):
    """A sequence that makes each photo-sized mask only when it is read."""

    def __init__(self, proposals: Proposals) -> None:
        self._proposals = proposals

    def __len__(self) -> int:
        return len(self._proposals)

    @overload
    def __getitem__(self, index: int) -> np.ndarray: ...
    @overload
    def __getitem__(self, index: slice) -> list[np.ndarray]: ...
    def __getitem__(self, index: int | slice) -> np.ndarray | list[np.ndarray]:
        if isinstance(index, slice):
            return [self[one] for one in range(len(self))[index]]
        level = range(len(self))[index]
        mask = np.zeros(self._proposals.shape, bool)
        levels, inside = self._proposals.levels, crop(mask, self._proposals.region)
        run_in_strips(
            lambda first, end: np.less_equal(levels[first:end], level, out=inside[first:end]),
            levels.shape,
        )
        return mask
