"""What a network can do: embed a photo, segment it from a prompt, detect or track objects.

`divseg --help` and the start of the window import every model's class. So this module and each
`model.py` import numpy, numba, onnxruntime and the networks only inside methods.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeVar

from divseg_engine.core.tasks import CancelToken
from divseg_engine.models.weights import Weights

if TYPE_CHECKING:
    import numpy as np

    from divseg_engine.core.regions import Region, Shape
    from divseg_engine.imaging.masks.mask import Mask
    from divseg_engine.imaging.views import Pyramid
    from divseg_engine.models.mask_candidates import MaskCandidate
    from divseg_engine.models.prediction import Prediction
    from divseg_engine.models.prompt import Point, Prompt

Features = TypeVar("Features")


class Descriptors(NamedTuple):
    """Dense features that can be compared between photos, for few-shot learning.

    Each is a (rows, columns, channels) grid that spans the whole photo.
    """

    # Semantic features of unit length.
    patches: np.ndarray | None = None
    # Features of higher resolution, which locate outlines.
    details: tuple[np.ndarray, ...] = ()
    # The channels of `patches` that depend least on colour and texture.
    semantic_channels: slice = slice(None)
    # Features that tell where in its object a cell lies, which separates objects that touch.
    layout: tuple[np.ndarray, ...] = ()


class Embedder(ABC, Generic[Features]):
    """Computes the features of a photo. It has no state, so all photos and threads share it."""

    # The pretrained files that must be on this machine.
    needs: tuple[Weights, ...] = ()

    @abstractmethod
    def prepare(
        self, photo: Pyramid, files: Mapping[Weights, Path], cancel: CancelToken | None
    ) -> Features:
        """Return the photo's features. `files` has a verified file for each of `needs`."""

    def describe(self, features: Features) -> Descriptors:
        """Return the features that few-shot learning can use. By default there are none."""
        return Descriptors()


class Model(Embedder[Features]):
    """Segments one object from a prompt and the photo's features."""

    name: str
    # Whether the Potts terms join 8 neighbours instead of 4: rounder outlines, but a slower cut.
    has_diagonals = True

    @abstractmethod
    def predict(
        self, photo: Pyramid, features: Features, prompt: Prompt, cancel: CancelToken | None
    ) -> Prediction:
        """Return the prediction for a prompt whose `extent` is not None."""

    # Few-shot learning uses the two methods below. A model may override them to do better.

    def predict_with_candidates(
        self, photo: Pyramid, features: Features, prompt: Prompt, cancel: CancelToken | None
    ) -> tuple[Prediction, list[MaskCandidate]]:
        """Return the prediction and the scored masks that the prompt may mean.

        The first candidate is the prediction's default mask.
        """
        from divseg_engine.models.prediction import candidates_from_spread

        prediction = self.predict(photo, features, prompt, cancel)
        return prediction, candidates_from_spread(prediction)

    def click_candidates(
        self,
        photo: Pyramid,
        features: Features,
        point: Point,
        box: Region | None,
        near: Region | None,
    ) -> list[MaskCandidate]:
        """Return scored masks for a click and an optional box, by the model's fastest method.

        `near` is about the object's box. If it is given, much larger masks may be left out.
        """
        from divseg_engine.models.prompt import click_prompt

        shape = photo.photo.shape[0], photo.photo.shape[1]
        prompt = click_prompt(shape, point, box)
        return self.predict_with_candidates(photo, features, prompt, None)[1]


@dataclass(frozen=True, eq=False)
class Detection:
    """An object that a detector has found, in the photo's pixels."""

    name: str  # of its class
    score: float  # from 0 to 1
    box: Region
    # The coarse mask, if the detector has one.
    mask: Mask | None = None


class Detector(ABC):
    """Finds the objects of the classes that it was trained on, without a prompt."""

    # The names of its classes, by their numbers.
    names: Mapping[int, str]
    # A detection with at least this score becomes a draft. Each kind of network has its own scale.
    min_score: float
    # A text that changes whenever the detections would.
    stamp: str

    @abstractmethod
    def detect(
        self,
        photo: np.ndarray,
        min_score: float,
        names: Collection[str] | None = None,
        cancel: CancelToken | None = None,
    ) -> list[Detection]:
        """Return the detections of these classes, or of all, in an RGB photo, the best first."""

    def numbers_of(self, names: Collection[str] | None) -> list[int]:
        return [number for number, name in self.names.items() if names is None or name in names]


@dataclass(frozen=True, eq=False)
class TrackerFrame:
    """One frame of a sequence, with the masks that are already known on it."""

    photo: Pyramid
    time: int  # in frames, increasing in the direction of tracking
    # The known masks of tracked objects, by track number.
    given: Mapping[int, Mask]
    # The pixels that belong to other objects, and so to none of the sought ones.
    taken: Mask

    @property
    def shape(self) -> Shape:
        return self.taken.shape


@dataclass(frozen=True, eq=False)
class TrackPrediction:
    """A tracker's prediction for one object on one frame."""

    prediction: Prediction
    score: float  # from 0 to 1


class Tracker(ABC):
    """Tracks objects through frames of one size, in one direction. It is not thread-safe.

    Call `predict` and then `update` for each frame. Objects are identified by their track numbers.
    The memory per object is bounded, whatever the number of frames.
    """

    # The name and version. Drafts from a tracker of another name are computed again.
    name: str

    @abstractmethod
    def predict(
        self, frame: TrackerFrame, sought: Collection[int], cancel: CancelToken | None
    ) -> dict[int, TrackPrediction]:
        """Return predictions for the `sought` objects that are visible.

        Each of them must have been passed to `update` before.
        """

    @abstractmethod
    def update(
        self, masks: Mapping[int, Mask], accepted: Collection[int], cancel: CancelToken | None
    ) -> None:
        """Store the final masks of the frame that `predict` saw last.

        No mask is empty: occluded objects are left out. A person has confirmed the `accepted` ones,
        which include each object's first mask.
        """

    @abstractmethod
    def forget(self, track: int) -> None:
        """Drop the state of an object, if there is any."""
