"""A project's classes on disk, with this process's unsaved changes applied to them."""

import itertools
import threading
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress

from divseg_engine.core.errors import InputError
from divseg_engine.project.labels.classes import Classes
from divseg_engine.project.storage.label_file import ClassNames
from divseg_engine.project.storage.project_file import decode_classes, encode_classes
from divseg_engine.project.storage.store import PROJECT_FILE, Store

ClassChange = Callable[[Classes], Classes]


class ClassStore:
    """Changes show at once, and are replayed on the file's latest content when they are saved.

    So two windows keep each other's changes, and never give one id to two classes.
    """

    def __init__(self) -> None:
        self.classes = Classes()
        self._saved = Classes()
        self._changes: list[ClassChange] = []
        self._provisional_ids = itertools.count(-1, -1)
        # The first is never held during file access, so that the window never waits for a disk.
        self._memory_lock = threading.Lock()
        self._file_lock = threading.Lock()
        self._is_writing = False

    def change(self, change: ClassChange) -> None:
        """Apply a change in memory. Raises `InputError` if it is refused."""
        with self._memory_lock:
            self.classes = change(self.classes)
            self._changes.append(change)

    def add(self, wanted: Iterable[tuple[str, str | None]]) -> list[int]:
        """Add (name, colour) pairs unless their names are taken, and return an id for each."""
        entries = [(next(self._provisional_ids), name, colour) for name, colour in wanted]
        self.change(lambda classes: classes.with_new(entries))
        return [class_id for class_id, _, _ in entries]

    def adopt(self, names: ClassNames, store: Store) -> None:
        """Add the classes that a label file uses and that `project.json` lacks."""
        if names.keys() - self.classes.entries.keys():
            self.reload(store)
        if names.keys() - self.classes.entries.keys():
            entries = [(class_id, name, None) for class_id, name in names.items()]
            self.change(lambda classes: classes.with_new(entries))

    def forget(self, ids: Collection[int]) -> None:
        """Drop classes that were removed from the file, so that a save does not put them back."""
        with self._file_lock:
            self._set_saved(Classes(c for c in self._saved.entries.values() if c.id not in ids), 0)

    def reload(self, store: Store) -> None:
        """Read the file again. Raises `DamagedFile`, `NewerFile` or `SyncConflict`."""
        with self._file_lock:
            self._set_saved(self._over_saved(_read(store)), 0)

    def refresh(self, store: Store) -> None:
        """Reload, unless a save is writing. It has just read the file, and its disk may stall."""
        if not self._is_writing:
            self.reload(store)

    def save(self, store: Store) -> None:
        """Write the unsaved changes. Call it with the store locked."""
        with self._file_lock:
            changes = list(self._changes)
            on_disk, spent = _read(store), store.class_ids()
            self._set_saved(self._over_saved(on_disk), 0)
            saved = _replay(changes, self._saved).numbered(spent)
            self._is_writing = True
            try:
                if new_ids := {item.id for item in saved.lasting} - spent:
                    store.write(*store.class_ids_file(new_ids))
                if (data := encode_classes(saved)) != store.read(PROJECT_FILE):
                    store.write(PROJECT_FILE, data)
                self._set_saved(saved, len(changes))
            finally:
                self._is_writing = False

    def _over_saved(self, on_disk: Classes | None) -> Classes:
        """Return the file's classes and the known ones that it lacks, which open photos may use."""
        if on_disk is None:
            return self._saved
        known = self._saved.entries.values()
        missing = [item for item in known if item.id not in on_disk.entries]
        live = [(item.id, item.name, item.colour) for item in missing if item.live]
        retired = [item for item in missing if not item.live]
        return Classes([*retired, *on_disk.with_new(live).entries.values()])

    def _set_saved(self, saved: Classes, changes_saved: int) -> None:
        with self._memory_lock:
            del self._changes[:changes_saved]
            self._saved = saved
            classes = _replay(self._changes, saved)
            if classes != self.classes:  # readers tell a change by identity
                self.classes = classes


def _read(store: Store) -> Classes | None:
    if conflict := store.conflict(PROJECT_FILE):
        raise conflict
    data = store.read(PROJECT_FILE)
    return None if data is None else decode_classes(data, store.folder / PROJECT_FILE)


def _replay(changes: list[ClassChange], classes: Classes) -> Classes:
    for change in changes:
        # Someone else has deleted the class or taken the name since, and they were first.
        with suppress(InputError):
            classes = change(classes)
    return classes
