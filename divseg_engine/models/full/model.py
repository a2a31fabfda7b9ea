"""The registry's entry for the `full` model."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from divseg_engine.core.tasks import CancelToken, run_all
from divseg_engine.models.dinov2.model import DINOV2, Deep
from divseg_engine.models.interfaces import Model
from divseg_engine.models.sam.weights import SAM
from divseg_engine.models.weights import Weights

if TYPE_CHECKING:
    from divseg_engine.core.regions import Region
    from divseg_engine.imaging.views import Pyramid
    from divseg_engine.models.full.candidates import PhotoFeatures
    from divseg_engine.models.interfaces import Descriptors
    from divseg_engine.models.mask_candidates import MaskCandidate
    from divseg_engine.models.prediction import Prediction
    from divseg_engine.models.prompt import Point, Prompt


class Full(Model["PhotoFeatures"]):
    name = "full"
    needs = (DINOV2, SAM)

    def prepare(
        self, photo: "Pyramid", files: Mapping[Weights, Path], cancel: CancelToken | None
    ) -> "PhotoFeatures":
        from divseg_engine.models.full.candidates import PhotoFeatures
        from divseg_engine.models.sam.decoder import Decoder
        from divseg_engine.models.sam.encoder import embedding_of

        # Side by side, each encoder uses the cores that the other leaves idle between its layers.
        encoders: list[partial[Any]] = [
            partial(embedding_of, photo.overview, files[SAM], cancel),
            partial(Deep().prepare, photo, files, cancel),
        ]
        with ThreadPoolExecutor(1, thread_name_prefix="divseg-encoder") as executor:
            embedding, patches = run_all(encoders, executor)
        return PhotoFeatures(patches, Decoder(embedding, files[SAM]), embedding)

    def predict(
        self,
        photo: "Pyramid",
        features: "PhotoFeatures",
        prompt: "Prompt",
        cancel: CancelToken | None,
    ) -> "Prediction":
        return self.predict_with_candidates(photo, features, prompt, cancel)[0]

    def predict_with_candidates(
        self,
        photo: "Pyramid",
        features: "PhotoFeatures",
        prompt: "Prompt",
        cancel: CancelToken | None,
    ) -> tuple["Prediction", list["MaskCandidate"]]:
        from divseg_engine.models.full.inference import infer

        return infer(photo, prompt, features, cancel)

    def describe(self, features: "PhotoFeatures") -> "Descriptors":
        from divseg_engine.models.full.descriptors import descriptors_of

        return descriptors_of(features)

    def click_candidates(
        self,
        photo: "Pyramid",
        features: "PhotoFeatures",
        point: "Point",
        box: "Region | None",
        near: "Region | None",
    ) -> list["MaskCandidate"]:
        from divseg_engine.models.full.clicks import sam_click_candidates

        return sam_click_candidates(features, point, box, near)
