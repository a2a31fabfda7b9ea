"""The interface that every model has."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeVar

from divseg_engine.models.weights import Weights
from divseg_engine.tasks import CancelToken

if TYPE_CHECKING:
    import numpy as np

    from divseg_engine.images.views import Pyramid
    from divseg_engine.masks.mask import Mask
    from divseg_engine.models.mask_candidates import MaskCandidate
    from divseg_engine.models.prediction import Prediction
    from divseg_engine.models.prompt import Point, Prompt
    from divseg_engine.regions import Region, Shape

Features = TypeVar("Features")


class Descriptors(NamedTuple):
    """Grids of (rows, columns, features), each stretched over the whole photo."""

    # Vectors of unit length that say what kind of thing is there.
    patches: np.ndarray | None = None
    # Finer grids that say where it ends.
    details: tuple[np.ndarray, ...] = ()


class Model(ABC, Generic[Features]):
    """Turns a prompt into a prediction. It holds no state, so all photos and threads share it.

    `--help` and the window's start import every model's class. So a model imports numba,
    onnxruntime and its own networks inside its methods.
    """

    name: str
    # The pretrained files that must be on this machine.
    needs: tuple[Weights, ...] = ()
    # Whether Potts terms join 8 neighbours, not 4. Outlines are rounder, and the cut is slower.
    has_diagonals = True

    @abstractmethod
    def prepare(
        self, photo: Pyramid, files: Mapping[Weights, Path], cancel: CancelToken | None
    ) -> Features:
        """The work that is done once a photo. `files` has a checked file for each of `needs`."""

    @abstractmethod
    def predict(
        self, photo: Pyramid, features: Features, prompt: Prompt, cancel: CancelToken | None
    ) -> Prediction:
        """What the prompt means. It marks the object somewhere: its `extent` is not None."""

    # Learning from examples works with any model through the three methods below. A model
    # overrides them to do better.

    def describe(self, features: Features) -> Descriptors:

        return Descriptors()

    def predict_with_candidates(
        self, photo: Pyramid, features: Features, prompt: Prompt, cancel: CancelToken | None
    ) -> tuple[Prediction, list[MaskCandidate]]:
        """The prediction, and each thing that the prompt may mean, with the model's trust in it.

        The first of those is the prediction's own first choice.
        """
        from divseg_engine.models.mask_candidates import candidates_from_spread

        prediction = self.predict(photo, features, prompt, cancel)
        return prediction, candidates_from_spread(prediction)

    def click_candidates(
        self, photo: Pyramid, features: Features, point: Point, box: Region | None
    ) -> list[MaskCandidate]:
        """What may be meant by a point and a box, as quickly as the model can tell."""
        from divseg_engine.models.prompt import click_prompt

        shape = photo.photo.shape[0], photo.photo.shape[1]
        return self.predict_with_candidates(photo, features, click_prompt(shape, point, box), None)[
            1
        ]


@dataclass(frozen=True, eq=False)
class TrackerFrame:
    """A photo in a sequence, with what is already known about it."""

    photo: Pyramid
    time: int  # in frames, rising in the direction of travel
    # The masks that followed objects are known to have here.
    given: Mapping[int, Mask]
    # All that no sought object can be.
    taken: Mask

    @property
    def shape(self) -> Shape:
        return self.taken.shape


@dataclass(frozen=True, eq=False)
class TrackPrediction:
    """Where an object seems to be on a frame."""

    prediction: Prediction
    score: float  # from 0 to 1


class Tracker(ABC):
    """Follows objects through frames of one size, in one direction. For one thread.

    Each frame gets a `look`, and then a `learn`. Objects are known by their tracks' numbers. What
    it keeps of an object is bounded, however many frames it sees.
    """

    # Drafts that were made under another name are made again.
    name: str

    @abstractmethod
    def predict(
        self, frame: TrackerFrame, sought: Collection[int], cancel: CancelToken | None
    ) -> dict[int, TrackPrediction]:
        """Those of the `sought` objects that are in sight. Each has been learned before."""

    @abstractmethod
    def update(
        self, masks: Mapping[int, Mask], accepted: Collection[int], cancel: CancelToken | None
    ) -> None:
        """The masks that objects got on that frame. None is empty, and hidden ones are left out.

        A person vouches for the `accepted` ones, and each object's first mask is among those.
        """

    @abstractmethod
    def forget(self, track: int) -> None:
        """Drop all that is known of an object, if anything is."""
