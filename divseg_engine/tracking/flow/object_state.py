"""What is remembered of one object, and where that says it is on a new frame."""

import math
from dataclasses import dataclass, replace

from divseg_engine.masks.mask import Mask
from divseg_engine.models.interfaces import TrackerFrame
from divseg_engine.tracking.flow.template import Glimpse, Placed
from divseg_engine.tracking.flow.template_matching import Expectation, located
from divseg_engine.tracking.geometry import Trajectory
from divseg_engine.tracking.optical_flow import Overview

_MAX_ANCHORS = 2
_GROWTH = 1.12  # from one frame to the next, that is tried
_FIRST_FIT = 0.4  # that is expected of an object until it has shown its own
_FIT_DRIFT = 0.25  # share of the latest fit in the usual one
_TO_GO_ON, _TO_RETURN = 0.45, 0.6  # shares of its usual fit that an object needs
_LEAST_FIT = 0.12
_IN_FRONT = 0.6  # merit of having been in full view
_FAINT = 0.3  # fit of an older look, below which the object may really be elsewhere
_CLEARLY_BETTER = 0.3  # in fit, that a place elsewhere must then be
_SURELY_THERE = 0.55  # and at least this


@dataclass(frozen=True)
class Whereabouts:
    latest: Placed
    # A look that is older, and so has gathered fewer mistakes.
    older: Placed
    merit: float
    # Whether it has moved on from its last mask, rather than been found anew.
    is_continuous: bool

    @property
    def fit(self) -> float:
        return max(self.latest.fit, self.older.fit)

    @property
    def surest(self) -> Placed:
        return self.older if self.older.fit >= _SURELY_THERE else self.latest


class Followed:
    def __init__(self) -> None:
        self._anchors: list[Glimpse] = []
        self._usual_fit, self._fits = _FIRST_FIT, 0

    def learn(
        self,
        frame: TrackerFrame,
        overview: Overview,
        mask: Mask,
        accepted: bool,
        where: Whereabouts | None,
    ) -> None:
        """`where` is what led to the mask, unless that was given."""
        self._last, self.overview = Glimpse.of(frame.photo, mask), overview
        if accepted:
            self._anchors = [*self._anchors, self._last][-_MAX_ANCHORS:]
            self.trajectory = Trajectory(mask, frame.time)
        else:
            self.trajectory.add(mask, frame.time)
        if self.trajectory.is_whole:
            self._whole = self._last
        if where and where.is_continuous:
            self._fits += 1
            self._usual_fit += (where.fit - self._usual_fit) * max(_FIT_DRIFT, 1 / self._fits)

    def whereabouts(self, frame: TrackerFrame, taken: Mask) -> Whereabouts | None:
        trajectory, diagonal = self.trajectory, math.hypot(*frame.shape)
        spread, shift = trajectory.size + 0.05 * diagonal, trajectory.shift(frame.time)
        anywhere = Expectation(trajectory.centre + shift, 2 * spread, diagonal)
        if trajectory.is_lost(frame.time):
            return self._found_anew(frame, anywhere, taken)
        nearby = Expectation(
            self._last.centre + shift, spread, 1.5 * trajectory.size + 0.15 * diagonal
        )
        search = anywhere if trajectory.speed is None else nearby
        latest, merit = located(frame.photo, self._last, search, _around(1), taken)
        where = Whereabouts(latest, self._older(frame, latest, taken), merit, is_continuous=True)
        if merit + where.fit - latest.fit < max(_LEAST_FIT, _TO_GO_ON * self._usual_fit):
            return self._found_anew(frame, anywhere, taken)
        # Of two that want one place, the one that was already half hidden is the one behind.
        where = replace(
            where, merit=merit + _IN_FRONT * trajectory.mask.area / trajectory.usual_area
        )
        if where.older.fit < _FAINT and where.older is not latest:
            other = self._found_anew(frame, anywhere, taken, anchors_only=True)
            if other and other.fit >= max(where.older.fit + _CLEARLY_BETTER, _SURELY_THERE):
                return other
        return where

    def _older(self, frame: TrackerFrame, latest: Placed, taken: Mask) -> Placed:
        size = self.trajectory.size
        near = Expectation(latest.centre, 2 * size, 0.7 * size)
        places = [
            located(frame.photo, glimpse, near, self._scales(glimpse), taken)[0]
            for glimpse in self._anchors
            if glimpse is not self._last
        ]
        if self._last in self._anchors:
            return latest
        best = max(places, key=lambda place: place.fit)
        if best.fit < _FAINT and self._whole not in (self._last, *self._anchors):
            whole = located(frame.photo, self._whole, near, _around(1), taken)[0]
            return max(best, whole, key=lambda place: place.fit)
        return best

    def _found_anew(
        self, frame: TrackerFrame, expected: Expectation, taken: Mask, anchors_only: bool = False
    ) -> Whereabouts | None:
        glimpses = self._anchors if anchors_only else dict.fromkeys([*self._anchors, self._whole])
        place, merit = max(
            (located(frame.photo, each, expected, self._scales(each), taken) for each in glimpses),
            key=lambda pair: pair[1],
        )
        # A good fit counts wherever it is, and a fair one only near the expected place.
        is_back = (merit + place.fit) / 2 >= max(2 * _LEAST_FIT, _TO_RETURN * self._usual_fit)
        return Whereabouts(place, place, merit, is_continuous=False) if is_back else None

    def _scales(self, glimpse: Glimpse) -> tuple[float, ...]:
        """As large as it has lately been. If that is less, it may just have been hiding."""
        lately = math.sqrt(self._whole.area / glimpse.area)
        return (*_around(lately), 1) if abs(math.log(lately)) > 0.15 else _around(lately)


def _around(scale: float) -> tuple[float, ...]:
    return scale, scale * _GROWTH, scale / _GROWTH
