"""Inference of the basic model: zoom in with the shape network, then refine the outline."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import cv2
import numpy as np

from divseg_engine.core.regions import area
from divseg_engine.core.tasks import CancelToken, check_cancelled, run_all
from divseg_engine.imaging.masks.overlap import box_iou
from divseg_engine.imaging.views import Pyramid, View
from divseg_engine.models.basic.cues import PromptMaps, shape_cues
from divseg_engine.models.basic.islands import suppress_islands
from divseg_engine.models.basic.outline import outline_cues
from divseg_engine.models.basic.parts import add_part_candidates
from divseg_engine.models.basic.zoom import SIDE, first_view, is_cut_off, next_view, possible_region
from divseg_engine.models.prediction import Prediction, outline_view
from divseg_engine.models.prompt import Prompt
from divseg_engine.models.runtime import run_network

# Returns the (2, H, W) logit and logit spread of a view, from its prompt maps and its cues.
ShapeNetworkCall = Callable[[View, PromptMaps, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class BasicParameters:
    """The tuned numbers for the passes of the shape network and the outline network.

    Where no reason is given, the value was chosen on the `coco-dev` benchmark set.
    """

    # The fewest passes of the shape network.
    min_passes: int = 2
    # Enough passes to zoom from a whole 200-megapixel photo to a few pixels.
    max_passes: int = 6
    # The IoU of one view with the next at which another pass gains little.
    converged_iou: float = 0.6
    # The most cells on which the outline is refined.
    outline_cells: int = 256 * 256
    # The same for the basic model itself, whose outlines gain nothing from more.
    basic_outline_cells: int = 208 * 208
    # The share of the outline network's change that is applied, since it sees little context.
    outline_weight: float = 0.6


_PARAMS = BasicParameters()


def infer(pyramid: Pyramid, prompt: Prompt, cancel: CancelToken | None) -> Prediction:
    coarse_prediction = zoom_in(pyramid, prompt, run_basic, cancel=cancel)
    return add_part_candidates(
        pyramid,
        prompt,
        refine_prediction(pyramid, prompt, coarse_prediction, cancel, _PARAMS.basic_outline_cells),
    )


def run_basic(view: View, marks: PromptMaps, cues: np.ndarray) -> np.ndarray:
    """Run the shape network, with flip augmentation on every pass but the first."""
    if marks.last_pass.any():
        return run_with_flip("basic", cues)
    return run_network("basic", cues[None])[0]


def refine_prediction(
    pyramid: Pyramid,
    prompt: Prompt,
    coarse_prediction: Prediction,
    cancel: CancelToken | None,
    max_cells: int = _PARAMS.outline_cells,
) -> Prediction:
    """Return the result of `zoom_in` without its islands. A first mask is also refined."""
    coarse = suppress_islands(coarse_prediction, prompt)
    if prompt.is_correction:
        return coarse  # The correction network refines the cells that change.
    check_cancelled(cancel)
    region = possible_region(prompt, coarse)
    cells = max_cells * area(region) / area(coarse.view.region)
    return refine_outline(pyramid, prompt, coarse.on(outline_view(region, max(cells, SIDE**2))))


def refine_outline(pyramid: Pyramid, prompt: Prompt, prediction: Prediction) -> Prediction:
    """Apply the outline network to a prediction that lies on an `outline_view`."""
    refined = run_network("outline", outline_cues(pyramid, prompt, prediction)[None])[0, 0]
    logit = prediction.logit + _PARAMS.outline_weight * (refined - prediction.logit)
    # The spread grows with the logit. Otherwise a sharper outline would make the proposals alike.
    growth = (np.abs(logit) + 1) / (np.abs(prediction.logit) + 1)
    return Prediction(prediction.view, logit, prediction.logit_spread * growth)


def run_with_flip(network: str, *inputs: np.ndarray) -> np.ndarray:
    """Return the mean output for the (C, H, W) inputs and for their mirror images."""

    def run(order: int) -> np.ndarray:
        batches = (planes[None] if order > 0 else _mirrored(planes)[None] for planes in inputs)
        return run_network(network, *batches)[0, ..., ::order]

    # The first task runs on this thread and starts earlier, so it is the longer one.
    mirrored, plain = run_all([partial(run, -1), partial(run, 1)])
    return (plain + mirrored) / 2


def _mirrored(planes: np.ndarray) -> np.ndarray:
    return cv2.flip(planes.reshape(-1, planes.shape[-1]), 1).reshape(planes.shape)


def zoom_in(
    pyramid: Pyramid,
    prompt: Prompt,
    run_shape_network: ShapeNetworkCall,
    min_passes: int = _PARAMS.min_passes,
    cancel: CancelToken | None = None,
) -> Prediction:
    """Run the shape network again and again, each time on a view around its last prediction.

    So a small object in a large photo gets a region of its own. It stops when the view hardly
    changes and no longer cuts the object off.
    """
    view, prediction = first_view(prompt), None
    for done in range(1, _PARAMS.max_passes + 1):
        check_cancelled(cancel)
        marks = PromptMaps.on(view, prompt, prediction)
        prediction = Prediction(
            view, *run_shape_network(view, marks, shape_cues(pyramid, prompt, view, marks))
        )
        view = next_view(prompt, prediction)
        settled = box_iou(view.region, prediction.view.region) > _PARAMS.converged_iou
        if done >= min_passes and settled and not is_cut_off(prompt, prediction):
            break
    assert prediction is not None
    return prediction
