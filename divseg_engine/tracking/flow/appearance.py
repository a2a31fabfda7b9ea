"""What earlier frames say about each cell of a view."""

from typing import NamedTuple

import cv2
import numpy as np

from divseg_engine.images.views import View, resize
from divseg_engine.masks.morphology import distance_to
from divseg_engine.tracking.flow.template import Placed, palette, squared_distances
from divseg_engine.tracking.optical_flow import Warp, colours_of

_KINDS = 32  # of cells, by colour and texture
_POOL = 4  # cells a side that share their local counts
_NEAR, _FAR = 1.5, 5.0  # pooled cells over which an object's kinds of cells may stray
_UNSEEN_OBJECT, _UNSEEN_OTHER = 6e-4, 1e-3  # shares granted to a kind that was not there
_FULL_SAY = 0.6  # fit from which an older look counts in full
_DEEPEST = 64  # cells


class _Evidence(NamedTuple):
    """What one glimpse says about each cell."""

    # Trust that flow leads from it into the object, and to the background.
    for_it: np.ndarray
    against: np.ndarray
    # Cells to the outline that flow has bent, negative outside; and that from -1 to 1.
    depth: np.ndarray
    shape: np.ndarray
    # Log odds that cells of its kind were object: close by, and further around.
    near: np.ndarray
    far: np.ndarray


class Comparison:
    """A view's cells, sorted into kinds, to be compared with glimpses."""

    def __init__(self, view: View, rgb: np.ndarray) -> None:
        self._view, self._rgb = view, rgb
        features = _features(rgb)
        self._kinds = palette(features.reshape(-1, features.shape[-1]), _KINDS)
        self._now = self._members(features, floor=1e-12)
        self._pooled = view.shape[0] // _POOL, view.shape[1] // _POOL

    def logit(self, latest: Placed, older: Placed, vote: np.ndarray | None) -> np.ndarray:
        """`vote` is the overview's, if the frame before showed the object.

        The weights are a logistic regression's, rounded. The latest look mostly rules cells out,
        and the older one, which cannot have leaked, brings them in.
        """
        new = self._evidence(latest)
        old = new if older is latest else self._evidence(older)
        vote = new.for_it - new.against if vote is None else vote
        say = float(np.clip(older.fit / _FULL_SAY, 0, 1))
        outside = np.minimum(np.maximum(new.depth, old.depth - _DEEPEST * (1 - say)), 0)
        by_overview = 0.3 * vote.clip(min=0) + 2 * vote.clip(max=0)
        by_new = 0.75 * new.for_it - 0.15 * new.against + 0.4 * new.shape + 0.35 * new.near
        by_old = 1.9 * old.for_it - 1.55 * old.against + old.shape + 0.3 * (old.near + old.far + 1)
        return by_overview + by_new + say * by_old + 0.06 * outside + 0.25

    def _evidence(self, placed: Placed) -> _Evidence:
        view, glimpse = self._view, placed.glimpse
        rgb, inside = placed.on(view, glimpse.rgb), placed.on(view, glimpse.inside, 0)
        known = placed.on(view, np.ones_like(glimpse.inside), 0)
        warp = Warp(self._rgb, rgb)
        bent, trust = warp.of(inside), warp.trust * warp.of(known)
        depth = distance_to(bent <= 0.5).clip(max=_DEEPEST)
        depth -= distance_to(bent > 0.5).clip(max=_DEEPEST)
        near, far = self._odds(self._members(_features(rgb)), inside, known - inside)
        return _Evidence(bent * trust, (1 - bent) * trust, depth, np.tanh(depth / 4), near, far)

    def _odds(self, then: np.ndarray, inside: np.ndarray, outside: np.ndarray) -> list[np.ndarray]:
        # What lies well beyond the object now is background too, though it may be new.
        beyond = np.clip(distance_to(inside > 0.5) / 10 - 0.8, 0, 1)
        objects = resize(then * inside[..., None], self._pooled)
        others = resize(then * outside[..., None] + self._now * beyond[..., None], self._pooled)
        anywhere = 0.1 * others.mean((0, 1)) + _UNSEEN_OTHER
        odds = []
        for reach in (_NEAR, _FAR):
            ours, theirs = (cv2.GaussianBlur(side, (0, 0), reach) for side in (objects, others))
            ratio = np.log((ours + _UNSEEN_OBJECT) / (theirs + anywhere))
            odds.append(np.einsum("hwk,hwk->hw", resize(ratio, self._view.shape), self._now))
        return odds

    def _members(self, features: np.ndarray, floor: float = 1e-3) -> np.ndarray:
        """Each cell's share in each kind. One that is less like all than `floor` is in none."""
        likeness = np.exp(-2 * squared_distances(features, self._kinds).clip(max=12))
        return likeness / (likeness @ np.ones(_KINDS, np.float32) + np.float32(floor))[..., None]


def _features(rgb: np.ndarray) -> np.ndarray:
    """Each cell's colour, that of its surroundings, and how rough those are."""
    colours = colours_of(rgb)
    around = cv2.GaussianBlur(colours, (0, 0), 2)
    roughness = cv2.GaussianBlur(np.abs(colours[..., 0] - around[..., 0]), (0, 0), 2)
    return np.dstack([colours, 0.5 * around, 1.5 * np.sqrt(roughness)])
