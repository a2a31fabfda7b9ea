"""Ranks the candidates with a small network, which predicts how well each fits what is meant."""

from typing import NamedTuple

import numpy as np

from divseg_engine.imaging.masks.overlap import box_iou
from divseg_engine.imaging.views import Pyramid
from divseg_engine.models.dinov2.patches import PatchFeatures
from divseg_engine.models.full.ranking_features import ranking_features
from divseg_engine.models.mask_candidates import MaskCandidate
from divseg_engine.models.prompt import Prompt
from divseg_engine.models.runtime import run_network


class Ranking(NamedTuple):
    # Each candidate's expected IoU with the mask that is meant, and its probability of being that.
    expected_ious: np.ndarray
    probabilities: np.ndarray
    # The IoU of each pair of candidates.
    iou_matrix: np.ndarray

    @property
    def first(self) -> int:
        """The candidate with the highest expected IoU, by the mean of both estimates of it."""
        return int((self.expected_ious + self.iou_matrix @ self.probabilities).argmax())


def rank(
    pyramid: Pyramid, patches: PatchFeatures, prompt: Prompt, candidates: list[MaskCandidate]
) -> Ranking:
    features, iou_matrix = ranking_features(pyramid, patches, prompt, candidates)
    expected_ious, probabilities = run_network("ranking", features)
    if (box := prompt.limiting_box) is not None:
        # A box is drawn tightly, so each estimate is weighted by the IoU of the mask's own box
        # with it. The small constant keeps the sum of the weights above zero.
        spans = np.array([box_iou(x.region, box) if x.region else 0 for x in candidates]) + 1e-6
        expected_ious = expected_ious * spans
        probabilities = probabilities * spans / (probabilities @ spans)
    return Ranking(expected_ious, probabilities, iou_matrix)
