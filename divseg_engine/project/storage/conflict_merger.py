"""Making one file out of the versions that a sync service or git has left."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from functools import partial, reduce

from divseg_engine.core.errors import InputError
from divseg_engine.project.labels.classes import Classes
from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels
from divseg_engine.project.labels.three_way import likely_base, merge_versions
from divseg_engine.project.storage.conflicts import git_versions
from divseg_engine.project.storage.journal import Journal
from divseg_engine.project.storage.label_file import decode_labels, decode_summary, encode_labels
from divseg_engine.project.storage.person import Person
from divseg_engine.project.storage.project_file import decode_classes, encode_classes
from divseg_engine.project.storage.store import PROJECT_FILE, Store, backup_file, digest_of
from divseg_engine.project.storage.undo_records import ReplacedFile


class ConflictMerger:
    """Collects merged files in a journal. Use it with the store locked."""

    def __init__(self, store: Store, journal: Journal, person: Person) -> None:
        self._store, self._journal, self._person = store, journal, person
        self.classes = Classes()
        # For each merged file, what was replaced: the file itself, and its conflict copies.
        self.replaced: list[list[ReplacedFile]] = []
        # The new id of each class, by the id and the name that it had in the other version.
        self._new_ids: dict[tuple[int, str], int] = {}

    def merge_classes(self, known: Classes) -> None:
        """Keep the classes of all versions of `project.json`.

        Where two have one id, the class in `known` keeps it, or else that of the first version.
        """
        versions = self._versions(PROJECT_FILE)
        lists = [decode_classes(data, self._store.path(file)).lasting for file, data in versions]
        entries = [item for items in lists for item in items]
        in_use = {(item.id, item.name) for item in known.lasting}
        entries.sort(key=lambda item: (item.id, item.name) not in in_use)
        by_id = {item.id: item for item in reversed(entries)}
        live: dict[str, int] = {}
        for key, item in sorted(by_id.items()):
            if item.live and live.setdefault(item.name, key) != key:
                by_id[key] = replace(item, merged_into=live[item.name])
        last_id = max([0, *by_id, *self._store.class_ids()])
        for item in entries:
            if item.name != by_id[item.id].name and (item.id, item.name) not in self._new_ids:
                new_id = live.get(item.name)
                if new_id is None:
                    new_id = last_id = last_id + 1
                    by_id[new_id] = replace(item, id=new_id, merged_into=None)
                    live |= {} if item.deleted else {item.name: new_id}
                self._new_ids[item.id, item.name] = new_id
        self.classes = Classes(by_id.values()) if versions else known
        if len(versions) > 1:
            self._journal.put(*self._store.class_ids_file(by_id))
            self._put(PROJECT_FILE, encode_classes(self.classes))

    def merge_labels(self, files: Collection[str]) -> None:
        """Merge the versions of these label files, and renumber classes in all that need it."""
        renumbered = filter(self._uses_old_id, self._store.label_files()) if self._new_ids else ()
        conflicting = (file for file in files if len(self._versions(file)) > 1)
        for file in {*conflicting, *renumbered}:
            versions = [self._decode(*version) for version in self._versions(file)]
            merged = reduce(partial(_merge_two, classes=self.classes), versions)
            self._put(file, encode_labels(merged, self.classes, self._person))

    def _versions(self, file: str) -> list[tuple[str, bytes]]:
        files = [file, *self._store.copies.copies_of(file)]
        found = [(each, data) for each in files if (data := self._store.read(each)) is not None]
        return [(each, side) for each, data in found for side in git_versions(data)]

    def _uses_old_id(self, file: str) -> bool:
        for each, data in self._versions(file):
            with suppress(InputError):  # a damaged file is reported when its photo is used
                if self._new_ids.keys() & decode_summary(data, self._store.path(each))[1].items():
                    return True
        return False

    def _decode(self, file: str, data: bytes) -> PhotoLabels:
        labels, names = decode_labels(data, self._store.path(file), self._person)
        ids = {key: self._new_ids.get((key, name), key) for key, name in names.items()}
        self.classes = self.classes.with_new((ids[key], name, None) for key, name in names.items())

        def renumbered(items: tuple[LabelObject, ...]) -> tuple[LabelObject, ...]:
            return tuple(replace(item, class_id=ids[item.class_id]) for item in items)

        objects, rejected = renumbered(labels.objects), renumbered(labels.rejected)
        return replace(labels, objects=objects, rejected=rejected)

    def _put(self, file: str, data: bytes) -> None:
        """Replace a file and remove its copies. Each version is kept as a backup."""
        copies = self._store.copies.copies_of(file)
        self.replaced.append([])
        for each in (file, *copies):
            old = self._store.read(each) or b""
            self._journal.put(backup_file(file, old), old)
            digest = digest_of(data if each == file else None)
            self.replaced[-1].append(ReplacedFile(each, digest, backup_file(file, old)))
        self._journal.put(file, data)
        for copy in copies:
            self._journal.put(copy, None)


def _merge_two(first: PhotoLabels, second: PhotoLabels, classes: Classes) -> PhotoLabels:
    second = second if second.shape == first.shape else second.resized(first.shape)
    merged = merge_versions(likely_base(first, second), second, first, classes)
    is_one_photo = first.fingerprint == second.fingerprint or (
        first.image_hash and first.image_hash == second.image_hash
    )
    # If they were drawn on different pictures, no photo fits them all, so it stays flagged.
    return merged if is_one_photo else replace(merged, fingerprint="", image_hash="")
