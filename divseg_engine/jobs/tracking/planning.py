"""Which frames each track still needs, and from which keyframe.

A frame is tracked from the nearest keyframe, which is a frame on which a person outlined the
object. The frame's stamp is a hash of that mask and of the tracker's name. So a correction makes
stale only the frames that are nearer to it than to any other keyframe.
"""

import hashlib
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice, pairwise, takewhile

from divseg_engine.project.tracks.table import TrackSegment, TrackTable

# The stamp of a frame that was marked as done when it was searched, and so got no draft.
DONE_STAMP = "done"
# Ends the stamp of a frame that was tracked from the farther of its two keyframes.
_RECOVERY_SUFFIX = "+"


@dataclass(frozen=True)
class PlanningParameters:
    """Which frames are tracked again, and in what order. The values were chosen by hand."""

    # A track has drifted onto another object if accepted objects cover more of its draft than this.
    drift_covered_share: float = 0.3
    # The drift may have begun earlier, so this many frames before it are tracked again too.
    frames_before_drift: int = 12
    # It is quicker to track through this many up-to-date frames than to start again after them.
    max_bridged_frames: int = 2
    # This many earlier masks give the tracker the object's latest appearance and its velocity.
    context_frames: int = 2
    # This many frames on each side of a correction come first, so that its effect shows at once.
    frames_near_correction: int = 10


_PARAMS = PlanningParameters()


@dataclass(frozen=True)
class Propagation:
    """Consecutive frames through which one track is to be propagated."""

    track: int
    class_id: int
    crowd: bool
    # In the direction of tracking.
    frames: range
    stamp: str
    # The frames that give the tracker its reference masks. It starts from the last of them.
    keyframes: tuple[int, ...]
    # The last frames between that keyframe and `frames` on which the track has a mask.
    context: tuple[int, ...]
    # Whether the track has drifted onto an accepted object. Other tracks then go first.
    has_drifted: bool = False


def plan(table: TrackTable, tracker_name: str, tracks: Collection[int] | None) -> list[Propagation]:
    """Return all work that is missing or stale, for these tracks or else for all."""
    return [
        propagation
        for segment in table.segments(tracks)
        for propagation in _SegmentPlanner(table, segment, tracker_name).propagations()
    ]


def near_keyframe(propagations: Sequence[Propagation], keyframe: int | None) -> list[Propagation]:
    """Return the first few frames of the propagations that start close to a keyframe."""
    reach = _PARAMS.frames_near_correction
    return [
        replace(each, frames=each.frames[:reach])
        for each in propagations
        if each.keyframes[-1] == keyframe and abs(each.frames.start - each.keyframes[-1]) <= reach
    ]


def group_into_passes(propagations: Sequence[Propagation]) -> list[list[Propagation]]:
    """Group propagations that overlap and have one direction, so that they share each frame."""
    groups: list[list[Propagation]] = []
    for step in (1, -1):
        reached = None
        this_way = [each for each in propagations if each.frames.step == step]
        for each in sorted(this_way, key=lambda each: each.frames.start * step):
            if reached is None or each.frames.start * step >= reached:
                groups.append([])
                reached = each.frames.stop * step
            groups[-1].append(each)
            reached = max(reached, each.frames.stop * step)
    return sorted(groups, key=lambda group: any(each.has_drifted for each in group))


def frames_of(group: Sequence[Propagation]) -> range:
    """Return the frames that one group of `group_into_passes` covers, in its direction."""
    step = group[0].frames.step
    stop = max(each.frames.stop * step for each in group) * step
    return range(group[0].frames.start, stop, step)


