"""The result of `Segmenter.partition`, and the nested proposals for one of its regions."""

from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from divseg_engine.core.errors import InputError
from divseg_engine.core.regions import crop, union
from divseg_engine.core.tasks import CancelToken, ThreadTeam
from divseg_engine.imaging.masks.label_maps import split_values
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.morphology import distance_to
from divseg_engine.imaging.masks.scribbles import ScribbleMasks
from divseg_engine.models.prediction import Prediction
from divseg_engine.models.prompt import Prompt
from divseg_engine.segment import arguments
from divseg_engine.segment.cuts import nested_cuts
from divseg_engine.segment.energy import pixel_problem
from divseg_engine.segment.options import DEFAULT_POWER, DEFAULT_PROPOSALS, Diversity
from divseg_engine.segment.partitioning.problem import CellGraph, cell_labels, painted
from divseg_engine.segment.partitioning.prompt import RegionMasks, RegionPrompt
from divseg_engine.segment.proposals import Proposals, full_size_proposals


@dataclass(frozen=True)
class RegionProposalParameters:
    """How far a region's proposals reach. The values were set by hand."""

    # The outer proposals add about this to the region's score, or take it away.
    logit_spread: float = 4.0
    # A region's score is at least this much above the others' inside it, and below them outside.
    min_margin: float = 0.5
    # After a correction they differ only this near to it, as a share of the view's longer side.
    reach: float = 0.12


_PARAMS = RegionProposalParameters()


class CellSolution(NamedTuple):
    """A partition at the working size."""

    graph: CellGraph
    scores: np.ndarray  # (L, H, W)
    labels: np.ndarray  # (H, W) indices into the regions' values
    # The (H, W) cells that a correction has changed, or None if there was no previous map.
    changed: np.ndarray | None


