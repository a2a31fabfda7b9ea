"""The record of what an import added, and taking that back without harm to later work."""

import hashlib
import json
import os
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path

from divseg_engine.dataset.labels.classes import Classes, LabelClass
from divseg_engine.dataset.labels.photo_labels import LabelObject, PhotoLabels, Status
from divseg_engine.dataset.project.project import Project
from divseg_engine.dataset.project.rewrite import Rewrite
from divseg_engine.dataset.project.survey import Survey
from divseg_engine.errors import InputError
from divseg_engine.files.text import MAX_TEXT_BYTES, read_bytes
from divseg_engine.report import Report, counted
from divseg_engine.tasks import CancelToken, Progress, check_cancelled

_FOLDER = ".imports"
_KEPT_RECORDS = 20


@dataclass(frozen=True)
class PhotoRecord:
    name: str
    fingerprint: str
    # Each added object's class id and the digest of its mask, by its id as text.
    objects: dict[str, tuple[int, str]]
    was_done: bool
    left_done: bool
    # For a photo that the import added: the file that holds it too.
    origin: str = ""


@dataclass
class ImportRecord:
    source: str
    # The added ones, as (id, name, colour).
    classes: list[tuple[int, str, str]] = field(default_factory=list)
    photos: list[PhotoRecord] = field(default_factory=list)


def signature(item: LabelObject) -> tuple[int, str]:
    return item.class_id, hashlib.sha256(item.mask.to_rle()["counts"].encode()).hexdigest()[:16]


def keep_record(
    project: Project, rewrite: Rewrite, record: ImportRecord, extending: str | None = None
) -> str:
    """Returns its file, which the next part of the same import extends."""
    if extending and (data := rewrite.read(extending)):
        whole = _decode(data, project.labels_folder / extending)
        if whole.source == record.source:
            whole.classes += record.classes
            whole.photos += record.photos
            rewrite.put(extending, json.dumps(asdict(whole)).encode())
            return extending
    numbers = _numbers(project)
    file = _file(max(numbers, default=0) + 1)
    rewrite.read(file)  # so that two imports at once do not take one number
    rewrite.put(file, json.dumps(asdict(record)).encode())
    for number in numbers[: 1 - _KEPT_RECORDS]:
        rewrite.put(_file(number), None)
    return file


def last_source(project: Project) -> str | None:
    """Where the latest import that can be taken back came from."""
    for number in _numbers(project)[-1:]:
        path = project.labels_folder / _file(number)
        with suppress(InputError):
            return _decode(read_bytes(path, MAX_TEXT_BYTES), path).source
    return None


def undo_import(
    project: Project, progress: Progress | None = None, cancel: CancelToken | None = None
) -> Report:
    """Take back the latest import that still stands. If this raises, nothing has changed."""
    survey = project.survey(cancel=cancel)
    if not (numbers := _numbers(project)):
        raise InputError(f"{project.folder}: there is no import to take back")

    def work(rewrite: Rewrite) -> Report:
        file = _file(numbers[-1])
        undo = _Undo(
            project, rewrite, survey, _decode(rewrite.read(file), project.labels_folder / file)
        )
        for done, photo in enumerate(undo.record.photos, 1):
            check_cancelled(cancel)
            undo.take_back(photo)
            if progress:
                progress(done, len(undo.record.photos))
        rewrite.put(file, None)
        return undo.finish()

    report = project.rewrite(work)
    if project.drafts_revision():  # so that an open window stops listing the drafts that went
        project.announce_drafts()
    return report


