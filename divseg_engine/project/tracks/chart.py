"""How each track stands on each frame of a clip, from the frames' summaries alone."""

import re
from collections.abc import Mapping
from enum import IntEnum
from itertools import compress
from operator import is_not

import numpy as np

from divseg_engine.imaging.clips import Clip
from divseg_engine.project.labels.classes import Classes
from divseg_engine.project.storage.summary import LabelSummary, ObjectSummary

DOUBTFUL_FROM = 0.3

_STAMP = re.compile(r"(track|begin|end):([1-9][0-9]{0,15})")


class FrameState(IntEnum):
    UNSEEN = 0
    # It was looked for and not found, or a person said that it is not there.
    ABSENT = 1
    DRAFT = 2
    DOUBTFUL = 3
    ACCEPTED = 4

    @classmethod
    def of(cls, sighting: ObjectSummary) -> "FrameState":
        if sighting.rejected:
            return cls.ABSENT
        if not sighting.draft:
            return cls.ACCEPTED
        return cls.DOUBTFUL if sighting.doubt >= DOUBTFUL_FROM else cls.DRAFT


class TrackRow:
    """One track. Its arrays have an entry for each frame, whose index is the frame's place."""

    def __init__(self, track: int, frames: int) -> None:
        self.track = track
        self.states = np.zeros(frames, np.uint8)
        self.doubts = np.zeros(frames, np.float32)
        self._class_ids = np.zeros(frames, np.int64)
        # The frames that a person made its first or its last.
        self.begins: set[int] = set()
        self.ends: set[int] = set()

    @property
    def masked(self) -> np.ndarray:
        # As an enum it would have NumPy widen the array.
        return self.states >= FrameState.DRAFT.value

    @property
    def drafted(self) -> np.ndarray:
        return self.masked & (self.states != FrameState.ACCEPTED.value)

    @property
    def class_id(self) -> int:
        """That of its first accepted mask, or else of its first draft."""
        return int(self._class_ids[self.states.argmax()])

    @property
    def places(self) -> list[int]:
        """The frames whose labels say anything of it."""
        return sorted({*np.flatnonzero(self.states).tolist(), *self.begins, *self.ends})

    @property
    def is_finished(self) -> bool:
        """Whether tracking has been on every frame that it can reach from an accepted one."""
        walls = sorted({*self.begins, *(place + 1 for place in self.ends)})
        parts = np.split(self.states, walls)
        return all(part.all() or FrameState.ACCEPTED not in part for part in parts)

    def has_mask(self, place: int) -> bool:
        return bool(self.states[place] >= FrameState.DRAFT)

    def stretch_at(self, place: int) -> range:
        """The drafts around a frame, up to a gap, an accepted frame or a doubtful one.

        From an accepted frame, those that follow it, or else those that lead to it.
        """
        if self.states[place] == FrameState.ACCEPTED:
            beside = (n for n in (place + 1, place - 1) if 0 <= n < len(self.states))
            place = next((n for n in beside if self.states[n] == FrameState.DRAFT), place)
        state = self.states[place]
        if state not in (FrameState.DRAFT, FrameState.DOUBTFUL):
            return range(0)
        others = np.flatnonzero(self.states != state)
        before, after = others[others < place], others[others > place]
        return range(before.max(initial=-1) + 1, after.min(initial=len(self.states)))

    def put(self, place: int, state: FrameState, sighting: ObjectSummary | None = None) -> None:
        self.states[place] = state
        self.doubts[place] = sighting.doubt if sighting else 0
        self._class_ids[place] = sighting.class_id if sighting else 0


class TrackChart:
    """One thread at a time may use it."""

    def __init__(self, clip: Clip, summaries: Mapping[str, LabelSummary]) -> None:
        self.clip = clip
        # The frames with an accepted object that is in no track.
        self.loose: set[int] = set()
        self._rows: dict[int, TrackRow] = {}
        self._summaries: dict[str, LabelSummary] = {}
        self._tracks_at: dict[int, list[int]] = {}
        for name in self.outdated(summaries):
            self.put(name, summaries[name])

    def rows(self, classes: Classes) -> dict[int, TrackRow]:
        """The tracks that have a mask, of a class that is not deleted, by number."""
        return {
            track: row
            for track, row in sorted(self._rows.items())
            if row.states.max() >= FrameState.DRAFT and classes.get(row.class_id)
        }

    def row(self, track: int) -> TrackRow:
        """An empty one, if the track is not in this clip."""
        return self._rows.get(track) or TrackRow(track, len(self.clip.names))

    def outdated(self, summaries: Mapping[str, LabelSummary]) -> list[str]:
        names = self.clip.names  # With no loop in Python, because there may be many thousands.
        differ = map(is_not, map(summaries.get, names), map(self._summaries.get, names))
        return list(compress(names, differ))

    def put(self, name: str, summary: LabelSummary | None) -> None:
        place = self.clip.index_of[name]
        self._clear(name, place)
        if summary is None:
            return
        self._summaries[name] = summary
        for key in summary.job_notes:
            if found := _STAMP.fullmatch(key):
                row = self._row_at(int(found[2]), place)
                if found[1] == "track":
                    row.put(place, FrameState.ABSENT)
                else:
                    (row.begins if found[1] == "begin" else row.ends).add(place)
        for track, sighting in summary.tracks.items():
            self._row_at(track, place).put(place, FrameState.of(sighting), sighting)
        accepted = sum(count for (_, draft), count in summary.counts.items() if not draft)
        if accepted > sum(not (each.draft or each.rejected) for each in summary.tracks.values()):
            self.loose.add(place)

    def by_doubt(self, classes: Classes, most: int) -> list[tuple[int, int]]:
        """The place and the track of the drafts that need a look most, one for each frame."""
        rows = list(self.rows(classes).values())
        if not rows:
            return []
        doubts = np.array([np.where(row.drafted, row.doubts, -1) for row in rows])
        worst = doubts.max(axis=0)
        places = np.argsort(-worst, kind="stable")[:most]
        places = places[worst[places] >= 0]
        tracks = np.array([row.track for row in rows])[doubts[:, places].argmax(axis=0)]
        return list(zip(places.tolist(), tracks.tolist(), strict=True))

    def _row_at(self, track: int, place: int) -> TrackRow:
        self._tracks_at.setdefault(place, []).append(track)
        self._rows[track] = self.row(track)
        return self._rows[track]

    def _clear(self, name: str, place: int) -> None:
        self._summaries.pop(name, None)
        self.loose.discard(place)
        for track in self._tracks_at.pop(place, ()):
            row = self._rows[track]
            row.put(place, FrameState.UNSEEN)
            row.begins.discard(place)
            row.ends.discard(place)