@dataclass(frozen=True, eq=False, repr=False)
class Partition:
    """A label map with no gap and no overlap.

    It minimises one energy over all regions by α-expansion, on a grid of up to 65,536 cells. The
    step from there to the photo's pixels is a fit and no cut.

    Attributes
    ----------
    labels : uint8 array of shape (H, W)
        Each pixel has one of the regions' values. It is 0 only outside `within`.
    values : list of int
        The regions' values, in rising order.
    model : str
        The model that built the energy.
    """

    labels: np.ndarray
    model: str
    _prompt: RegionPrompt
    _solution: CellSolution
    # By value, what `second_choices` has returned.
    _second_choices: dict[int, RegionMasks] = field(default_factory=dict)

    @property
    def values(self) -> list[int]:
        return list(self._prompt.values)

    @cached_property
    def runs(self) -> RegionMasks:
        """The run-length mask of each region that has any pixel."""
        return {value: mask for value, mask in split_values(self.labels) if value}

    def __repr__(self) -> str:
        return f"<Partition: {len(self.values)} regions of shape {self.labels.shape}>"

    def proposals(
        self,
        value: int,
        m: int = DEFAULT_PROPOSALS,
        *,
        lam: float | None = None,
        spread: float = 1.0,
        measure: str = "hamming",
        power: float = DEFAULT_POWER,
        method: str = "bisect",
        executor: Executor | None = None,
        cancel: CancelToken | None = None,
    ) -> Proposals:
        """Find `m` nested masks of one region against its neighbours, from tight to loose.

        They are the joint optimum of the binary energy of this region against the best other one,
        clipped so that the default is the region itself. All strokes hold in each. The other
        arguments are those of `Segmenter.propose`.
        """
        diversity = arguments.checked_diversity(Diversity(m, measure, power, lam, spread, method))
        prompt, prediction = self._binary_problem(value)
        pyramid, team = self._solution.graph.pyramid, ThreadTeam(executor, cancel=cancel)
        cuts = nested_cuts(pixel_problem(pyramid, prompt, prediction), diversity, team)
        found = full_size_proposals(cuts, pyramid, self.model, team)
        own = self.runs.get(value)
        region = union(found.region, own.box if own else None) or found.region
        levels, inside = found._levels_in(region), crop(self.labels, region) == value
        np.minimum(levels, found.default, out=levels, where=inside)
        np.maximum(levels, found.default + 1, out=levels, where=~inside)
        return replace(found, region=region, levels=levels)

    def picked(self, value: int, mask: ArrayLike | Mask) -> "Partition":
        """Return the partition in which a region is `mask`, such as one of its proposals.

        The region takes its new pixels from its neighbours. The pixels that it gives up go to the
        regions that would have them without it. Strokes still hold.
        """
        shape = self._prompt.within.shape
        runs = self.runs_with(value, arguments.encoded_mask("mask", mask, shape))
        graph, scores, _, changed = self._solution
        cells = cell_labels(runs, self.values, graph.view).clip(0).astype(np.uint8)
        solution = CellSolution(graph, scores, cells, changed)
        return Partition(painted(runs, shape), self.model, self._prompt, solution)

    def runs_with(self, value: int, mask: Mask) -> RegionMasks:
        """Return the `runs` of `picked`. It is quick once `second_choices` has been called."""
        freed, nothing = self.second_choices(value), Mask(mask.shape)
        if not freed:
            return self.runs
        own, others = self._strokes_of(value)
        mask = (mask & self._prompt.within) - others | own
        masks = {v: (self.runs.get(v, nothing) | freed.get(v, nothing)) - mask for v in self.values}
        return {v: runs for v, runs in (masks | {value: mask}).items() if runs}

    def second_choices(self, value: int, cancel: CancelToken | None = None) -> RegionMasks:
        """Return by value the pixels of one region that each other one would get without it."""
        (graph, scores, cells, _), label = self._solution, self._label_of(value)
        if value not in self._second_choices and len(scores) > 1:
            labels = np.arange(len(scores))[:, None, None]
            allowed = ((cells == label) | (cells == labels)) & (labels != label)
            team = ThreadTeam(None, cancel=cancel)
            cells = graph.minimise(scores, allowed, team)
            parts = split_values(graph.pixels(np.array(self.values, np.uint8)[cells], team))
            own = self.runs.get(value, Mask(graph.within.shape))
            self._second_choices[value] = {other: mask & own for other, mask in parts if other}
        return self._second_choices.get(value, {})

    def _strokes_of(self, value: int) -> ScribbleMasks:
        """Return the strokes of one region, and those of all others."""
        strokes, shape = self._prompt.strokes, self._prompt.within.shape
        others = Mask.union((mask for key, mask in strokes.items() if key != value), shape)
        return ScribbleMasks(strokes.get(value, Mask(shape)), others)

    def _label_of(self, value: int) -> int:
        if not isinstance(value, int | np.integer) or value not in self.values:
            known = ", ".join(map(str, self.values))
            raise InputError(f"value must be one of the regions' values ({known}), not {value!r}")
        return self.values.index(value)

    def _binary_problem(self, value: int) -> tuple[Prompt, Prediction]:
        """Return the prompt and the prediction for one region against all others."""
        (graph, scores, cells, changed), label = self._solution, self._label_of(value)
        view, shape = graph.view, graph.within.shape
        own, sign = self.runs.get(value, Mask(shape)), np.where(cells == label, 1, -1)
        rival = np.delete(scores, label, 0).max(0, initial=-1e3)
        logit = sign * np.maximum(sign * (scores[label] - rival), _PARAMS.min_margin)
        weight = np.full(view.shape, len(scores) > 1, np.float32)
        if changed is not None and (stroked := changed & (cells == label)).any():
            weight *= (1 - distance_to(stroked) / (_PARAMS.reach * max(view.shape))).clip(0)
        free = view.mask_of(weight > 0, shape) & self._prompt.within
        fixed = ScribbleMasks(own - free, Mask.from_box(view.region, shape) - free - own)
        prompt = Prompt(shape, self._strokes_of(value), constraints=fixed)
        spread = _PARAMS.logit_spread * np.sqrt(weight)
        return prompt, Prediction(view, logit.astype(np.float32), spread)
