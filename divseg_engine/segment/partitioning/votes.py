"""The segmentation model's masks for the strokes, as votes for the strokes' regions."""

from dataclasses import dataclass
from functools import lru_cache

import cv2
import numpy as np

from divseg_engine.core.tasks import CancelToken, check_cancelled
from divseg_engine.fewshot.grids import cell_centre
from divseg_engine.fewshot.prepared_photo import PreparedPhoto
from divseg_engine.imaging.probabilities import sigmoid
from divseg_engine.imaging.views import View
from divseg_engine.models.prompt import Point

_FULL_VOTE = 255


@dataclass(frozen=True)
class VoteParameters:
    # Only this many strokes vote, the largest first, since each costs one run of the model.
    max_strokes: int = 96
    # The weight of the model's own score in the choice among a click's masks. It was chosen on the
    # scene sets.
    score_weight: float = 0.4


_PARAMS = VoteParameters()


class StrokeVotes:
    """Asks the model for the masks at the middle of each stroke, and remembers its answers.

    The model sees one click and no other stroke, so a further stroke costs one more run. The other
    strokes only choose among the click's masks.
    """

    def __init__(self, photo: PreparedPhoto, view: View) -> None:
        self._view = view

        @lru_cache(2 * _PARAMS.max_strokes)
        def masks_at(point: Point) -> tuple[np.ndarray, np.ndarray]:
            """Return the (K, H * W) uint8 probabilities of a click's masks, and their scores."""
            candidates = photo.click_candidates(point)
            logits = np.array([candidate.on(view).ravel() for candidate in candidates])
            scores = np.array([candidate.score for candidate in candidates])
            return np.rint(_FULL_VOTE * sigmoid(logits)).astype(np.uint8), scores

        self._masks_at = masks_at

    def __call__(self, seeds: np.ndarray, count: int, cancel: CancelToken | None) -> np.ndarray:
        """Return (count, H, W) votes from 0 to 1, given each cell's stroked label or -1.

        A stroke votes with the mask that holds most of it and least of the other regions' strokes.
        The vote is as strong as the square of that agreement.
        """
        votes = np.zeros((count, seeds.size), np.float32)
        stroked = np.flatnonzero(seeds >= 0)
        for label, cells in _strokes(seeds, stroked):
            check_cancelled(cancel)
            masks, scores = self._masks_at(self._middle(cells))
            others = stroked[seeds.flat[stroked] != label]
            own, wrong = ((masks[:, each] > _FULL_VOTE // 2).sum(1) for each in (cells, others))
            agreement = own / (len(cells) + wrong)
            best = np.argmax(agreement + _PARAMS.score_weight * scores)
            vote = masks[best] * np.float32(agreement[best] ** 2 / _FULL_VOTE)
            np.maximum(votes[label], vote, out=votes[label])
        return votes.reshape(count, *seeds.shape)

    def _middle(self, cells: np.ndarray) -> Point:
        """Return the point of a stroke that is nearest to its centroid."""
        ys, xs = np.unravel_index(cells, self._view.shape)
        nearest = np.argmin((ys - ys.mean()) ** 2 + (xs - xs.mean()) ** 2)
        return cell_centre(self._view, int(xs[nearest]), int(ys[nearest]))


def _strokes(seeds: np.ndarray, stroked: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """Return the label and the flat indices of each connected stroke that votes."""
    found = []
    for label in np.unique(seeds.flat[stroked]).tolist():
        _, components = cv2.connectedComponents((seeds == label).view(np.uint8))
        numbers = components.flat[stroked]
        largest = np.argsort(-np.bincount(numbers)[1:], kind="stable")[: _PARAMS.max_strokes]
        found += [(label, stroked[numbers == number]) for number in largest + 1]
    return sorted(found, key=lambda stroke: -len(stroke[1]))[: _PARAMS.max_strokes]
