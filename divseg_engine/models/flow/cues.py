"""What earlier frames say about each cell of a view."""

from typing import NamedTuple

import cv2
import numpy as np

from divseg_engine.cells import distance_to
from divseg_engine.images.views import Pyramid, View, resize
from divseg_engine.masks.mask import Mask
from divseg_engine.models.flow.glimpse import (
    Placed,
    colours_of,
    palette,
    squared_distances,
)
from divseg_engine.models.tracker import coverage
from divseg_engine.regions import fit_shape, whole

_OVERVIEW_CELLS = 416 * 240
_LEAST_SIDE = 32  # cells, that the flow needs
_MISMATCH = 0.3  # squared colour distance at which a match is trusted a third as much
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


class Warp:
    """Optical flow from each cell of one picture to where it was in another of the same shape."""

    def __init__(self, now: np.ndarray, before: np.ndarray, finest: int = 0) -> None:
        flow = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)
        flow.setFinestScale(finest)
        flow.setPatchStride(4)
        flow.setGradientDescentIterations(12)
        flow.setVariationalRefinementIterations(2)
        greys = [cv2.cvtColor(rgb, cv2.COLOR_RGB2GRAY) for rgb in (now, before)]
        rows, columns = np.indices(now.shape[:2], np.float32)
        self._sources = flow.calc(*greys, None) + np.dstack([columns, rows])  # type: ignore[call-overload]
        change = colours_of(now) - colours_of(self.of(before))
        mismatch = cv2.blur(np.einsum("hwc,hwc->hw", change, change), (3, 3))
        self.trust = np.exp(-mismatch / np.float32(_MISMATCH))

    def of(self, values: np.ndarray) -> np.ndarray:
        """Values of the earlier picture, moved along."""
        linear, edge = cv2.INTER_LINEAR, cv2.BORDER_REPLICATE
        return cv2.remap(values, self._sources, None, linear, borderMode=edge)  # type: ignore[call-overload]


class Overview:
    """A whole frame, small. Its flow explains the background, which moves unlike the object."""

    def __init__(self, photo: Pyramid) -> None:
        shape = photo.photo.shape[0], photo.photo.shape[1]
        height, width = fit_shape(shape, min(_OVERVIEW_CELLS, shape[0] * shape[1]))
        self.view = View(whole(shape), (max(height, _LEAST_SIDE), max(width, _LEAST_SIDE)))
        self.rgb = photo.sample(self.view)

    def vote(self, warp: Warp, mask: Mask, view: View) -> np.ndarray:
        """From -1 to 1: whether each cell came from the mask, times the trust in that."""
        sides = 2 * warp.of(coverage(mask, self.view)) - 1
        return view.resample(sides * warp.trust, self.view)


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
