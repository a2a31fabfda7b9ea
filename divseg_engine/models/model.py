"""The interface that every model has."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Generic, TypeVar

from divseg_engine.models.weights import Weights
from divseg_engine.tasks import CancelToken

if TYPE_CHECKING:
    from divseg_engine.images.views import Pyramid
    from divseg_engine.models.belief import Belief
    from divseg_engine.models.descriptors import Descriptors
    from divseg_engine.models.pointing import Point
    from divseg_engine.models.prompt import Prompt
    from divseg_engine.models.readings import Reading
    from divseg_engine.regions import Region

Features = TypeVar("Features")


class Model(ABC, Generic[Features]):
    """Turns a prompt into a belief. It holds no state, so one object serves all photos and threads.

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
        self, photo: "Pyramid", files: Mapping[Weights, Path], cancel: CancelToken | None
    ) -> Features:
        """The work that is done once a photo. `files` has a checked file for each of `needs`."""

    @abstractmethod
    def believe(
        self, photo: "Pyramid", features: Features, prompt: "Prompt", cancel: CancelToken | None
    ) -> "Belief":
        """What the prompt means. It marks the object somewhere: its `extent` is not None."""

    # Learning from examples works with any model through the three methods below. A model
    # overrides them to do better.

    def describe(self, features: Features) -> "Descriptors":
        from divseg_engine.models.descriptors import Descriptors

        return Descriptors()

    def interpret(
        self, photo: "Pyramid", features: Features, prompt: "Prompt", cancel: CancelToken | None
    ) -> tuple["Belief", list["Reading"]]:
        """The belief, and each thing that the prompt may mean, with the model's trust in it.

        The first of those is the belief's own first choice.
        """
        from divseg_engine.models.pointing import readings_of

        belief = self.believe(photo, features, prompt, cancel)
        return belief, readings_of(belief)

    def outlines(
        self, photo: "Pyramid", features: Features, point: "Point", box: "Region | None"
    ) -> list["Reading"]:
        """What may be meant by a point and a box, as quickly as the model can tell."""
        from divseg_engine.models.pointing import prompt_at

        shape = photo.photo.shape[0], photo.photo.shape[1]
        return self.interpret(photo, features, prompt_at(shape, point, box), None)[1]
