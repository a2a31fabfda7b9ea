"""The public entry point for one photo. It keeps the features and caches that requests share."""

import os
import threading
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from divseg_engine.core.errors import InputError
from divseg_engine.core.regions import whole
from divseg_engine.core.tasks import CancelToken, ThreadTeam, check_cancelled, run_all
from divseg_engine.diverse import solve
from divseg_engine.fewshot.examples import Examples, class_model_of
from divseg_engine.fewshot.exemplar_prompt import predict_with_examples
from divseg_engine.fewshot.heatmap import ClassHeatmap
from divseg_engine.fewshot.prepared_photo import PreparedPhoto
from divseg_engine.fewshot.search import search_areas
from divseg_engine.imaging.arrays import checked_photo
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.scribbles import ScribbleMasks
from divseg_engine.imaging.views import Pyramid, View
from divseg_engine.models import registry
from divseg_engine.models.prediction import OUTSIDE_LOGIT, Prediction
from divseg_engine.models.prompt import Prompt
from divseg_engine.segment import arguments
from divseg_engine.segment.cuts import nested_cuts
from divseg_engine.segment.energy import (
    LOGIT_SPREAD_UNIT,
    SegmentationProblem,
    pixel_problem,
    superpixel_problem,
)
from divseg_engine.segment.external import EXTERNAL_SMOOTHNESS, external_prediction
from divseg_engine.segment.finding import Found, find_objects
from divseg_engine.segment.gallery import gallery_prediction
from divseg_engine.segment.options import DEFAULT_POWER, DEFAULT_PROPOSALS, Diversity
from divseg_engine.segment.partitioning.partition import Partition
from divseg_engine.segment.partitioning.partitioner import Partitioner
from divseg_engine.segment.partitioning.prompt import checked_region_prompt
from divseg_engine.segment.proposals import Proposals, full_size_proposals, with_default
from divseg_engine.segment.refinement import is_better, redraw
from divseg_engine.segment.superpixels import Superpixels

# `find` needs the default mask, and a tighter and a looser one to measure their disagreement.
_FIND_DIVERSITY = Diversity(3, lam=LOGIT_SPREAD_UNIT / 2)


