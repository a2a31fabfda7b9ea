"""Taking back the last recorded command, without harm to later work."""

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
from divseg_engine.project.labels.photo_labels import PhotoLabels, Status
from divseg_engine.project.project import LabelProject
from divseg_engine.project.scan import ProjectScan
from divseg_engine.project.storage.store import digest_of, photo_name
from divseg_engine.project.storage.undo_records import (
    IMPORT,
    Origin,
    PhotoRecord,
    decode_record,
    record_files,
)
from divseg_engine.project.transaction import Transaction


def undo_last(
    project: LabelProject,
    progress: Progress | None = None,
    cancel: CancelToken | None = None,
    *,
    only_imports: bool = False,
) -> Report:
    """Take back the latest recorded command. If this raises, nothing has changed."""
    scan = project.scan(cancel=cancel)
    if not (files := record_files(project.labels_folder, only_imports=only_imports)):
        what = "import" if only_imports else "change"
        raise InputError(f"{project.folder}: there is no {what} to take back")
    report = project.transact(
        lambda transaction: _Undo(project, transaction, scan, files[-1]).run(progress, cancel),
        "a change is being taken back",
    )
    if project.drafts_revision():  # so that an open window stops listing the drafts that went
        project.announce_drafts()
    return report


undo_import = partial(undo_last, only_imports=True)


def last_import_source(project: LabelProject) -> str | None:
    """Return where the latest import that can be taken back came from."""
    for file in record_files(project.labels_folder, only_imports=True)[-1:]:
        with suppress(InputError):
            return decode_record(project.read_file(file) or b"", Path(file))[1].source
    return None


