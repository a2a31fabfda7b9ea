"""Writing an import's plan to the project, with the undo record that takes it back."""

import secrets
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.planes import file_of
from divseg_engine.core.regions import Region
from divseg_engine.core.tasks import CancelToken, Progress, check_cancelled
from divseg_engine.formats.catalogue import FORMATS
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.photo import Photo
from divseg_engine.project.labels.classes import Classes
from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels
from divseg_engine.project.project import LabelProject
from divseg_engine.project.storage.undo_records import (
    IMPORT,
    ImportPaths,
    PhotoRecord,
    UndoRecord,
    keep_paths,
    next_record_file,
)
from divseg_engine.project.transaction import Transaction
from divseg_engine.transfer.importing.changes import ImportMerger
from divseg_engine.transfer.importing.plan import ImportOutcome, ImportPlan, PlannedPhoto, TrackKey
from divseg_engine.transfer.importing.records import ImportHistory

# Outlined photos are written this often, or less if writing would take a tenth of the time.
_SECONDS_BETWEEN_WRITES = 3
_WORK_PER_WRITE = 10
# A source's own track numbers are kept up to this length, so that there is always room above them.
_MAX_TRACK_DIGITS = 9


@dataclass(frozen=True)
class Outline:
    """The object that a model finds in a box."""

    mask: Mask
    score: float | None = None
    disagreement: float | None = None


# Gives one outline for each box. It raises an `InputError` that names the photo.
Outliner = Callable[[Photo, Sequence[Region], CancelToken | None], list[Outline]]
# A photo, and the outlines of its boxes by their places among its objects.
OutlinedPhoto = tuple[PlannedPhoto, dict[int, Outline]]


class PlanWriter:
    """Writes a plan in one or more transactions, which share one undo record."""

    def __init__(self, project: LabelProject, plan: ImportPlan) -> None:
        self._project, self._plan = project, plan
        self._record_file: str | None = None
        self._key, self._history = secrets.token_hex(8), ImportHistory(project)
        self._tracks: dict[TrackKey, int] | None = None

    def write(
        self,
        photos: Sequence[OutlinedPhoto],
        progress: Progress | None = None,
        cancel: CancelToken | None = None,
    ) -> None:
        """Write all of these photos, or none."""
        plan = self._plan

        def work(transaction: Transaction) -> tuple[dict[TrackKey, int], str | None]:
            before = transaction.classes
            classes = transaction.classes = plan.classes_after(before)
            changes = ImportMerger(plan, classes, self._history)
            record = _class_record(plan, self._key, before, classes, changes.class_ids)
            tracks = _number_tracks(plan, transaction) if self._tracks is None else self._tracks

            def change(
                photo: PlannedPhoto, outlines: dict[int, Outline], labels: PhotoLabels
            ) -> PhotoLabels:
                incoming = _with_outlines(photo.incoming(changes.class_ids.__getitem__), outlines)
                return changes.applied(photo, labels, incoming, tracks, outlines.keys())

            copied = set()
            for done, (photo, outlines) in enumerate(photos, 1):
                check_cancelled(cancel)
                if photo.photo.revision() != photo.revision:
                    raise InputError(f"{photo.photo.path}: it has changed meanwhile; import again")
                if photo.origin and (source := file_of(photo.photo.path)) not in copied:
                    copied.add(source)  # All planes of a stack lie in one file.
                    is_plane = source != photo.photo.path
                    name = photo.name.rpartition("/")[0] if is_plane else photo.name
                    transaction.put_photo(name, source.read_bytes())
                made = transaction.update(photo.name, partial(change, photo, outlines), photo.blank)
                if made or photo.origin:
                    recorded = PhotoRecord.of(photo.name, made, classes)
                    record.photos.append(replace(recorded, is_added=photo.origin is not None))
                if progress:
                    progress(done, len(photos))
            check_cancelled(cancel)
            file = self._record_file
            if record.photos or record.classes or record.described:
                file = self._put_record(transaction, record)
            return tracks, file

        self._tracks, self._record_file = self._project.transact(work, "an import is being written")
        plan.has_changed = self._record_file is not None

    def outline_and_write(
        self, outliner: Outliner, progress: Progress | None, cancel: CancelToken | None
    ) -> None:
        """Segment the boxes. This may take hours, so results are written as they come."""
        ready: list[OutlinedPhoto] = []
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
                    photo.outcome, photo.failed = ImportOutcome(), True
                if time.monotonic() > due:
                    flush()
        finally:
            if ready:
                flush()
        if progress:
            progress(len(self._plan.photos), len(self._plan.photos))

    def _put_record(self, transaction: Transaction, record: UndoRecord) -> str:
        """Add a line to this import's undo record, or begin a new record. Return its file."""
        file, plan = self._record_file, self._plan
        # If the earlier part was taken back meanwhile, its file is gone or is another import's.
        if file and self._key.encode() in (earlier := transaction.read(file) or b""):
            transaction.put(file, earlier + record.encode())
            return file
        origins = {photo.name: photo.origin for photo in plan.photos if photo.origin}
        keep_paths(self._key, ImportPaths(str(plan.options.source), origins))
        file, outdated = next_record_file(self._project.labels_folder, IMPORT)
        transaction.read(file)  # so that two imports at once do not take one number
        transaction.put(file, record.encode())
        for old in outdated:
            transaction.put(old, None)
        return file

    def _outlines(
        self, photo: PlannedPhoto, outliner: Outliner, cancel: CancelToken | None
    ) -> dict[int, Outline]:
        areas = {n: photo.objects[n].mask for n in photo.outcome.added if photo.objects[n].is_box}
        if not areas:
            return {}
        shown = photo.photo if photo.origin else self._project.photo(photo.name)
        outlines = outliner(shown, [area.box for area in areas.values()], cancel)
        found = {}
        for (n, area), outline in zip(areas.items(), outlines, strict=True):
            # A turned box is smaller than the upright one that the model was given.
            inside = outline.mask & area
            found[n] = replace(outline, mask=inside) if inside else Outline(area, 0)
        return found