class Segmenter:
    """Proposes masks for objects in one photo. Several threads may share it.

    Parameters
    ----------
    photo : uint8 array of shape (H, W, 3)
        In RGB, as `load_image` gives it. It is not copied, and must not change.
    model : "auto", "basic", "deep", "full" or "superpixel"
        "auto" is the best of "full", "deep" and "basic" whose files are on this machine.
    model_folder : path, optional
        A copy of `facebook/dinov2-small`, of `facebook/sam2.1-hiera-tiny`, or a folder that holds
        both, to use in place of the download.

    Attributes
    ----------
    model : str
        The model in use, which is never "auto".

    Raises
    ------
    InputError
        If an argument cannot be used, or if a model is asked for and is absent.
    """

    def __init__(
        self,
        photo: ArrayLike,
        model: str = "auto",
        *,
        model_folder: str | os.PathLike[str] | None = None,
    ) -> None:
        self._photo = checked_photo(photo)
        self._shape = self._photo.shape[0], self._photo.shape[1]
        self._folder = folder = None if model_folder is None else Path(model_folder)
        self._choice = registry.resolve(model, folder)
        self._folders = registry.folders(self._choice, folder)
        self.model = self._choice.name
        self._preparing = threading.Lock()
        self._pyramid = Pyramid(self._photo)
        self._is_prepared = False
        self._prepared = PreparedPhoto(self._pyramid, self._choice.model, None)
        self._last_heatmap: ClassHeatmap | None = None
        self._last_prediction: tuple[Prompt, Prediction] | None = None
        self._superpixels: Superpixels | None = None
        self._partitioner: Partitioner | None = None

    def prepare(self, cancel: CancelToken | None = None) -> None:
        """Do the work that is needed once per photo. Otherwise the first request does it."""
        with self._preparing:
            check_cancelled(cancel)
            if self._is_prepared:
                return
            checks = [
                partial(w.checked, at or w.download_folder) for w, at in self._folders.items()
            ]
            files = dict(zip(self._folders, run_all(checks), strict=True))
            features = self._choice.model.prepare(self._pyramid, files, cancel)
            self._prepared = PreparedPhoto(self._pyramid, self._choice.model, features)
            if self._choice.on_superpixels:
                self._superpixels = Superpixels(self._pyramid)
            self._is_prepared = True

    @property
    def ready(self) -> bool:
        """Whether a request can start without waiting for `prepare`."""
        return self._is_prepared or not (self._choice.model.needs or self._choice.on_superpixels)

    def propose(
        self,
        scribbles: ArrayLike | ScribbleMasks | None = None,
        m: int = DEFAULT_PROPOSALS,
        previous: ArrayLike | Mask | None = None,
        *,
        box: ArrayLike | None = None,
        constraints: ArrayLike | ScribbleMasks | None = None,
        probability: ArrayLike | None = None,
        like: Examples | None = None,
        lam: float | None = None,
        spread: float = 1.0,
        measure: str = "hamming",
        power: float = DEFAULT_POWER,
        method: str = "bisect",
        executor: Executor | None = None,
        cancel: CancelToken | None = None,
    ) -> Proposals:
        """Find `m` nested masks of the object that the arguments point to.

        Any one of an object stroke, `box`, `previous` and `probability` is enough.

        The masks are the exact joint optimum of one energy, on a region around the object. If that
        region has over 420,000 pixels, they are exact on a coarser grid, and the last step, at the
        photo's own pixels, is a fit and no cut. The masks are nested in both cases.

        Parameters
        ----------
        scribbles : (H, W) array, optional
            0 unmarked, 1 object, 2 background. A marked pixel keeps its label in every mask.
        m : int
            The number of masks, from 1 to 16.
        previous : (H, W) bool array, optional
            The mask being refined. Strokes that contradict it change only the parts they touch.
        box : (x0, y0, x1, y1), optional
            Pixels around the object, end exclusive. Nothing outside it is taken, unless an
            object stroke lies there.
        constraints : (H, W) array, optional
            Hard constraints with the values of `scribbles`. They are no evidence about other
            pixels.
        probability : 2-D array, optional
            Another network's probability of the object, from 0 to 1, at any size with the
            photo's proportions. It takes the model's place. A map of both signs is read as logits.
        like : Examples, optional
            Without `previous`, the first proposal then has their class and extent. Strokes hold.
        lam : float, optional
            λ. By default it is chosen so that the masks differ visibly.
        spread : float
            A factor for the chosen λ.
        measure : "hamming", "power" or "linear"
        power : float
            The exponent of "power", from 1 to 8.
        method : "bisect" or "parallel"
            How the cuts are made. Both give the same masks. "parallel" is the paper's, and slower.
        executor : concurrent.futures.Executor, optional
            Threads to help with the cuts. By default the engine uses its own.
        cancel : CancelToken, optional

        Raises
        ------
        InputError
            If an argument cannot be used, or if nothing marks the object.
        Cancelled
            If `cancel` was cancelled.
        """
        diversity = arguments.checked_diversity(Diversity(m, measure, power, lam, spread, method))
        prompt = arguments.checked_prompt(self._shape, scribbles, previous, box, constraints)
        prediction = self._predict(prompt, probability, like, cancel)
        problem = self._build_energy(prompt, prediction, probability is not None, cancel)
        team = ThreadTeam(executor, cancel=cancel)
        cuts = nested_cuts(problem, diversity, team)
        model = self.model if probability is None else "probability"
        return full_size_proposals(cuts, self._pyramid, model, team)

    def partition(
        self,
        scribbles: ArrayLike | Mapping[int, Mask],
        previous: ArrayLike | Mapping[int, Mask] | None = None,
        *,
        within: ArrayLike | Mask | None = None,
        examples: ArrayLike | Mapping[int, Mask] | None = None,
        alike: bool = False,
        executor: Executor | None = None,
        cancel: CancelToken | None = None,
    ) -> Partition:
        """Divide the photo among several regions, so that each pixel has exactly one.

        Parameters
        ----------
        scribbles : (H, W) array
            0 is unmarked, and each other value, up to 255, marks one region. A marked pixel keeps
            its value.
        previous : (H, W) array, optional
            The map being corrected, with 0 where it has a gap. A stroke that contradicts it only
            wins pixels for its own region, and only next to it unless that region is new.
        within : (H, W) bool array, optional
            Only these pixels are divided. The others get 0, and strokes on them are ignored.
        examples : (H, W) array, optional
            Pixels that show how each region looks, and that may change. By default they are the
            regions of `previous` that have no stroke.
        alike : bool
            The regions look the same, as touching cells do. Nearness and edges then divide them.
        executor : concurrent.futures.Executor, optional
        cancel : CancelToken, optional

        Raises
        ------
        InputError
            If an argument cannot be used, or if nothing marks a region.
        Cancelled
            If `cancel` was cancelled.
        """
        prompt = checked_region_prompt(self._shape, scribbles, previous, within, examples, alike)
        if self._partitioner is None:
            self._partitioner = Partitioner(prepared_photo_of(self, cancel), self.model)
        return self._partitioner.solve(prompt, ThreadTeam(executor, cancel=cancel))

    def refine(
        self,
        mask: ArrayLike | Mask,
        m: int = DEFAULT_PROPOSALS,
        *,
        constraints: ArrayLike | ScribbleMasks | None = None,
        force: bool = False,
        executor: Executor | None = None,
        cancel: CancelToken | None = None,
    ) -> Proposals:
        """Find `m` nested masks of the object that a rough mask covers, with no stroke.

        If the mask is already right, or no better one is found, the default proposal is the mask.

        Parameters
        ----------
        mask : (H, W) bool array
        m, constraints, executor, cancel
            As for `propose`.
        force : bool
            Make the redrawn mask the default even if it does not seem better.

        Raises
        ------
        InputError
            If an argument cannot be used, or if the mask is empty.
        Cancelled
            If `cancel` was cancelled.
        """
        diversity = arguments.checked_diversity(Diversity(m))
        prompt = arguments.checked_prompt(self._shape, None, constraints=constraints)
        if not (given := arguments.encoded_mask("mask", mask, self._shape)):
            raise InputError("the mask is empty, so there is nothing to refine")
        prediction, score, _ = redraw(prepared_photo_of(self, cancel), given, cancel)
        team = ThreadTeam(executor, cancel=cancel)
        cuts = nested_cuts(self._build_energy(prompt, prediction, False, cancel), diversity, team)
        proposals = full_size_proposals(cuts, self._pyramid, self.model, team)
        if force or is_better(self._pyramid, given, Found.of(proposals, score).runs, score):
            return proposals
        objects, backgrounds = prompt.constraints
        return with_default(proposals, (given - backgrounds) | objects)

    def find(
        self,
        examples: Examples,
        *,
        taken: Iterable[ArrayLike | Mask] = (),
        cancel: CancelToken | None = None,
    ) -> list[Found]:
        """Find the objects that are like the examples, highest score first. There may be none.

        Parameters
        ----------
        examples : Examples
        taken : iterable of (H, W) bool arrays, optional
            Objects that are already known. No result overlaps them, or another result.
        cancel : CancelToken, optional

        Raises
        ------
        InputError
            If an argument cannot be used.
        Cancelled
            If `cancel` was cancelled.
        """
        masks = [arguments.encoded_mask("a taken mask", mask, self._shape) for mask in taken]
        return self._find([(examples, masks)], cancel)[0]

    def _find(
        self, classes: Sequence[tuple[Examples, list[Mask]]], cancel: CancelToken | None
    ) -> list[list[Found]]:
        """Return the objects of each class, given its examples and its taken masks."""
        heatmaps = [self._heatmap(examples, cancel) for examples, _ in classes]
        areas = iter(search_areas([heatmap for heatmap in heatmaps if heatmap]))

        def proposals_for(prediction: Prediction) -> Proposals:
            diagonals, team = self._choice.model.has_diagonals, ThreadTeam(None, cancel=cancel)
            prompt = Prompt(self._shape)
            problem = pixel_problem(self._pyramid, prompt, prediction, diagonals=diagonals)
            cuts = nested_cuts(problem, _FIND_DIVERSITY, team)
            return full_size_proposals(cuts, self._pyramid, self.model, team)

        found = []
        for _, taken in classes:
            heatmap = heatmaps.pop(0)  # This frees each one's logits after its search.
            found.append(
                find_objects(heatmap, next(areas), taken, proposals_for, cancel) if heatmap else []
            )
        return found

    def _heatmap(self, examples: Examples, cancel: CancelToken | None) -> ClassHeatmap | None:
        """Return the heatmap of the examples' class, or None if they give no class model."""
        _check_examples(examples)

        def prepared(photo: np.ndarray) -> PreparedPhoto:
            return prepared_photo_of(
                Segmenter(photo, self.model, model_folder=self._folder), cancel
            )

        class_model = class_model_of(examples, self._choice.model.name, prepared, cancel)
        if class_model is None:
            return None
        heatmap = self._last_heatmap
        if heatmap is None or heatmap.class_model is not class_model:
            heatmap = self._last_heatmap = ClassHeatmap(
                prepared_photo_of(self, cancel), class_model
            )
        return heatmap

    def _predict(
        self,
        prompt: Prompt,
        probability: ArrayLike | None = None,
        like: Examples | None = None,
        cancel: CancelToken | None = None,
    ) -> Prediction:
        """Return the prediction of the probability map, else of the examples, else of the model."""
        if probability is not None:
            checked = arguments.checked_probability(probability, self._shape)
            return external_prediction(self._pyramid, prompt, checked)
        if prompt.extent is None:
            raise InputError("nothing marks the object: draw an object stroke or a box")
        # Examples choose the first mask. Correcting it takes fewer clicks without them.
        if like is not None:
            _check_examples(like)
            if prompt.previous is None and (heatmap := self._heatmap(like, cancel)):
                return predict_with_examples(heatmap, prompt, cancel)
        features = prepared_photo_of(self, cancel).features
        # A request that changes only the diversity does not run the networks again.
        last = self._last_prediction
        if last is None or last[0] != prompt:
            prediction = self._choice.model.predict(self._pyramid, features, prompt, cancel)
            last = self._last_prediction = prompt, prediction
        return last[1]

    def _build_energy(
        self, prompt: Prompt, prediction: Prediction, is_external: bool, cancel: CancelToken | None
    ) -> SegmentationProblem:
        # A probability map and the paper's superpixels keep their own level sets as proposals.
        is_plain = is_external or self._choice.on_superpixels
        if prompt.previous is not None or (prompt.extent is not None and not is_plain):
            prediction = gallery_prediction(self._pyramid, prompt, prediction)
        if self._choice.on_superpixels:
            self.prepare(cancel)
            assert self._superpixels is not None
            return superpixel_problem(self._superpixels, prompt, prediction)
        if is_external:
            return pixel_problem(self._pyramid, prompt, prediction, EXTERNAL_SMOOTHNESS)
        return pixel_problem(
            self._pyramid, prompt, prediction, diagonals=self._choice.model.has_diagonals
        )