class _Undo:
    """Puts the reverse of one record into a transaction, and removes the record."""

    def __init__(
        self, project: LabelProject, transaction: Transaction, scan: ProjectScan, file: str
    ) -> None:
        if (data := transaction.read(file)) is None:
            raise InputError(f"{project.folder}: that change has been taken back already")
        transaction.put(file, None)
        self._record, self._paths = decode_record(data, project.labels_folder / file)
        self._project, self._transaction, self._scan = project, transaction, scan
        self._report = Report()
        self._objects = self._photos = self._restored = 0
        self._notes: Counter[str] = Counter()
        self._intact: dict[Origin, bool] = {}
        # The classes that each photo uses, as far as the undo has come.
        self._class_ids = {
            name: {key for key, _ in summary.counts} | set(summary.rejected)
            for name, summary in scan.summaries.items()
        }

    def run(self, progress: Progress | None, cancel: CancelToken | None) -> Report:
        by_name = self._records_by_present_name()
        for done, (name, records) in enumerate(by_name.items(), 1):
            check_cancelled(cancel)
            try:
                self._transaction.update(name, partial(self._reverted, name, records))
            except InputError as error:
                self._report.skipped.append(str(error))
            if progress:
                progress(done, len(by_name))
        self._restore_files()
        return self._finish_report(self._revert_classes())

    def _records_by_present_name(self) -> dict[str, list[PhotoRecord]]:
        """Return each photo's records, the latest first. A photo may have been renamed since."""
        recorded = defaultdict(list)
        for photo in self._record.photos:
            recorded[photo.name, photo.fingerprint].append(photo)
        present = {name: summary.fingerprint for name, summary in self._scan.summaries.items()}
        moved = defaultdict(list)
        for name, content in present.items():
            if (name, content) not in recorded:
                moved[content].append(name)
        by_name: dict[str, list[PhotoRecord]] = {}
        for (name, content), records in recorded.items():
            is_moved = present.get(name) != content and moved[content]
            by_name.setdefault(moved[content].pop() if is_moved else name, records[::-1])
        return by_name

    def _reverted(self, name: str, records: list[PhotoRecord], now: PhotoLabels) -> PhotoLabels:
        labels, classes = now, self._transaction.classes
        # Marking a photo done says that all its objects are right, so they all stay.
        is_done_since = now.done and not records[0].left_done
        reverted: set[int] = set()
        for record in () if is_done_since else records:
            change = record.change_in(labels, classes)
            reverted.update(item.id for item in change.after.objects)
            labels = change.revert(labels, classes)
        recorded = {key for record in records for key in record.objects}
        if kept := sum(item.id in recorded and item.id not in reverted for item in now.objects):
            why = "marked done" if is_done_since else "worked on"
            self._report.kept.append(f"{name}: {counted(kept, 'object')}, {why} since")
        present = {item.id: item for item in now.objects}
        self._objects += len(reverted & present.keys())
        self._restored += sum(present.get(item.id) != item for item in labels.objects)
        self._photos += replace(labels, job_notes=now.job_notes) != now
        self._class_ids[name] = {item.class_id for item in (*labels.objects, *labels.rejected)}
        if records[-1].is_added:
            self._remove_added_photo(name, records[-1], labels)
        return labels

    def _remove_added_photo(self, name: str, record: PhotoRecord, labels: PhotoLabels) -> None:
        if labels.status is Status.NEW and self._has_other_copy(name, record):
            self._transaction.put_photo(name, None)
            self._notes["Added photos were removed"] += 1
        else:
            self._notes["Added photos stay if they are in use, or no other copy is known"] += 1

    def _has_other_copy(self, name: str, photo: PhotoRecord) -> bool:
        """Return whether both the photo and the file that it was copied from are as they were."""
        path, origin = self._project.photo_path(name), self._paths.origins.get(photo.name)
        with suppress(InputError, OSError, ValueError):
            if origin and (source := Path(origin.path)).is_file():
                if origin not in self._intact:  # an archive may hold thousands of photos
                    self._intact[origin] = fingerprint(source) == origin.fingerprint
                is_apart = source.resolve() != path.resolve()
                return self._intact[origin] and is_apart and fingerprint(path) == photo.fingerprint
        return False

    def _restore_files(self) -> None:
        """Restore replaced files from their backups, unless they have been changed since."""
        read, photos = self._transaction.read, set()
        restored: dict[str, bytes | None] = {}
        for group in reversed(self._record.files):
            name = photo_name(group[0].file) if group else ""
            backups = {each.file: read(each.backup) for each in group}
            present = {file: restored[file] if file in restored else read(file) for file in backups}
            if any(digest_of(present[each.file]) != each.digest for each in group):
                self._report.kept.append(f"{name}: its labels, worked on since")
            elif None in backups.values():
                self._report.skipped.append(f"{name}: the backup of its labels is gone")
            else:
                restored |= backups
                photos.add(name)
        for file, data in restored.items():
            self._transaction.put(file, data)
        self._photos += len(photos)

    def _revert_classes(self) -> int:
        """Remove the fields and the unused classes that were added, and count those classes."""
        classes = self._transaction.classes
        entries = dict(classes.entries)
        for class_id, was_region, formats in self._record.described:
            if item := entries.get(class_id):
                imported = {key: x for key, x in item.imported.items() if key not in formats}
                entries[class_id] = replace(item, region=was_region, imported=imported)
        used = {class_id for class_ids in self._class_ids.values() for class_id in class_ids}
        used |= {item.merged_into for item in classes.lasting if item.merged_into}
        # A class that was renamed or recoloured is someone's work.
        gone = {
            added[0]
            for added in self._record.classes
            if added[0] not in used
            and added[0] in entries
            and replace(entries[added[0]], region=False, imported={}) == LabelClass(*added)
        }
        self._transaction.classes = Classes(x for x in entries.values() if x.id not in gone)
        return len(gone)

    def _finish_report(self, classes: int) -> Report:
        report, command = self._report, self._record.command
        is_import = command == IMPORT
        what = f"the import from {self._paths.source}" if is_import else f"divseg {command[:40]}"
        amounts = (
            "the labels of" if self._record.files else f"{counted(self._objects, 'object')} in"
        )
        report.headline = f"Took back {what}: {amounts} {counted(self._photos, 'photo')}"
        report.headline += f", and {counted(classes, 'class')}" if classes else ""
        report.note_counts(self._notes, "photo")
        restored = f"What the {'import' if is_import else 'command'} had replaced is back"
        report.note_counts({restored: self._restored}, "object")
        if self._record.is_partial:
            report.notes.append("A part of the change could not be recorded, and stays.")
        return report
