"""Which frames each track still needs, and from which accepted frame.

A frame is reached from the nearest frame on which a person outlined the object. Its stamp names
that outline, so a correction makes stale just the frames that are nearer to it than to any other.
"""

import hashlib
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, pairwise, takewhile

from divseg_engine.jobs.tracking.ledger import Footing, FrameEntry
from divseg_engine.project.tracks.bounds import is_walled

# Of a frame that was done when it was looked at, and so got no draft.
DONE_STAMP = "done"

_RESCUE = "+"  # ends the stamp of a frame that was reached from the farther outline
_CONTRADICTED = 0.3  # share of a draft under accepted objects, from which the track had strayed
_STRAYED_FOR = 12  # frames before that, for which it may have done so
_BRIDGED = 2  # frames that need nothing, over which it is quicker to go on than to start again
_RECALLED = 2  # frames before a leg that give the object's latest look and its speed


@dataclass(frozen=True)
class Leg:
    """Consecutive frames through which one track is to be carried."""

    track: int
    class_id: int
    crowd: bool
    places: range  # in the direction of travel
    stamp: str
    # The accepted frames to learn the object from. The leg sets out from the last.
    sources: tuple[int, ...]
    # The frames on which it was last seen on the way from there.
    recalled: tuple[int, ...]
    # Whether it ran into an accepted object, so that other tracks should have their say first.
    strayed: bool = False

    def first(self, frames: int) -> "Leg":
        return replace(self, places=self.places[:frames])


@dataclass(frozen=True)
class Stretch:
    """The frames of a track between two walls, with those among them that it is learned from."""

    track: int
    places: range
    sources: list[int]


def stretches(
    entries: Sequence[FrameEntry], tracks: Collection[int] | None = None
) -> list[Stretch]:
    """Those that hold an accepted object."""
    accepted: dict[int, list[int]] = {}
    for place, entry in enumerate(entries):
        for track, standing in entry.standings.items():
            if standing.is_accepted and (tracks is None or track in tracks):
                accepted.setdefault(track, []).append(place)
    found = []
    for track, places in sorted(accepted.items()):
        pairs = enumerate(pairwise(entries), 1)
        walls = [place for place, (a, b) in pairs if is_walled(track, a.job_notes, b.job_notes)]
        for start, stop in pairwise([0, *walls, len(entries)]):
            within = [place for place in places if start <= place < stop]
            outlined = [
                p for p in within if entries[p].standings[track].footing is Footing.OUTLINED
            ]
            if within:
                found.append(Stretch(track, range(start, stop), outlined or within))
    return found


def plan(entries: Sequence[FrameEntry], tracker: str, tracks: Collection[int] | None) -> list[Leg]:
    return [
        leg
        for stretch in stretches(entries, tracks)
        for leg in _Planner(entries, stretch, tracker).legs()
    ]


def sweeps(legs: Sequence[Leg]) -> list[list[Leg]]:
    """Legs that go the same way over the same frames, and so can share the work on each."""
    groups: list[list[Leg]] = []
    for step in (1, -1):
        reached = None
        going = [leg for leg in legs if leg.places.step == step]
        for leg in sorted(going, key=lambda leg: leg.places.start * step):
            if reached is None or leg.places.start * step >= reached:
                groups.append([])
                reached = leg.places.stop * step
            groups[-1].append(leg)
            reached = max(reached, leg.places.stop * step)
    return sorted(groups, key=lambda group: any(leg.strayed for leg in group))


def places_of(sweep: Sequence[Leg]) -> range:
    step = sweep[0].places.step
    stop = max(leg.places.stop * step for leg in sweep) * step
    return range(sweep[0].places.start, stop, step)


