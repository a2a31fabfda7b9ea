"""A request to the segmenter, and its result. These functions run on a worker."""

import time
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from divseg_engine.core.tasks import CancelToken, check_cancelled
from divseg_engine.project.labels.editor_prompt import EditorPrompt
from divseg_engine.segment.options import Diversity
from divseg_gui.document.precomputed_photo import PrecomputedPhoto
from divseg_gui.features.segment.nested_masks import NestedMasks

if TYPE_CHECKING:
    from divseg_engine.fewshot.examples import Examples
    from divseg_engine.jobs.region_strokes import StrokedRegion
    from divseg_engine.segment.proposals import Proposals

# The ladder's solve waits this long, so that the window can paint the proposals first.
_HEAD_START_SECONDS = 0.03


@dataclass(frozen=True, eq=False)
class ProbabilityMap:
    values: np.ndarray


@dataclass(frozen=True)
class SolveRequest:
    """Everything that the proposals depend on. Equal requests need no second solve."""

    prepared: PrecomputedPhoto
    prompt: EditorPrompt | None
    probability: ProbabilityMap | None
    diversity: Diversity
    # These two are only compared, so that changing either setting solves again.
    chosen_model: str
    uses_examples: bool
    # The examples at the time of the solve. A new example is no reason to solve again.
    like: "Examples | None" = field(default=None, compare=False)
    # If this is given, the proposals are for a region of a scene, and there is no prompt.
    region: "StrokedRegion | None" = None


@dataclass(frozen=True, eq=False)
class SolvedMasks:
    masks: NestedMasks
    default: int
    lam: float
    model: str
    seconds: float


@dataclass(frozen=True, eq=False)
class CachedSolve:
    """A result that the click preview computed, which a real click at that point can reuse."""

    request: SolveRequest
    model: str
    answer: SolvedMasks
    proposals: "Proposals"

    def answers(self, request: SolveRequest, model: str) -> bool:
        return (request, model) == (self.request, self.model) and request.like is self.request.like


def solve(
    request: SolveRequest, model: str, executor: Executor, cancel: CancelToken
) -> tuple[SolvedMasks, "Proposals"]:
    """Run the segmenter on a request. Return the masks, and the proposals for `solve_ladder`."""
    started = time.perf_counter()
    if request.region:
        proposals = request.region.proposals(request.diversity, executor, cancel)
    else:
        proposals = _object_proposals(request, model, executor, cancel)
    masks = _nested(proposals)
    masks.read_all()
    seconds = time.perf_counter() - started
    return SolvedMasks(masks, proposals.default, proposals.lam, proposals.model, seconds), proposals


def solve_ladder(proposals: "Proposals", executor: Executor, cancel: CancelToken) -> NestedMasks:
    """Return the finer series of nested masks that the slider moves through."""
    time.sleep(_HEAD_START_SECONDS)
    check_cancelled(cancel)
    return _nested(proposals.ladder(executor=executor, cancel=cancel))


def _object_proposals(
    request: SolveRequest, model: str, executor: Executor, cancel: CancelToken
) -> "Proposals":
    prompt = request.prompt
    return request.prepared.segmenter(model).propose(
        prompt.scribbles() if prompt else None,
        previous=prompt.previous if prompt else None,
        box=prompt.box if prompt else None,
        constraints=prompt.constraints() if prompt else None,
        probability=request.probability.values if request.probability else None,
        like=request.like,
        executor=executor,
        cancel=cancel,
        **vars(request.diversity),
    )


def _nested(proposals: "Proposals") -> NestedMasks:
    return NestedMasks(proposals.levels, proposals.region, proposals.shape, len(proposals))
