"""How each track stands on each frame of a clip. It holds no masks, so a long clip costs little."""

import hashlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto

import numpy as np

from divseg_engine.core.errors import InputError
from divseg_engine.core.tasks import CancelToken, check_cancelled
from divseg_engine.imaging.display import Display
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.overlap import containment
from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels
from divseg_engine.project.project import Project
from divseg_engine.project.tracks.bounds import seen_stamp

SOURCE = "track"


class Footing(Enum):
    # Accepted, and more than our own draft: it tells the tracker something new.
    OUTLINED = auto()
    # Our draft, accepted as it was.
    CONFIRMED = auto()
    # A draft that a person has worked on.
    IN_HAND = auto()
    DRAFT = auto()
    REJECTED = auto()


@dataclass(frozen=True, slots=True)
class Standing:
    footing: Footing
    class_id: int
    area: int
    doubt: float = 0.0
    # The share of a draft that accepted objects cover.
    covered: float = 0.0
    # Of an accepted mask, and of the bands and contrast that its frame is shown with.
    digest: str = ""
    crowd: bool = False

    @property
    def is_accepted(self) -> bool:
        return self.footing in (Footing.OUTLINED, Footing.CONFIRMED)


@dataclass(frozen=True, slots=True)
class FrameEntry:
    standings: Mapping[int, Standing] = field(default_factory=dict)
    job_notes: Mapping[str, str] = field(default_factory=dict)
    # The classes of the accepted objects that have no track.
    loose: frozenset[int] = frozenset()
    done: bool = False
    is_readable: bool = True

    @classmethod
    def of(cls, labels: PhotoLabels, display: Display) -> "FrameEntry":
        standings = {
            item.track: Standing(Footing.REJECTED, item.class_id, 0)
            for item in labels.rejected
            if item.track
        }
        accepted = union_of(labels.accepted, labels)
        standings |= {
            track: _standing(item, labels, accepted, display)
            for track, item in tracked(labels).items()
        }
        classes = frozenset(item.class_id for item in loose(labels))
        return cls(standings, labels.job_notes, classes, labels.done)

    def stamp(self, track: int) -> str | None:
        return self.job_notes.get(seen_stamp(track))

    def shows(self, track: int) -> bool:
        """Whether the track has a mask here."""
        return track in self.standings and self.standings[track].area > 0


class Ledger:
    """Reads and writes a clip's labels, and keeps its entries up to date. Places count frames."""

    def __init__(
        self,
        project: Project,
        names: Sequence[str],
        on_frame: Callable[[str], None],
        cancel: CancelToken | None,
    ) -> None:
        self.project, self.names = project, names
        self.entries = [FrameEntry()] * len(names)
        # Why frames were passed over, by place.
        self.problems: dict[int, str] = {}
        self._on_frame = on_frame
        for place in range(len(names)):
            check_cancelled(cancel)
            self.labels(place)

    @property
    def has_accepted(self) -> bool:
        return any(
            entry.loose or any(each.is_accepted for each in entry.standings.values())
            for entry in self.entries
        )

    def labels(self, place: int) -> PhotoLabels | None:
        """As they are on disk now. None if there are none that can be read."""
        try:
            labels = self.project.read(self.names[place])
        except InputError as error:
            self.pass_over(place, error)
            return None
        self._enter(place, labels)
        return labels

    def pixels(self, place: int) -> np.ndarray | None:
        if place in self.problems:
            return None
        try:
            return self.project.photo(self.names[place]).pixels()
        except InputError as error:
            self.pass_over(place, error)
            return None

    def pass_over(self, place: int, error: InputError) -> None:
        self.problems[place] = str(error)
        self.entries[place] = FrameEntry(job_notes=self.entries[place].job_notes, is_readable=False)

    def number(self, place: int, tracks: Mapping[int, int]) -> None:
        """Give tracks to accepted objects, by their ids. They take those tracks' drafts' place."""

        def change(labels: PhotoLabels) -> PhotoLabels:
            given = {item.id: tracks[item.id] for item in loose(labels) if item.id in tracks}
            objects = (
                replace(item, track=given[item.id]) if item.id in given else item
                for item in labels.objects
                if not (item.track in given.values() and labels.is_untouched(item))
            )
            return replace(labels, objects=tuple(objects))

        self._stored(place, self.project.update(self.names[place], change))

    def put(
        self, place: int, drafts: Iterable[LabelObject], job_notes: Mapping[int, str | None]
    ) -> None:
        """Replace the drafts of the tracks in `job_notes`."""
        keyed = {seen_stamp(track): stamp for track, stamp in job_notes.items()}
        name = self.names[place]
        self._stored(
            place, self.project.put_drafts(name, SOURCE, drafts, tracks=job_notes, job_notes=keyed)
        )

    def _stored(self, place: int, labels: PhotoLabels) -> None:
        self._enter(place, labels)
        self._on_frame(self.names[place])

    def _enter(self, place: int, labels: PhotoLabels | None) -> None:
        if place not in self.problems:
            display = self.project.photo(self.names[place]).display
            self.entries[place] = FrameEntry.of(labels, display) if labels else FrameEntry()


def tracked(labels: PhotoLabels | None) -> dict[int, LabelObject]:
    """Each track's object. An accepted one comes before a draft, and then the larger."""
    objects = [item for item in labels.objects if item.mask] if labels else []
    objects.sort(key=lambda item: (not item.draft, item.mask.area))
    return {item.track: item for item in objects if item.track}


def loose(labels: PhotoLabels | None) -> list[LabelObject]:
    return [item for item in labels.accepted if item.mask and not item.track] if labels else []


def union_of(objects: Iterable[LabelObject], labels: PhotoLabels) -> Mask:
    return Mask.union((item.mask for item in objects), labels.shape)


def _standing(item: LabelObject, labels: PhotoLabels, accepted: Mask, display: Display) -> Standing:
    area = item.mask.area
    if labels.is_untouched(item):
        covered = containment(item.mask, accepted)
        return Standing(Footing.DRAFT, item.class_id, area, item.doubt, covered)
    if item.draft:
        return Standing(Footing.IN_HAND, item.class_id, area)
    footing = Footing.CONFIRMED if item.source == SOURCE and not item.drawing else Footing.OUTLINED
    shown = repr(display).encode() if display else b""
    digest = hashlib.sha256(item.mask.edges.astype("<i8").tobytes() + shown).hexdigest()[:16]
    return Standing(footing, item.class_id, area, digest=digest, crowd=item.crowd)
