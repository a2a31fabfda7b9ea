"""The registry's entry for the `deep` model."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from divseg_engine.core.tasks import CancelToken
from divseg_engine.models.interfaces import Model
from divseg_engine.models.weights import Weights

if TYPE_CHECKING:
    from divseg_engine.imaging.views import Pyramid
    from divseg_engine.models.dinov2.patches import PatchFeatures
    from divseg_engine.models.interfaces import Descriptors
    from divseg_engine.models.prediction import Prediction
    from divseg_engine.models.prompt import Prompt

DINOV2 = Weights(
    "facebook/dinov2-small",
    revision="ed25f3a31f01632728cabb09d1542f84ab7b0056",
    sha256="ae1e99fcefd534ed978cdeb8326f08030c96e28b7a81ffcbc98a857c84d14be1",
    size=88_249_960,
)


class Deep(Model["PatchFeatures"]):
    name = "deep"
    needs = (DINOV2,)

    def prepare(
        self, photo: "Pyramid", files: Mapping[Weights, Path], cancel: CancelToken | None
    ) -> "PatchFeatures":
        from divseg_engine.models.dinov2.inference import patch_features_of

        return patch_features_of(photo, files[DINOV2], cancel)

    def predict(
        self,
        photo: "Pyramid",
        features: "PatchFeatures",
        prompt: "Prompt",
        cancel: CancelToken | None,
    ) -> "Prediction":
        from divseg_engine.models.dinov2.inference import infer

        return infer(photo, prompt, features, cancel)

    def describe(self, features: "PatchFeatures") -> "Descriptors":
        from divseg_engine.models.dinov2.patches import LAST_LAYER
        from divseg_engine.models.interfaces import Descriptors

        return Descriptors(features.tokens, (), LAST_LAYER)
