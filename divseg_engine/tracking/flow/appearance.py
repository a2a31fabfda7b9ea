"""Predicts an object's mask from its templates, by optical flow and local colour histograms."""

from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from divseg_engine.imaging.masks.morphology import distance_to
from divseg_engine.imaging.views import View, resize
from divseg_engine.tracking.flow.template import PlacedTemplate, kmeans_centres, squared_distances
from divseg_engine.tracking.optical_flow import FlowWarp, scaled_lab


@dataclass(frozen=True)
class AppearanceParameters:
    """The tuned numbers for comparing a frame with a template.

    Where no reason is given, the value was chosen on the benchmark clips.
    """

    # Cells are grouped into this many clusters by colour and texture.
    clusters: int = 32
    # The side of a block of cells that share a histogram of the clusters.
    block_side: int = 4
    # The histograms are smoothed over this many blocks,
    near_sigma: float = 1.5
    # and again over this many.
    far_sigma: float = 5.0
    # The share that the object's histogram gives a cluster that it does not hold.
    object_prior: float = 6e-4
    # The same for the background's histogram.
    background_prior: float = 1e-3
    # An older template with this similarity gets its full weight.
    full_weight_similarity: float = 0.6
    # Distances from the outline are clipped to this many cells.
    max_distance: int = 64


_PARAMS = AppearanceParameters()


class _TemplateFeatures(NamedTuple):
    """The (H, W) features that one template gives."""

    # The confidence that the flow leads back into the object, and into the background.
    object_votes: np.ndarray
    background_votes: np.ndarray
    # The signed distance from the warped outline, negative outside, and the same from -1 to 1.
    depth: np.ndarray
    soft_sign: np.ndarray
    # The log odds that cells of the same cluster were object: nearby, and in a wider area.
    near: np.ndarray
    far: np.ndarray


class AppearanceModel:
    """A view of the current frame, clustered by colour and texture to compare with templates."""

    def __init__(self, view: View, rgb: np.ndarray) -> None:
        self._view, self._rgb = view, rgb
        features = _features(rgb)
        self._clusters = kmeans_centres(features.reshape(-1, features.shape[-1]), _PARAMS.clusters)
        self._now = self._memberships(features, floor=1e-12)
        self._pooled = view.shape[0] // _PARAMS.block_side, view.shape[1] // _PARAMS.block_side

    def logit(
        self, latest: PlacedTemplate, older: PlacedTemplate, vote: np.ndarray | None
    ) -> np.ndarray:
        """Return the (H, W) object logits.

        `vote` is the thumbnail's, if the last frame showed the object. The weights are those of a
        logistic regression, rounded. The latest template mostly excludes cells. The older one,
        which has not drifted into the background, includes them.
        """
        new = self._evidence(latest)
        old = new if older is latest else self._evidence(older)
        vote = new.object_votes - new.background_votes if vote is None else vote
        older_weight = float(np.clip(older.similarity / _PARAMS.full_weight_similarity, 0, 1))
        outside = np.minimum(
            np.maximum(new.depth, old.depth - _PARAMS.max_distance * (1 - older_weight)), 0
        )
        by_thumbnail = 0.3 * vote.clip(min=0) + 2 * vote.clip(max=0)
        by_new = (
            0.75 * new.object_votes
            - 0.15 * new.background_votes
            + 0.4 * new.soft_sign
            + 0.35 * new.near
        )
        by_old = (
            1.9 * old.object_votes
            - 1.55 * old.background_votes
            + old.soft_sign
            + 0.3 * (old.near + old.far + 1)
        )
        return by_thumbnail + by_new + older_weight * by_old + 0.06 * outside + 0.25

    def _evidence(self, placed: PlacedTemplate) -> _TemplateFeatures:
        view, template = self._view, placed.template
        rgb, inside = placed.on(view, template.rgb), placed.on(view, template.inside, 0)
        known = placed.on(view, np.ones_like(template.inside), 0)
        warp = FlowWarp(self._rgb, rgb)
        warped, confidence = warp.apply(inside), warp.confidence * warp.apply(known)
        depth = distance_to(warped <= 0.5).clip(max=_PARAMS.max_distance)
        depth -= distance_to(warped > 0.5).clip(max=_PARAMS.max_distance)
        near, far = self._log_odds(self._memberships(_features(rgb)), inside, known - inside)
        return _TemplateFeatures(
            warped * confidence, (1 - warped) * confidence, depth, np.tanh(depth / 4), near, far
        )

    def _log_odds(
        self, then: np.ndarray, inside: np.ndarray, outside: np.ndarray
    ) -> list[np.ndarray]:
        # Cells far outside the object count as background on this frame too, since they may be new.
        beyond = np.clip(distance_to(inside > 0.5) / 10 - 0.8, 0, 1)
        objects = resize(then * inside[..., None], self._pooled)
        others = resize(then * outside[..., None] + self._now * beyond[..., None], self._pooled)
        anywhere = 0.1 * others.mean((0, 1)) + _PARAMS.background_prior
        odds = []
        for sigma in (_PARAMS.near_sigma, _PARAMS.far_sigma):
            in_object, in_background = (
                cv2.GaussianBlur(side, (0, 0), sigma) for side in (objects, others)
            )
            ratio = np.log((in_object + _PARAMS.object_prior) / (in_background + anywhere))
            odds.append(np.einsum("hwk,hwk->hw", resize(ratio, self._view.shape), self._now))
        return odds

    def _memberships(self, features: np.ndarray, floor: float = 1e-3) -> np.ndarray:
        """Return (H, W, clusters) soft assignments, which fade for affinities below `floor`."""
        affinity = np.exp(-2 * squared_distances(features, self._clusters).clip(max=12))
        total = affinity @ np.ones(_PARAMS.clusters, np.float32) + np.float32(floor)
        return affinity / total[..., None]


def _features(rgb: np.ndarray) -> np.ndarray:
    """Return (H, W, 7): each cell's colour, the local mean colour and the local contrast."""
    colours = scaled_lab(rgb)
    around = cv2.GaussianBlur(colours, (0, 0), 2)
    roughness = cv2.GaussianBlur(np.abs(colours[..., 0] - around[..., 0]), (0, 0), 2)
    return np.dstack([colours, 0.5 * around, 1.5 * np.sqrt(roughness)])
