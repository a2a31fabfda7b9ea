"""A change to any number of photos and to the classes, which is made whole or not at all."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.text import over_megabytes
from divseg_engine.project.labels.classes import Classes, LabelClass
from divseg_engine.project.labels.photo_labels import PhotoLabels
from divseg_engine.project.labels.three_way import LabelChange
from divseg_engine.project.storage.journal import Journal
from divseg_engine.project.storage.project_file import encode_classes
from divseg_engine.project.storage.store import (
    CLASS_IDS_FILE,
    MAX_LABEL_BYTES,
    PROJECT_FILE,
    TRACKS,
    Store,
    digest_of,
    last_id_file,
)
from divseg_engine.project.storage.undo_records import PhotoRecord, Recorder, UndoRecord

if TYPE_CHECKING:
    from divseg_engine.project.project import LabelProject


class Transaction:
    """Collects the changes for `LabelProject.transact`. Set `classes` before labels use new ones.

    New files are staged in a `Journal`. `commit` checks that no file has changed since it was read.
    `update` returns a `LabelChange`, whose `revert` takes it back in a later transaction.
    """

    def __init__(
        self, project: "LabelProject", store: Store, journal: Journal, recorder: Recorder | None
    ) -> None:
        self._project, self._store, self._journal = project, store, journal
        self._recorder = recorder
        self._recorded: list[PhotoRecord] = []
        # What each file held when it was read.
        self._digests = {PROJECT_FILE: digest_of(store.read(PROJECT_FILE))}
        project.class_store.reload(store)
        self.read(CLASS_IDS_FILE)
        spent = store.class_ids()
        self._before = project.classes.numbered(spent)
        # An id whose class has left the list shows as a deleted class, so that none can take it.
        self._placeholders = {
            each: LabelClass(each, f"class {each}", "#000000", deleted=True)
            for each in spent - self._before.entries.keys()
        }
        self.classes = Classes([*self._before.entries.values(), *self._placeholders.values()])
        self._last_track: int | None = None

    def update(
        self,
        name: str,
        change: Callable[[PhotoLabels], PhotoLabels],
        blank: PhotoLabels | None = None,
    ) -> LabelChange:
        """Change one photo's labels. Call it at most once per photo.

        `change` also sees the objects of deleted classes, and class ids as they are stored.
        Raises `InputError`, and then this photo is not part of the transaction.
        """
        file = self._project.labels_file(name)
        version = self._project.load_usable(name, blank)
        self._digests[file] = version.digest
        labels = change(version.labels)
        made = LabelChange.between(version.labels, labels)
        if labels != version.labels:
            data = self._project.encode(name, labels, self.classes)
            if data and len(data) > MAX_LABEL_BYTES:
                excess = over_megabytes(len(data), MAX_LABEL_BYTES)
                raise InputError(f"{name}: its labels take {excess}")
            if labels.last_id > self._store.last_id(file) and not labels.find(labels.last_id):
                self._journal.put(*last_id_file(file, labels.last_id))
            self._journal.put(file, data)
            if self._recorder:
                self._recorded.append(PhotoRecord.of(name, made, self.classes))
        return made

    def new_tracks(self, count: int) -> range:
        """Return numbers that no track of the project has had."""
        if self._last_track is None:
            self.read(last_id_file(TRACKS, 0)[0])
            self._last_track = self._project.last_track()
        self._last_track += count
        return range(self._last_track - count + 1, self._last_track + 1)

    def read(self, file: str) -> bytes | None:
        """Read any file of the store. If someone else changes it, the transaction starts again."""
        data = self._store.read(file)
        self._digests[file] = digest_of(data)
        return data

    def put(self, file: str, data: bytes | None) -> None:
        """Replace or remove a file of the store that holds no labels."""
        self._journal.put(file, data)

    def put_photo(self, name: str, data: bytes | None) -> None:
        """Add a photo, or remove it if `data` is None."""
        self._journal.put(name, data, photo=True)

    def commit(self) -> bool:
        """Write all changes, with the store locked. Return False if a file changed meanwhile."""
        if any(digest_of(self._store.read(x)) != digest for x, digest in self._digests.items()):
            return False
        entries = self.classes.entries.values()
        classes = Classes(item for item in entries if item != self._placeholders.get(item.id))
        if digest_of(data := encode_classes(classes)) != self._digests[PROJECT_FILE]:
            ids = {item.id for item in (*self._before.lasting, *classes.lasting)}
            self._journal.put(*self._store.class_ids_file(ids))
            self._journal.put(PROJECT_FILE, data)
        if self._last_track:
            self._journal.put(*last_id_file(TRACKS, self._last_track))
        if self._recorder and self._recorded:
            self._recorder.add(self._store, UndoRecord(photos=self._recorded))
        self._journal.commit(self._store.folder, self._project.folder)
        class_store = self._project.class_store
        class_store.forget({x.id for x in class_store.classes.lasting} - classes.entries.keys())
        class_store.reload(self._store)
        return True