def _number_tracks(plan: ImportPlan, transaction: Transaction) -> dict[TrackKey, int]:
    """Number the tracks. A known track keeps the project's number, a new one its own if free."""
    numbers = dict(plan.known_tracks)
    keys = dict.fromkeys(
        x.objects[n].track for x in plan.photos for n in (*x.outcome.added, *x.outcome.disputed)
    )
    wanted = {key: _own_number(key) for key in keys if key and key not in numbers}
    # Where a number is used twice or is 0, keeping the others would only leave gaps.
    keeps = len(set(wanted.values()) - {0}) == len(wanted)
    for key in sorted(wanted, key=wanted.__getitem__) if keeps else wanted:
        gap = wanted[key] - transaction.new_tracks(0).start if keeps else 0
        numbers[key] = transaction.new_tracks(max(gap, 0) + 1)[-1]
    return numbers


def _own_number(key: TrackKey) -> int:
    is_number = key.name.isascii() and key.name.isdecimal()
    return int(key.name) if is_number and len(key.name) <= _MAX_TRACK_DIGITS else 0


def _class_record(
    plan: ImportPlan, key: str, before: Classes, after: Classes, class_ids: dict[str, int]
) -> UndoRecord:
    """Return an undo record with the changes to the classes, and no photos yet."""
    record = UndoRecord(IMPORT, f"{FORMATS[plan.options.format].title} files", key)
    record.class_names = {class_id: name for name, class_id in class_ids.items()}
    for item in after:
        if (old := before.entries.get(item.id)) is None:
            record.classes.append((item.id, item.name, item.colour))
        elif old != item:
            formats = [name for name in item.imported if name not in old.imported]
            record.described.append((item.id, old.region, formats))
    return record


def _with_outlines(incoming: list[LabelObject], outlines: dict[int, Outline]) -> list[LabelObject]:
    """Give the boxes their outlines. A detector's own score stays, unless nothing was found."""
    objects = []
    for item in incoming:
        if outline := outlines.get(item.id):
            score = outline.score if item.score is None or outline.score == 0 else item.score
            item = replace(item, mask=outline.mask, score=score, disagreement=outline.disagreement)
        objects.append(item)
    return objects
