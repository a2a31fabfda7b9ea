"""The state of each track on each frame of a clip.

The tracking job, the edits of tracks and the timeline all read this table. It holds no masks, so
a long clip costs little. A `frame` is an index into `Clip.names`.
"""

import hashlib
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from enum import IntEnum
from itertools import compress, pairwise
from operator import is_not

import numpy as np

from divseg_engine.imaging.clips import Clip
from divseg_engine.imaging.display import Display
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.overlap import containment
from divseg_engine.project.labels.classes import Classes
from divseg_engine.project.labels.job_notes import NO_JOB_NOTES, JobNotes
from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels
from divseg_engine.project.storage.summary import LabelSummary, ObjectSummary

# The `source` of the drafts that tracking makes.
TRACK_SOURCE = "track"
# The review priority from which a draft is uncertain. The timeline marks such a draft, and tracking
# does not rely on it to say where its object is.
UNCERTAIN_PRIORITY = 0.3

_NOTE_KEY = re.compile(r"(track|begin|end):([1-9][0-9]{0,15})")


def searched_key(track: int) -> str:
    """Return the key of the job note on a frame that was searched for this track."""
    return f"track:{track}"


def begin_key(track: int) -> str:
    """Return the key of the job note on a frame that a person has made the track's first."""
    return f"begin:{track}"


def end_key(track: int) -> str:
    """Return the key of the job note on a frame that a person has made the track's last."""
    return f"end:{track}"


class FrameState(IntEnum):
    NOT_TRACKED = 0
    # Tracking did not find the object, or a person rejected its draft.
    ABSENT = 1
    DRAFT = 2
    UNCERTAIN = 3
    ACCEPTED = 4

    @classmethod
    def of(cls, item: ObjectSummary) -> "FrameState":
        if item.rejected:
            return cls.ABSENT
        if not item.draft:
            return cls.ACCEPTED
        return cls.UNCERTAIN if item.review_priority >= UNCERTAIN_PRIORITY else cls.DRAFT


@dataclass(frozen=True, slots=True)
class MaskDetails:
    """What only the whole labels can tell about a track's mask on one frame."""

    area: int
    crowd: bool
    is_keyframe: bool
    # Whether it is a draft that no person has worked on, so that tracking may replace it.
    is_untouched: bool
    # The share of an untouched draft that accepted objects cover.
    covered: float
    # The hash of an accepted mask, and of the bands and contrast that its frame is shown with.
    # Stored stamps are made from it, so a change to it makes every stored draft stale.
    digest: str

    @classmethod
    def of(
        cls, item: LabelObject, labels: PhotoLabels, accepted: Mask, display: Display
    ) -> "MaskDetails":
        is_untouched, digest = labels.is_untouched(item), ""
        covered = containment(item.mask, accepted) if is_untouched else 0.0
        if not item.draft:
            shown = repr(display).encode() if display else b""
            edges = item.mask.edges.astype("<i8").tobytes()
            digest = hashlib.sha256(edges + shown).hexdigest()[:16]
        return cls(item.mask.area, item.crowd, is_keyframe(item), is_untouched, covered, digest)


