"""The flow tracker's state for one object, and the search for that object on a new frame."""

import math
from dataclasses import dataclass, replace

from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.models.interfaces import TrackerFrame
from divseg_engine.tracking.flow.template import PlacedTemplate, Template
from divseg_engine.tracking.flow.template_matching import SearchPrior, match_template
from divseg_engine.tracking.optical_flow import FrameThumbnail
from divseg_engine.tracking.trajectory import Trajectory


@dataclass(frozen=True)
class VisibilityParameters:
    """The tuned numbers for deciding where an object is, and whether it is visible.

    Where no reason is given, the value was chosen on the benchmark clips.
    """

    # The templates of this many accepted frames are kept.
    max_anchors: int = 2
    # The change of scale that is tried from one frame to the next.
    scale_step: float = 1.12
    # An object's usual similarity, until it has been matched once.
    initial_similarity: float = 0.4
    # The weight of the latest match in the moving average of the similarity.
    similarity_update: float = 0.25
    # The share of its usual similarity that a visible object needs to stay visible.
    continue_share: float = 0.45
    # The share that a lost object needs to be found again.
    redetect_share: float = 0.6
    # The lowest threshold for staying visible. It is doubled for a lost object.
    min_similarity: float = 0.12
    # The score for having been fully visible, which decides between two objects at one position.
    visibility_bonus: float = 0.6
    # If an older template matches worse, the object may really be elsewhere.
    weak_similarity: float = 0.3
    # A match elsewhere must then be better by this much,
    jump_margin: float = 0.3
    # and have at least this similarity.
    strong_similarity: float = 0.55


_PARAMS = VisibilityParameters()


@dataclass(frozen=True)
class Location:
    """Where an object's templates match on a frame."""

    latest: PlacedTemplate
    # An older template, which has collected fewer errors.
    older: PlacedTemplate
    score: float
    # Whether the object was followed from its last mask, and not detected again.
    is_continuous: bool

    @property
    def similarity(self) -> float:
        return max(self.latest.similarity, self.older.similarity)

    @property
    def most_reliable(self) -> PlacedTemplate:
        return self.older if self.older.similarity >= _PARAMS.strong_similarity else self.latest


class ObjectState:
    """An object's trajectory, and its latest, last fully visible and accepted templates."""

    def __init__(self) -> None:
        self._anchors: list[Template] = []
        self._usual_similarity, self._matches = _PARAMS.initial_similarity, 0

    def update(
        self,
        frame: TrackerFrame,
        thumbnail: FrameThumbnail,
        mask: Mask,
        accepted: bool,
        location: Location | None,
    ) -> None:
        """Store the object's final mask. `location` is the match that led to it, if any."""
        self._last, self.thumbnail = Template.of(frame.photo, mask), thumbnail
        if accepted:
            self._anchors = [*self._anchors, self._last][-_PARAMS.max_anchors :]
            self.trajectory = Trajectory(mask, frame.time)
        else:
            self.trajectory.add(mask, frame.time)
        if self.trajectory.is_fully_visible:
            self._last_full = self._last
        if location and location.is_continuous:
            self._matches += 1
            weight = max(_PARAMS.similarity_update, 1 / self._matches)
            self._usual_similarity += (location.similarity - self._usual_similarity) * weight

    def locate(self, frame: TrackerFrame, taken: Mask) -> Location | None:
        """Return where the object is, or None while it matches far worse than usual.

        The latest template is sought near the expected position. If that fails, the older templates
        are sought on the whole frame.
        """
        trajectory, diagonal = self.trajectory, math.hypot(*frame.shape)
        spread, shift = trajectory.size + 0.05 * diagonal, trajectory.shift(frame.time)
        anywhere = SearchPrior(trajectory.centre + shift, 2 * spread, diagonal)
        if trajectory.is_lost(frame.time):
            return self._redetect(frame, anywhere, taken)
        radius = 1.5 * trajectory.size + 0.15 * diagonal
        nearby = SearchPrior(self._last.centre + shift, spread, radius)
        search = anywhere if trajectory.velocity is None else nearby
        latest, score = match_template(frame.photo, self._last, search, _nearby_scales(1), taken)
        older = self._match_older(frame, latest, taken)
        location = Location(latest, older, score, is_continuous=True)
        threshold = max(_PARAMS.min_similarity, _PARAMS.continue_share * self._usual_similarity)
        if score + location.similarity - latest.similarity < threshold:
            return self._redetect(frame, anywhere, taken)
        # If two objects match at one position, the one that was already occluded is behind.
        bonus = _PARAMS.visibility_bonus * trajectory.mask.area / trajectory.usual_area
        if older.similarity < _PARAMS.weak_similarity and older is not latest:
            other = self._redetect(frame, anywhere, taken, anchors_only=True)
            threshold = max(older.similarity + _PARAMS.jump_margin, _PARAMS.strong_similarity)
            if other and other.similarity >= threshold:
                return other
        return replace(location, score=score + bonus)

    def _match_older(
        self, frame: TrackerFrame, latest: PlacedTemplate, taken: Mask
    ) -> PlacedTemplate:
        size = self.trajectory.size
        near = SearchPrior(latest.centre, 2 * size, 0.7 * size)
        places = [
            match_template(frame.photo, template, near, self._scales(template), taken)[0]
            for template in self._anchors
            if template is not self._last
        ]
        if self._last in self._anchors:
            return latest
        best = max(places, key=lambda place: place.similarity)
        is_tried = self._last_full in (self._last, *self._anchors)
        if best.similarity < _PARAMS.weak_similarity and not is_tried:
            whole = match_template(frame.photo, self._last_full, near, _nearby_scales(1), taken)[0]
            return max(best, whole, key=lambda place: place.similarity)
        return best

    def _redetect(
        self, frame: TrackerFrame, expected: SearchPrior, taken: Mask, anchors_only: bool = False
    ) -> Location | None:
        templates = self._anchors if anchors_only else [*self._anchors, self._last_full]
        matches = (
            match_template(frame.photo, each, expected, self._scales(each), taken)
            for each in dict.fromkeys(templates)
        )
        place, score = max(matches, key=lambda pair: pair[1])
        # A good match counts anywhere, and a fair one only near the expected position.
        threshold = max(2 * _PARAMS.min_similarity, _PARAMS.redetect_share * self._usual_similarity)
        is_back = (score + place.similarity) / 2 >= threshold
        return Location(place, place, score, is_continuous=False) if is_back else None

    def _scales(self, template: Template) -> tuple[float, ...]:
        """Return scales near the object's recent size, and 1 in case that was due to occlusion."""
        recent_scale = math.sqrt(self._last_full.area / template.area)
        scales = _nearby_scales(recent_scale)
        return (*scales, 1) if abs(math.log(recent_scale)) > 0.15 else scales


def _nearby_scales(scale: float) -> tuple[float, ...]:
    return scale, scale * _PARAMS.scale_step, scale / _PARAMS.scale_step