class _Undo:
    def __init__(
        self, project: Project, rewrite: Rewrite, survey: Survey, record: ImportRecord
    ) -> None:
        self._project, self._rewrite, self._survey, self.record = project, rewrite, survey, record
        self._report = Report()
        self._objects = self._photos = 0
        self._class_ids = {
            name: {key for key, _ in x.counts} | set(x.rejected)
            for name, x in survey.summaries.items()
        }
        # A photo may have been renamed since.
        recorded = {photo.name: photo.fingerprint for photo in record.photos}
        self._moved = defaultdict(list)
        for name, tally in survey.summaries.items():
            if recorded.get(name) != tally.fingerprint:
                self._moved[tally.fingerprint].append(name)
        self._notes: Counter[str] = Counter()
        self._visited: set[str] = set()

    def take_back(self, photo: PhotoRecord) -> None:
        tally, moved = self._survey.summaries.get(photo.name), self._moved[photo.fingerprint]
        name = (
            moved.pop()
            if moved and not (tally and tally.fingerprint == photo.fingerprint)
            else photo.name
        )
        if name in self._visited:
            return
        self._visited.add(name)
        try:
            labels = self._rewrite.update(name, partial(self._without, name, photo))
        except InputError as error:
            self._report.skipped.append(str(error))
            return
        self._class_ids[name] = {item.class_id for item in (*labels.objects, *labels.rejected)}
        if photo.origin:
            is_spare = labels.status is Status.NEW and labels.fingerprint == photo.fingerprint
            if is_spare and os.path.isfile(photo.origin):  # noqa: PTH113
                self._rewrite.put_photo(name, None)
                self._notes["Added photos were removed"] += 1
            else:
                self._notes["Added photos stay where they are in use, or their source is gone"] += 1

    def _without(self, name: str, photo: PhotoRecord, labels: PhotoLabels) -> PhotoLabels:
        added = [item for item in labels.objects if str(item.id) in photo.objects]
        if labels.done and not photo.left_done:
            if added:
                self._report.kept.append(
                    f"{name}: {counted(len(added), 'object')}, marked done since"
                )
            return labels
        gone = {
            item.id
            for item in added
            if self._is_untouched(item, photo, labels) and item.id != labels.unfinished.reopened
        }
        if changed := len(added) - len(gone):
            self._report.kept.append(f"{name}: {counted(changed, 'object')}, worked on since")
        result = replace(labels.without(gone), done=labels.done and photo.was_done)
        self._objects += len(gone)
        self._photos += result != labels
        return result

    def _is_untouched(self, item: LabelObject, photo: PhotoRecord, labels: PhotoLabels) -> bool:
        class_id, digest = photo.objects[str(item.id)]
        classes = self._rewrite.classes
        same_class = classes.get(class_id) == classes.get(item.class_id)
        # What came as a draft has a source, and accepting it is a person's work.
        is_as_added = labels.is_untouched(item) if item.source else not item.drawing
        return same_class and signature(item)[1] == digest and is_as_added

    def finish(self) -> Report:
        entries = self._rewrite.classes.entries
        used = {class_id for class_ids in self._class_ids.values() for class_id in class_ids}
        used |= {item.merged_into for item in self._rewrite.classes.lasting if item.merged_into}
        # One that was renamed or recoloured is someone's work.
        gone = {
            x[0]
            for x in self.record.classes
            if x[0] not in used
            and x[0] in entries
            and replace(entries[x[0]], region=False, imported={}) == LabelClass(*x)
        }
        self._rewrite.classes = Classes(item for item in entries.values() if item.id not in gone)
        amounts = f"{counted(self._objects, 'object')} in {counted(self._photos, 'photo')}"
        amounts += f", and {counted(len(gone), 'class')}" if gone else ""
        self._report.headline = f"Took back the import from {self.record.source}: {amounts}"
        self._report.note_counts(self._notes, "photo")
        return self._report


def _numbers(project: Project) -> list[int]:
    with suppress(OSError):
        names = (path.name for path in (project.labels_folder / _FOLDER).iterdir())
        return sorted(int(name) for name in names if name.isascii() and name.isdecimal())
    return []


def _file(number: int) -> str:
    return f"{_FOLDER}/{number}"


def _decode(data: bytes | None, path: Path) -> ImportRecord:
    if data is None:
        raise InputError(f"{path.parent}: that import has been taken back already")
    try:
        tree = json.loads(data)
        photos = [
            PhotoRecord(
                str(each["name"]),
                str(each["fingerprint"]),
                {key: (int(a), str(b)) for key, (a, b) in each["objects"].items()},
                bool(each["was_done"]),
                bool(each["left_done"]),
                str(each["origin"]),
            )
            for each in tree["photos"]
        ]
        classes = [(int(a), str(b), str(c)) for a, b, c in tree["classes"]]
        return ImportRecord(str(tree["source"]), classes, photos)
    except (
        ValueError,
        TypeError,
        KeyError,
        AttributeError,
        OverflowError,
        RecursionError,
    ) as error:
        raise InputError(f"{path}: the record of the import is damaged; remove it") from error