class TrackRow:
    """One track. Each of its arrays has one entry per frame of the clip."""

    def __init__(self, track: int, frame_count: int) -> None:
        self.track = track
        self.states = np.zeros(frame_count, np.uint8)
        self.review_priorities = np.zeros(frame_count, np.float32)
        self.class_ids = np.zeros(frame_count, np.int64)
        # The frames that a person has made its first or its last.
        self.begins: set[int] = set()
        self.ends: set[int] = set()
        # The frames on which a person has rejected its draft.
        self.rejected: set[int] = set()
        # By frame, the job note under its `searched_key`: a hash of what it was tracked from.
        self.stamps: dict[int, str] = {}
        # By frame. Only `TrackTable.put_labels` fills it.
        self.details: dict[int, MaskDetails] = {}

    @property
    def masked(self) -> np.ndarray:
        # NumPy would widen the array to compare it with an enum member.
        return self.states >= FrameState.DRAFT.value

    @property
    def accepted(self) -> np.ndarray:
        return self.states == FrameState.ACCEPTED.value

    @property
    def drafted(self) -> np.ndarray:
        return self.masked & ~self.accepted

    @property
    def class_id(self) -> int:
        """The class of its first accepted mask, or of a draft if none is accepted."""
        return int(self.class_ids[self.states.argmax()])

    @property
    def frames(self) -> list[int]:
        """The frames whose labels mention this track."""
        return sorted({*np.flatnonzero(self.states).tolist(), *self.begins, *self.ends})

    @property
    def segments(self) -> list[range]:
        """The clip, cut where a person has begun or ended the track. Tracking crosses no cut."""
        cuts = {0, *self.begins, *(frame + 1 for frame in self.ends), len(self.states)}
        return [range(start, stop) for start, stop in pairwise(sorted(cuts))]

    @property
    def is_finished(self) -> bool:
        """Whether tracking has searched every frame that it can reach from an accepted one."""
        parts = (self.states[frames.start : frames.stop] for frames in self.segments)
        return all(part.all() or FrameState.ACCEPTED not in part for part in parts)

    def state(self, frame: int) -> FrameState:
        return FrameState(self.states.item(frame))

    def has_mask(self, frame: int) -> bool:
        return self.state(frame) >= FrameState.DRAFT

    def has_mask_or_rejection(self, frame: int) -> bool:
        return self.has_mask(frame) or frame in self.rejected

    def has_untouched_draft(self, frame: int) -> bool:
        return frame in self.details and self.details[frame].is_untouched

    def has_keyframe(self, frame: int) -> bool:
        return frame in self.details and self.details[frame].is_keyframe

    def covered(self, frame: int) -> float:
        """Return the share of its untouched draft that accepted objects cover, or else 0."""
        return self.details[frame].covered if frame in self.details else 0.0

    def draft_range_at(self, frame: int) -> range:
        """Return the consecutive drafts around a frame that have the same state as it.

        For an accepted frame, return the drafts that follow it, or else those that lead to it.
        """
        if self.state(frame) is FrameState.ACCEPTED:
            beside = (n for n in (frame + 1, frame - 1) if 0 <= n < len(self.states))
            frame = next((n for n in beside if self.state(n) is FrameState.DRAFT), frame)
        state = self.state(frame)
        if state not in (FrameState.DRAFT, FrameState.UNCERTAIN):
            return range(0)
        others = np.flatnonzero(self.states != state.value)
        before, after = others[others < frame], others[others > frame]
        return range(before.max(initial=-1) + 1, after.min(initial=len(self.states)))

    def put_note(self, frame: int, kind: str, text: str) -> None:
        if kind == "track":
            self.states[frame], self.stamps[frame] = FrameState.ABSENT, text
        else:
            (self.begins if kind == "begin" else self.ends).add(frame)

    def put_object(self, frame: int, item: ObjectSummary) -> None:
        self.states[frame] = FrameState.of(item)
        self.review_priorities[frame] = item.review_priority
        self.class_ids[frame] = item.class_id
        if item.rejected:
            self.rejected.add(frame)

    def clear(self, frame: int) -> None:
        self.states[frame] = self.review_priorities[frame] = self.class_ids[frame] = 0
        for frames in (self.begins, self.ends, self.rejected):
            frames.discard(frame)
        self.stamps.pop(frame, None)
        self.details.pop(frame, None)


@dataclass(frozen=True)
class TrackSegment:
    """One of a track's `segments` that holds an accepted mask, and so can be tracked."""

    row: TrackRow
    frames: range
    # The frames to track from, ascending. If there is no true keyframe, all accepted frames count.
    keyframes: list[int]

    @property
    def track(self) -> int:
        return self.row.track