class _Planner:
    def __init__(self, entries: Sequence[FrameEntry], stretch: Stretch, tracker: str) -> None:
        self._entries, self._stretch, self._tracker = entries, stretch, tracker
        self._track = stretch.track
        by_area = sorted(stretch.sources, key=lambda p: entries[p].standings[self._track].area)
        self._largest = by_area[-1]

    def legs(self) -> Iterator[Leg]:
        places, sources = self._stretch.places, self._stretch.sources
        yield from self._from(sources[0], range(sources[0] - 1, places.start - 1, -1))
        for earlier, later in pairwise(sources):
            middle = (earlier + later) // 2
            ahead, back = range(earlier + 1, middle + 1), range(later - 1, middle, -1)
            legs = [*self._from(earlier, ahead, later), *self._from(later, back, earlier)]
            rescues = chain(self._rescue(earlier, ahead, later), self._rescue(later, back, earlier))
            yield from legs or rescues
        yield from self._from(sources[-1], range(sources[-1] + 1, places.stop))

    def _from(self, source: int, places: range, facing: int | None = None) -> Iterator[Leg]:
        job_notes = {self._stamp(source)}
        if facing is not None:
            job_notes.add(self._stamp(facing) + _RESCUE)
        stale = [index for index, place in enumerate(places) if self._is_stale(place, job_notes)]
        strayed = next((i for i, place in enumerate(places) if self._has_strayed(place)), None)
        if strayed is not None:
            again = range(max(0, strayed - _STRAYED_FOR), len(places))
            stale = sorted({*stale, *(i for i in again if self._is_stale(places[i], ()))})
        starts = [
            i for i, pair in enumerate(pairwise(stale), 1) if pair[1] - pair[0] > _BRIDGED + 1
        ]
        for first, after in pairwise([0, *starts, len(stale)] if stale else []):
            leg = self._leg(source, places[stale[first] : stale[after - 1] + 1])
            yield replace(leg, strayed=strayed is not None)

    def _rescue(self, source: int, own: range, facing: int) -> Iterator[Leg]:
        """Past the middle, for as long as the other outline's leg had lost the object."""
        track, stamp = self._track, self._stamp(source) + _RESCUE
        beyond = range(own.stop, facing, own.step)
        beyond = beyond[sum(1 for _ in takewhile(lambda p: self._bears(p, stamp), beyond)) :]
        lost = takewhile(
            lambda p: self._bears(p, self._stamp(facing)) and self._is_open(p, empty=True), beyond
        )
        if self._entries[beyond.start - own.step].shows(track) and (count := sum(1 for _ in lost)):
            yield replace(self._leg(source, beyond[:count]), stamp=stamp)

    def _leg(self, source: int, places: range) -> Leg:
        behind = range(places.start - places.step, source, -places.step)
        seen = (place for place in behind if self._entries[place].shows(self._track))
        recalled = [place for place, _ in zip(seen, range(_RECALLED), strict=False)]
        # A correction may show just a sliver. The largest outline shows more of the object.
        sources = tuple(dict.fromkeys([source, self._largest]))[::-1]
        own, stamp = self._entries[source].standings[self._track], self._stamp(source)
        return Leg(self._track, own.class_id, own.crowd, places, stamp, sources, (*recalled[::-1],))

    def _stamp(self, source: int) -> str:
        outline = self._entries[source].standings[self._track].digest
        return hashlib.sha256(f"{self._tracker} {outline}".encode()).hexdigest()[:12]

    def _bears(self, place: int, stamp: str) -> bool:
        return self._entries[place].stamp(self._track) == stamp

    def _is_open(self, place: int, empty: bool = False) -> bool:
        """Whether a draft may be put there."""
        entry = self._entries[place]
        standing = entry.standings.get(self._track)
        is_ours = standing is None or (standing.footing is Footing.DRAFT and not empty)
        return is_ours and entry.is_readable and not entry.done

    def _is_stale(self, place: int, job_notes: Collection[str]) -> bool:
        entry = self._entries[place]
        stamp = entry.stamp(self._track)
        if entry.done:
            # It gets no draft, but one of its objects may turn out to be this one.
            return bool(entry.loose) and stamp is None and self._track not in entry.standings
        return self._is_open(place) and stamp not in job_notes

    def _has_strayed(self, place: int) -> bool:
        standing = self._entries[place].standings.get(self._track)
        return standing is not None and standing.covered > _CONTRADICTED and self._is_open(place)
