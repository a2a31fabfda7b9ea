"""The answer to a request: M nested masks, held as one level map."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import overload

import numpy as np

from divseg_engine.core.regions import Region, Shape, crop, grow, relative, union
from divseg_engine.core.tasks import CancelToken, ThreadTeam
from divseg_engine.diverse.energy import Energy, potts_window
from divseg_engine.diverse.gamma import Gammas
from divseg_engine.diverse.solve import solve_gammas
from divseg_engine.imaging.masks.morphology import box_of
from divseg_engine.imaging.views import Pyramid
from divseg_engine.segment.diversity import ladder_gammas, lam_for, unit_gammas
from divseg_engine.segment.energy import PromptEnergy
from divseg_engine.segment.fullsize import full_size
from divseg_engine.segment.options import Diversity


@dataclass(frozen=True, eq=False, repr=False)
class Proposals:
    """Nested masks of one object, smallest first.

    Attributes
    ----------
    masks : sequence of bool (H, W) arrays
        Each is made when it is asked for.
    default : int
        The index of the one to show first: the nearest to the most probable mask.
    region : (x0, y0, x1, y1)
        The pixels that hold every mask, end exclusive.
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
    _gammas: np.ndarray
    _problem: PromptEnergy
    _pyramid: Pyramid
    _method: str

    @property
    def shape(self) -> Shape:
        """The photo's (H, W)."""
        return self._problem.prompt.shape

    @property
    def masks(self) -> Sequence[np.ndarray]:
        return _Masks(self)

    @property
    def default(self) -> int:
        sizes = np.abs(self._gammas)
        nearest = np.flatnonzero(np.isclose(sizes, sizes.min()))
        return int(nearest[(len(nearest) - 1) // 2])

    @cached_property
    def areas(self) -> list[int]:
        return [int(np.count_nonzero(self.levels <= index)) for index in range(len(self))]

    @property
    def rungs(self) -> list[int]:
        """Each mask's index among those of `ladder`."""
        return ladder_gammas(self._gammas, self._problem)[1].tolist()

    def __len__(self) -> int:
        return len(self._gammas)

    def __repr__(self) -> str:
        return f"<Proposals: {len(self)} masks of shape {self.shape}, by {self.model}>"

    def ladder(
        self, executor: Executor | None = None, cancel: CancelToken | None = None
    ) -> "Proposals":
        """63 nested masks of the same energy, from tighter to looser, with these among them."""
        gammas, rungs = ladder_gammas(self._gammas, self._problem)
        problem, team = self._problem, ThreadTeam(executor, cancel=cancel)
        cells = _cut(problem, gammas, self._method, team)
        pixels = full_size(problem, cells, gammas, self._pyramid, team, fit_outlines=False)
        region, levels = _trimmed(*pixels, gammas)
        both = union(region, self.region) or region
        cards, steps = (
            _widened(*part, both)
            for part in ((self.region, self.levels, len(self)), (region, levels, len(gammas)))
        )
        # These masks' outlines are already fitted to the pixels. The new ones fall between them.
        lowest = np.array([0, *(rungs + 1)], np.uint8)[cards]
        highest = np.array([*rungs, len(gammas)], np.uint8)[cards]
        return replace(self, region=both, levels=steps.clip(lowest, highest), _gammas=gammas)


def propose(
    problem: PromptEnergy,
    diversity: Diversity,
    pyramid: Pyramid,
    model: str,
    executor: Executor | None,
    cancel: CancelToken | None,
) -> Proposals:
    """Cut the problem, with a λ that makes the proposals differ unless one is given."""
    team, unit = ThreadTeam(executor, cancel=cancel), unit_gammas(diversity, problem)

    @cache
    def cells(lam: float) -> np.ndarray:
        return _cut(problem, lam * unit, diversity.method, team)

    lam = lam_for(diversity, problem, unit, cells)
    gammas = lam * unit
    pixels = full_size(problem, cells(lam), gammas, pyramid, team, fit_outlines=True)
    return Proposals(
        *_trimmed(*pixels, gammas), lam, model, gammas, problem, pyramid, diversity.method
    )


def _cut(problem: PromptEnergy, gammas: np.ndarray, method: str, team: ThreadTeam) -> np.ndarray:
    """Return the level map of the problem's cells."""

    def solve(energy: Energy, weights: np.ndarray) -> np.ndarray:
        return solve_gammas(energy, Gammas(gammas[:, None], weights.ravel()), method, team)

    fixed, m = problem.fixed, len(gammas)
    if fixed is None:
        return problem.cells(solve(problem.energy, problem.weights))
    # A correction leaves most cells fixed. Only those beside a free one have a say.
    levels = (fixed < 0) * np.uint8(m)
    if free := box_of(fixed, 0, 0):
        x0, y0, x1, y1 = grow(free, 1, 1, fixed.shape)
        window = np.s_[y0:y1, x0:x1]
        energy = potts_window(problem.energy, *window)
        levels[window] = solve(energy, problem.weights[window])
    return levels


def _trimmed(region: Region, levels: np.ndarray, gammas: np.ndarray) -> tuple[Region, np.ndarray]:
    """The part of a level map that holds any mask."""
    x0, y0, x1, y1 = taken = box_of(levels, 0, len(gammas) - 1) or (0, 0, 1, 1)
    left, top = region[:2]
    return (left + x0, top + y0, left + x1, top + y1), np.ascontiguousarray(crop(levels, taken))


def _widened(region: Region, levels: np.ndarray, m: int, outer: Region) -> np.ndarray:
    left, top, right, bottom = relative(region, outer)
    margins = (top, outer[3] - outer[1] - bottom), (left, outer[2] - outer[0] - right)
    return np.pad(levels, margins, constant_values=m)


class _Masks(Sequence[np.ndarray]):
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
        np.less_equal(self._proposals.levels, level, out=crop(mask, self._proposals.region))
        return mask