class TrackTable:
    """A row for each track of a clip, and a column for each frame. It is not thread-safe.

    A frame is entered from the summary of its labels, which needs no mask decoded, or from the
    labels themselves, which adds the `MaskDetails` that the tracking job needs.
    """

    def __init__(self, clip: Clip, summaries: Mapping[str, LabelSummary]) -> None:
        self.clip = clip
        # The frames that have an accepted object with no track.
        self.untracked: set[int] = set()
        # The frames that a person has marked as done.
        self.done: set[int] = set()
        # Why a frame's photo or labels cannot be used, by frame.
        self.problems: dict[int, str] = {}
        self._rows: dict[int, TrackRow] = {}
        self._summaries: dict[str, LabelSummary] = {}
        self._job_notes: dict[int, JobNotes] = {}
        self._tracks_on: dict[int, list[int]] = {}
        for name in self.outdated(summaries):
            self.put(name, summaries[name])

    @property
    def has_accepted(self) -> bool:
        return bool(self.untracked) or any(row.accepted.any() for row in self._rows.values())

    def rows(self, classes: Classes) -> dict[int, TrackRow]:
        """Return the tracks that have a mask and whose class is not deleted, by number."""
        return {
            track: row
            for track, row in sorted(self._rows.items())
            if row.states.max() >= FrameState.DRAFT and classes.get(row.class_id)
        }

    def row(self, track: int) -> TrackRow:
        """Return a track's row, which is empty if the track is not in this clip."""
        return self._rows.get(track) or TrackRow(track, len(self.clip.names))

    def rows_on(self, frame: int) -> list[TrackRow]:
        """Return the tracks that a frame's labels mention."""
        return [self._rows[track] for track in dict.fromkeys(self._tracks_on.get(frame, ()))]

    def segments(self, tracks: Collection[int] | None = None) -> list[TrackSegment]:
        """Return the segments that can be tracked, of these tracks or else of all."""
        found = []
        for track, row in sorted(self._rows.items()):
            if tracks is None or track in tracks:
                all_accepted = np.flatnonzero(row.accepted).tolist()
                for frames in row.segments:
                    if accepted := [frame for frame in all_accepted if frame in frames]:
                        keyframes = list(filter(row.has_keyframe, accepted))
                        found.append(TrackSegment(row, frames, keyframes or accepted))
        return found

    def by_review_priority(self, classes: Classes, limit: int) -> list[tuple[int, int]]:
        """Return (frame, track) for each frame's draft of highest priority, the highest first."""
        rows = list(self.rows(classes).values())
        if not rows:
            return []
        priorities = np.array([np.where(row.drafted, row.review_priorities, -1) for row in rows])
        highest = priorities.max(axis=0)
        frames = np.argsort(-highest, kind="stable")[:limit]
        frames = frames[highest[frames] >= 0]
        tracks = np.array([row.track for row in rows])[priorities[:, frames].argmax(axis=0)]
        return list(zip(frames.tolist(), tracks.tolist(), strict=True))

    def outdated(self, summaries: Mapping[str, LabelSummary]) -> list[str]:
        """Return the names of the frames whose summary is not the one that was entered."""
        # There may be many thousands of frames, so this has no loop in Python.
        names = self.clip.names
        differ = map(is_not, map(summaries.get, names), map(self._summaries.get, names))
        return list(compress(names, differ))

    def put(self, name: str, summary: LabelSummary | None) -> None:
        """Enter a frame from the summary of its labels. None means that it has no labels."""
        frame = self.clip.index_of[name]
        if summary is None:
            self._summaries.pop(name, None)
            self._enter(frame, NO_JOB_NOTES, {})
            return
        self._summaries[name] = summary
        accepted = sum(count for (_, draft), count in summary.counts.items() if not draft)
        in_tracks = sum(not (item.draft or item.rejected) for item in summary.tracks.values())
        self._enter(frame, summary.job_notes, summary.tracks, accepted > in_tracks, summary.done)

    def put_labels(self, frame: int, labels: PhotoLabels | None, display: Display) -> None:
        """Enter a frame from its labels, unless it has a problem."""
        if frame in self.problems:
            return
        if labels is None:
            self._enter(frame, NO_JOB_NOTES, {})
            return
        objects = objects_by_track(labels)
        tracks = {x.track: ObjectSummary.of(x, rejected=True) for x in labels.rejected if x.track}
        tracks |= {track: ObjectSummary.of(item) for track, item in objects.items()}
        self._enter(frame, labels.job_notes, tracks, bool(untracked_objects(labels)), labels.done)
        accepted = accepted_mask(labels)
        for track, item in objects.items():
            self._rows[track].details[frame] = MaskDetails.of(item, labels, accepted, display)

    def put_problem(self, frame: int, message: str) -> None:
        """Forget a frame's objects. Its job notes stay, so a track's end there still holds."""
        self.problems[frame] = message
        self._enter(frame, self._job_notes.get(frame, NO_JOB_NOTES), {})

    def _enter(
        self,
        frame: int,
        job_notes: JobNotes,
        objects: Mapping[int, ObjectSummary],
        has_untracked: bool = False,
        is_done: bool = False,
    ) -> None:
        for track in self._tracks_on.pop(frame, ()):
            self._rows[track].clear(frame)
        self._job_notes[frame] = job_notes
        for key, text in job_notes.items():
            if found := _NOTE_KEY.fullmatch(key):
                self._row_to_fill(int(found[2]), frame).put_note(frame, found[1], text)
        for track, item in objects.items():
            self._row_to_fill(track, frame).put_object(frame, item)
        (self.untracked.add if has_untracked else self.untracked.discard)(frame)
        (self.done.add if is_done else self.done.discard)(frame)

    def _row_to_fill(self, track: int, frame: int) -> TrackRow:
        self._tracks_on.setdefault(frame, []).append(track)
        self._rows[track] = self.row(track)
        return self._rows[track]


def is_keyframe(item: LabelObject) -> bool:
    """Return whether a mask tells the tracker something new.

    That is any accepted mask, except a draft of the tracker's that was accepted unchanged.
    """
    return not item.draft and (item.source != TRACK_SOURCE or bool(item.drawing))


def objects_by_track(labels: PhotoLabels | None) -> dict[int, LabelObject]:
    """Return each track's object. Of several, an accepted one is preferred, and then the larger."""
    objects = [item for item in labels.objects if item.mask] if labels else []
    objects.sort(key=lambda item: (not item.draft, item.mask.area))
    return {item.track: item for item in objects if item.track}


def untracked_objects(labels: PhotoLabels) -> list[LabelObject]:
    """Return the accepted objects that have no track."""
    return [item for item in labels.accepted if item.mask and not item.track]


def accepted_mask(labels: PhotoLabels) -> Mask:
    return Mask.union((item.mask for item in labels.accepted), labels.shape)