class _SegmentPlanner:
    def __init__(self, table: TrackTable, segment: TrackSegment, tracker_name: str) -> None:
        self._table, self._segment, self._row = table, segment, segment.row
        self._tracker_name = tracker_name
        self._largest = sorted(segment.keyframes, key=lambda n: self._row.details[n].area)[-1]

    def propagations(self) -> Iterator[Propagation]:
        """Yield the work outwards from each keyframe, up to halfway to the next one."""
        frames, keyframes = self._segment.frames, self._segment.keyframes
        yield from self._stale_runs(keyframes[0], range(keyframes[0] - 1, frames.start - 1, -1))
        for earlier, later in pairwise(keyframes):
            middle = (earlier + later) // 2
            forwards = earlier, range(earlier + 1, middle + 1), later
            backwards = later, range(later - 1, middle, -1), earlier
            stale = [*self._stale_runs(*forwards), *self._stale_runs(*backwards)]
            yield from stale or chain(self._recovery(*forwards), self._recovery(*backwards))
        yield from self._stale_runs(keyframes[-1], range(keyframes[-1] + 1, frames.stop))

    def _stale_runs(
        self, keyframe: int, frames: range, opposite: int | None = None
    ) -> Iterator[Propagation]:
        """Yield the runs of `frames` to track from `keyframe`. `opposite` is the next keyframe."""
        valid = {self._stamp(keyframe)}
        if opposite is not None:
            valid.add(self._stamp(opposite) + _RECOVERY_SUFFIX)
        stale = [index for index, frame in enumerate(frames) if self._is_stale(frame, valid)]
        drift = next((i for i, frame in enumerate(frames) if self._has_drifted(frame)), None)
        if drift is not None:
            again = range(max(0, drift - _PARAMS.frames_before_drift), len(frames))
            stale = sorted({*stale, *(i for i in again if self._is_stale(frames[i], ()))})
        gaps = (after - before - 1 for before, after in pairwise(stale))
        starts = [i for i, gap in enumerate(gaps, 1) if gap > _PARAMS.max_bridged_frames]
        for first, after in pairwise([0, *starts, len(stale)] if stale else []):
            run = self._propagation(keyframe, frames[stale[first] : stale[after - 1] + 1])
            yield replace(run, has_drifted=drift is not None)

    def _recovery(self, keyframe: int, frames: range, opposite: int) -> Iterator[Propagation]:
        """Go on past `frames`, for as long as tracking from `opposite` had lost the object."""
        row, stamp = self._row, self._stamp(keyframe) + _RECOVERY_SUFFIX

        def is_lost(frame: int) -> bool:
            is_searched = row.stamps.get(frame) == self._stamp(opposite)
            return is_searched and self._may_draft(frame) and not row.has_mask(frame)

        beyond = range(frames.stop, opposite, frames.step)
        beyond = beyond[sum(1 for _ in takewhile(lambda n: row.stamps.get(n) == stamp, beyond)) :]
        lost = beyond[: sum(1 for _ in takewhile(is_lost, beyond))]
        if lost and row.has_mask(lost.start - lost.step):
            yield replace(self._propagation(keyframe, lost), stamp=stamp)

    def _propagation(self, keyframe: int, frames: range) -> Propagation:
        row = self._row
        behind = range(frames.start - frames.step, keyframe, -frames.step)
        context = tuple(islice(filter(row.has_mask, behind), _PARAMS.context_frames))[::-1]
        # A correction may show only a small part of the object, so the largest mask is given too.
        keyframes = tuple(dict.fromkeys([keyframe, self._largest]))[::-1]
        class_id, crowd = int(row.class_ids[keyframe]), row.details[keyframe].crowd
        stamp = self._stamp(keyframe)
        return Propagation(row.track, class_id, crowd, frames, stamp, keyframes, context)

    def _stamp(self, keyframe: int) -> str:
        digest = self._row.details[keyframe].digest
        return hashlib.sha256(f"{self._tracker_name} {digest}".encode()).hexdigest()[:12]

    def _may_draft(self, frame: int) -> bool:
        row, table = self._row, self._table
        is_free = row.has_untouched_draft(frame) or not row.has_mask_or_rejection(frame)
        return is_free and frame not in table.problems and frame not in table.done

    def _is_stale(self, frame: int, valid_stamps: Collection[str]) -> bool:
        stamp = self._row.stamps.get(frame)
        if frame in self._table.done:
            # It gets no draft, but one of its untracked objects may belong to this track.
            is_new = stamp is None and not self._row.has_mask_or_rejection(frame)
            return is_new and frame in self._table.untracked
        return stamp not in valid_stamps and self._may_draft(frame)

    def _has_drifted(self, frame: int) -> bool:
        return self._row.covered(frame) > _PARAMS.drift_covered_share and self._may_draft(frame)
