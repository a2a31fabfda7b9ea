"""Writing a plan to the project, with the record that takes it back."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

from divseg_engine.dataset.exchange.intake import undo
from divseg_engine.dataset.exchange.intake.plan import ImportPlan, PlannedPhoto, TrackKey
from divseg_engine.dataset.exchange.intake.twins import twins_in
from divseg_engine.dataset.labels.classes import Classes
from divseg_engine.dataset.labels.drafts import outdone_by
from divseg_engine.dataset.labels.photo_labels import LabelObject, PhotoLabels
from divseg_engine.dataset.project.project import Project
from divseg_engine.dataset.project.rewrite import Rewrite
from divseg_engine.errors import InputError
from divseg_engine.images.photo import Photo
from divseg_engine.masks.mask import Mask
from divseg_engine.regions import Region
from divseg_engine.tasks import CancelToken, Progress, check_cancelled

# Outlined photos are written this often, or less if writing would take a tenth of the time.
_SECONDS_BETWEEN_WRITES = 3
_WORK_PER_WRITE = 10
# A source's own track numbers are kept up to this, so that there is always room above them.
_HIGHEST_KEPT_TRACK = 10**9


@dataclass(frozen=True)
class Outline:
    """The object that a model finds in a box."""

    mask: Mask
    score: float | None = None
    disagreement: float | None = None


# Gives one outline for each box. It raises an `InputError` that names the photo.
Outliner = Callable[[Photo, Sequence[Region], CancelToken | None], list[Outline]]
# A photo, and the outlines of its boxes by their places among its objects.
Ready = tuple[PlannedPhoto, dict[int, Outline]]


class PlanWriter:
    """All of its writes are one import to `undo`."""

    def __init__(self, project: Project, plan: ImportPlan) -> None:
        self._project, self._plan = project, plan
        self._record_file: str | None = None
        self._tracks: dict[TrackKey, int] | None = None

    def write(
        self,
        photos: Sequence[Ready],
        progress: Progress | None = None,
        cancel: CancelToken | None = None,
    ) -> None:
        """All of these photos, or none."""
        plan = self._plan

        def work(rewrite: Rewrite) -> tuple[dict[TrackKey, int], str | None]:
            before, record = rewrite.classes, undo.ImportRecord(str(plan.options.source))
            rewrite.classes = plan.classes_after(before)
            record.classes = [
                (x.id, x.name, x.colour) for x in rewrite.classes if x.id not in before.entries
            ]
            tracks = _number_tracks(plan, rewrite) if self._tracks is None else self._tracks
            adding = _Adding(plan, rewrite.classes, tracks, record)
            for done, (photo, outlines) in enumerate(photos, 1):
                check_cancelled(cancel)
                if photo.photo.revision() != photo.revision:
                    raise InputError(f"{photo.photo.path}: it has changed meanwhile; import again")
                if photo.origin:
                    rewrite.put_photo(photo.name, photo.photo.path.read_bytes())
                rewrite.update(photo.name, partial(adding.to, photo, outlines), photo.blank)
                if progress:
                    progress(done, len(photos))
            check_cancelled(cancel)
            file = self._record_file
            if record.photos or record.classes:
                file = undo.keep_record(self._project, rewrite, record, extending=file)
            return tracks, file

        self._tracks, self._record_file = self._project.rewrite(work)
        plan.has_changed = self._record_file is not None

    def outline_and_write(
        self, outliner: Outliner, progress: Progress | None, cancel: CancelToken | None
    ) -> None:
        """Outlining may take hours, so what is done is written as it goes, and when it stops."""
        ready: list[Ready] = []
        due = time.monotonic() + _SECONDS_BETWEEN_WRITES

        def flush() -> None:
            nonlocal due
            start, photos = time.monotonic(), ready.copy()
            ready.clear()
            self.write(photos)
            self._project.announce_drafts()
            rest = max(_SECONDS_BETWEEN_WRITES, _WORK_PER_WRITE * (time.monotonic() - start))
            due = time.monotonic() + rest

        try:
            for done, photo in enumerate(self._plan.photos):
                check_cancelled(cancel)
                if progress:
                    progress(done, len(self._plan.photos))
                try:
                    ready.append((photo, self._outlines(photo, outliner, cancel)))
                except InputError as error:
                    self._plan.skipped.append(str(error))
                    photo.fresh, photo.failed = [], True
                if time.monotonic() > due:
                    flush()
        finally:
            if ready:
                flush()
        if progress:
            progress(len(self._plan.photos), len(self._plan.photos))

    def _outlines(
        self, photo: PlannedPhoto, outliner: Outliner, cancel: CancelToken | None
    ) -> dict[int, Outline]:
        areas = {n: photo.objects[n].mask for n in photo.fresh if photo.objects[n].is_box}
        if not areas:
            return {}
        shown = photo.photo if photo.origin else self._project.photo(photo.name)
        outlines = outliner(shown, [area.box for area in areas.values()], cancel)
        return {
            # A turned box is smaller than the upright one that the model was given.
            n: replace(outline, mask=inside)
            if (inside := outline.mask & area)
            else Outline(area, 0)
            for (n, area), outline in zip(areas.items(), outlines, strict=True)
        }


def _number_tracks(plan: ImportPlan, rewrite: Rewrite) -> dict[TrackKey, int]:
    """A track that is partly in the project keeps its number there; another its own, if free."""
    numbers = dict(plan.known_tracks)
    keys = dict.fromkeys(photo.objects[n].track for photo in plan.photos for n in photo.fresh)
    wanted = {key: _own_number(key) for key in keys if key and key not in numbers}
    # Where a number is used twice or is 0, keeping the others would only leave gaps.
    keeps = len(set(wanted.values()) - {0}) == len(wanted)
    for key in sorted(wanted, key=wanted.__getitem__) if keeps else wanted:
        gap = wanted[key] - rewrite.new_tracks(0).start if keeps else 0
        numbers[key] = rewrite.new_tracks(max(gap, 0) + 1)[-1]
    return numbers


def _own_number(key: TrackKey) -> int:
    is_number = key.name.isascii() and key.name.isdecimal() and len(key.name) < 10
    return int(key.name) if is_number and int(key.name) <= _HIGHEST_KEPT_TRACK else 0


class _Adding:
    def __init__(
        self,
        plan: ImportPlan,
        classes: Classes,
        tracks: dict[TrackKey, int],
        record: undo.ImportRecord,
    ) -> None:
        self._plan, self._classes, self._tracks, self._record = plan, classes, tracks, record
        self._class_id = cache(lambda name: getattr(classes.named(name), "id"))  # noqa: B009

    def to(
        self, photo: PlannedPhoto, outlines: dict[int, Outline], labels: PhotoLabels
    ) -> PhotoLabels:
        shown = labels.under(self._classes)
        coming = photo.coming(self._class_id)
        twins = twins_in(shown, coming)
        fresh = [
            item
            for item in coming
            if item.id not in twins
            and not (item.draft and labels.done)
            and (item.id in outlines or not photo.objects[item.id].is_box)
        ]
        photo.fresh = [item.id for item in fresh]
        taken = {item.track for item in labels.accepted}
        added = []
        for number, item in enumerate(fresh, labels.next_id):
            key = photo.objects[item.id].track
            track = self._tracks.get(key) if key else None
            if outline := outlines.get(item.id):
                item = replace(item, **vars(outline))
            added.append(replace(item, id=number, track=None if track in taken else track))
            taken.add(track)
        changed = self._without_doubles(labels, added).with_all(added)
        done = self._plan.is_done(photo, shown)
        changed = replace(
            changed,
            done=done,
            void=Mask.from_rle(photo.void) if photo.void else labels.void,
            subset=photo.subset or labels.subset,
            lacks_object=not (photo.complete or done),
            imported={**labels.imported, **photo.imported},
        )
        if changed != labels or photo.origin:
            signatures = {str(item.id): undo.signature(item) for item in added}
            states = labels.done, changed.done
            origin = str(photo.origin or "")
            self._record.photos.append(
                undo.PhotoRecord(photo.name, labels.fingerprint, signatures, *states, origin)
            )
        return changed

    def _without_doubles(self, labels: PhotoLabels, added: list[LabelObject]) -> PhotoLabels:
        """Guesses at the same objects go, with the stamp that would keep them from coming again."""
        gone = {
            old.id
            for item in added
            for old in outdone_by(item, labels, self._classes)
            if old.source == "suggest" and not old.track
        }
        stamps = labels.stamps | {"suggest": None}
        return replace(labels.without(gone), stamps=stamps) if gone else labels
