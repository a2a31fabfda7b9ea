"""The registry's entry for the `basic` model."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from divseg_engine.core.tasks import CancelToken
from divseg_engine.models.interfaces import Model
from divseg_engine.models.weights import Weights

if TYPE_CHECKING:
    from divseg_engine.imaging.views import Pyramid
    from divseg_engine.models.prediction import Prediction
    from divseg_engine.models.prompt import Prompt


class Basic(Model[None]):
    name = "basic"
    has_diagonals = False

    def prepare(
        self, photo: "Pyramid", files: Mapping[Weights, Path], cancel: CancelToken | None
    ) -> None:
        return None

    def predict(
        self, photo: "Pyramid", features: None, prompt: "Prompt", cancel: CancelToken | None
    ) -> "Prediction":
        from divseg_engine.models.basic.inference import infer

        return infer(photo, prompt, cancel)
