"""Taking an import back without harm to later work."""

from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.fingerprint import fingerprint
from divseg_engine.core.report import Report, counted
from divseg_engine.core.tasks import CancelToken, Progress, check_cancelled
from divseg_engine.project.labels.classes import Classes, LabelClass
from divseg_engine.project.labels.photo_labels import PHOTO_FACTS, LabelObject, PhotoLabels, Status
from divseg_engine.project.project import Project
from divseg_engine.project.scan import ProjectScan
from divseg_engine.project.storage.label_file import decode_labels
from divseg_engine.project.transaction import Transaction
from divseg_engine.transfer.importing.records import (
    ImportRecord,
    Origin,
    Paths,
    PhotoRecord,
    decode_record,
    fact_digest,
    mask_digest,
    record_files,
)


def undo_import(
    project: Project, progress: Progress | None = None, cancel: CancelToken | None = None
) -> Report:
    """Take back the latest import that still stands. If this raises, nothing has changed."""
    scan = project.scan(cancel=cancel)
    if not (files := record_files(project)):
        raise InputError(f"{project.folder}: there is no import to take back")

    def work(transaction: Transaction) -> Report:
        file = files[-1]
        record, paths = decode_record(transaction.read(file), project.labels_folder / file)
        undo = _Undo(project, transaction, scan, record, paths)
        for done, photo in enumerate(undo.record.photos, 1):
            check_cancelled(cancel)
            undo.take_back(photo)
            if progress:
                progress(done, len(undo.record.photos))
        transaction.put(file, None)
        return undo.finish()

    report = project.transact(work)
    if project.drafts_revision():  # so that an open window stops listing the drafts that went
        project.announce_drafts()
    return report


class _Undo:
    def __init__(
        self,
        project: Project,
        transaction: Transaction,
        scan: ProjectScan,
        record: ImportRecord,
        paths: Paths,
    ) -> None:
        self._project, self._transaction, self._scan, self.record = (
            project,
            transaction,
            scan,
            record,
        )
        self._report = Report()
        self._objects = self._photos = self._restored = 0
        self._paths = paths
        self._intact: dict[Origin, bool] = {}
        self._class_ids = {
            name: {key for key, _ in x.counts} | set(x.rejected)
            for name, x in scan.summaries.items()
        }
        # A photo may have been renamed since.
        recorded = {photo.name: photo.fingerprint for photo in record.photos}
        self._moved = defaultdict(list)
        for name, summary in scan.summaries.items():
            if recorded.get(name) != summary.fingerprint:
                self._moved[summary.fingerprint].append(name)
        self._notes: Counter[str] = Counter()
        self._visited: set[str] = set()

    def take_back(self, photo: PhotoRecord) -> None:
        summary, moved = self._scan.summaries.get(photo.name), self._moved[photo.fingerprint]
        name = (
            moved.pop()
            if moved and not (summary and summary.fingerprint == photo.fingerprint)
            else photo.name
        )
        if name in self._visited:
            return
        self._visited.add(name)
        try:
            labels = self._transaction.update(name, partial(self._without, name, photo))
        except InputError as error:
            self._report.skipped.append(str(error))
            return
        self._class_ids[name] = {item.class_id for item in (*labels.objects, *labels.rejected)}
        if photo.is_added:
            if labels.status is Status.NEW and self._has_other_copy(name, photo):
                self._transaction.put_photo(name, None)
                self._notes["Added photos were removed"] += 1
            else:
                self._notes["Added photos stay if they are in use, or no other copy is known"] += 1

    def _has_other_copy(self, name: str, photo: PhotoRecord) -> bool:
        """Whether both the photo and the file that it was copied from are as they were."""
        path, origin = self._project.photo_path(name), self._paths.origins.get(photo.name)
        with suppress(InputError, OSError, ValueError):
            if origin and (source := Path(origin.path)).is_file():
                if origin not in self._intact:  # an archive may hold thousands of photos
                    self._intact[origin] = fingerprint(source) == origin.fingerprint
                is_apart = source.resolve() != path.resolve()
                return self._intact[origin] and is_apart and fingerprint(path) == photo.fingerprint
        return False

    def _without(self, name: str, photo: PhotoRecord, labels: PhotoLabels) -> PhotoLabels:
        added = [item for item in labels.objects if str(item.id) in photo.objects]
        if labels.done and not photo.left_done:
            if added:
                self._report.kept.append(
                    f"{name}: {counted(len(added), 'object')}, marked done since"
                )
            return labels
        before = labels.blank
        if photo.before:
            text = photo.before.encode("utf-8", "replace")
            before, _ = decode_labels(text, Path(f"the import's record of {name}"))
        replaced = {item.id: item for item in before.objects}
        gone = {x.id for x in added if self._is_untouched(x, replaced.get(x.id), photo, labels)}
        if changed := len(added) - len(gone):
            self._report.kept.append(f"{name}: {counted(changed, 'object')}, worked on since")
        objects = tuple(
            replaced[item.id] if item.id in gone else item
            for item in labels.objects
            if item.id not in gone or item.id in replaced
        )
        facts = {
            fact: getattr(before, fact)
            for fact in PHOTO_FACTS
            if fact in photo.facts and photo.facts[fact] == fact_digest(labels, fact)
        }
        result = replace(labels, objects=objects, done=labels.done and photo.was_done, **facts)
        self._objects += len(gone)
        self._restored += len(gone & replaced.keys())
        self._photos += result != labels
        return result

    def _is_untouched(
        self, item: LabelObject, old: LabelObject | None, photo: PhotoRecord, labels: PhotoLabels
    ) -> bool:
        """Whether the object is as the import left it. `old` is the one that it replaced."""
        class_id, digest = photo.objects[str(item.id)]
        classes = self._transaction.classes
        same_class = classes.get(class_id) == classes.get(item.class_id)
        if old and not old.draft:
            is_as_added = not item.drawing or item.drawing == old.drawing
        else:
            # What came as a draft has a source, and accepting it is a person's work.
            is_as_added = labels.is_untouched(item) if item.source else not item.drawing
        is_in_hand = labels.is_reopened(item.id)
        return same_class and mask_digest(item.mask) == digest and is_as_added and not is_in_hand

    def _without_class_fields(self) -> Classes:
        """Return the classes without the fields that the import gave them."""
        entries = dict(self._transaction.classes.entries)
        for class_id, was_region, formats in self.record.described:
            if item := entries.get(class_id):
                imported = {key: x for key, x in item.imported.items() if key not in formats}
                entries[class_id] = replace(item, region=was_region, imported=imported)
        return Classes(entries.values())

    def finish(self) -> Report:
        self._transaction.classes = self._without_class_fields()
        entries = self._transaction.classes.entries
        used = {class_id for class_ids in self._class_ids.values() for class_id in class_ids}
        used |= {item.merged_into for item in self._transaction.classes.lasting if item.merged_into}
        # One that was renamed or recoloured is someone's work.
        gone = {
            x[0]
            for x in self.record.classes
            if x[0] not in used
            and x[0] in entries
            and replace(entries[x[0]], region=False, imported={}) == LabelClass(*x)
        }
        self._transaction.classes = Classes(
            item for item in entries.values() if item.id not in gone
        )
        amounts = f"{counted(self._objects, 'object')} in {counted(self._photos, 'photo')}"
        amounts += f", and {counted(len(gone), 'class')}" if gone else ""
        self._report.headline = f"Took back the import from {self._paths.source}: {amounts}"
        self._report.note_counts(self._notes, "photo")
        restored = Counter({"What the import had replaced is back": self._restored})
        self._report.note_counts(restored, "object")
        return self._report