# The functions below give jobs, training and benchmarks what is no part of the public class.


def _check_examples(examples: object) -> None:
    if not isinstance(examples, Examples):
        raise InputError(f"the examples must be an Examples, not {type(examples).__name__}")


def prepared_photo_of(segmenter: Segmenter, cancel: CancelToken | None = None) -> PreparedPhoto:
    """Return the segmenter's photo with its model's features, computing those if necessary."""
    segmenter.prepare(cancel)
    return segmenter._prepared


def find_classes(
    segmenter: Segmenter, classes: Sequence[tuple[Examples, list[Mask]]], cancel: CancelToken | None
) -> list[list[Found]]:
    """Return what `find` gives for each class. A place is searched only for its likeliest few."""
    return segmenter._find(classes, cancel)


def heatmap_of(segmenter: Segmenter, examples: Examples) -> ClassHeatmap | None:
    return segmenter._heatmap(examples, None)


def stroke_problem(
    segmenter: Segmenter, scribbles: ArrayLike | None, probability: ArrayLike | None = None
) -> SegmentationProblem:
    """Return the energy and the diversity weights that `propose` would solve."""
    prompt = arguments.checked_prompt(segmenter._shape, scribbles)
    prediction = segmenter._predict(prompt, probability)
    return segmenter._build_energy(prompt, prediction, probability is not None, None)


def stroke_probability(segmenter: Segmenter, scribbles: ArrayLike) -> np.ndarray:
    """Return the model's probability that each pixel is object, as a float32 (H, W) array."""
    shape = segmenter._shape
    prediction = segmenter._predict(arguments.checked_prompt(shape, scribbles))
    logit = View(whole(shape), shape).resample(prediction.logit, prediction.view, OUTSIDE_LOGIT)
    return (1 + np.tanh(logit / 2)) / 2


def warm_up() -> None:
    """Compile or load the kernels and the basic networks, so that no stroke waits for them."""
    solve.warm_up()
    # The square is large enough to need the kernels of the fit at full size too.
    photo = np.zeros((700, 700, 3), np.uint8)
    photo[30:-30, 30:-30] = 255
    square, segmenter = photo[..., 0] > 0, Segmenter(photo, registry.lightest().name)
    segmenter.propose(square, previous=square, box=(10, 10, 690, 690))
    segmenter.partition(np.pad([[1, 0, 0, 0, 2]], ((350, 349), (27, 668))))
