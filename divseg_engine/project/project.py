"""A folder of photos with its labels."""

import itertools
import os
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.listing import LABELS_FOLDER
from divseg_engine.core.files.long_paths import long_path
from divseg_engine.core.files.planes import file_of, plane_name
from divseg_engine.core.files.sharing import make_shared_folders
from divseg_engine.core.files.work_folder import work_folder
from divseg_engine.core.tasks import CancelToken
from divseg_engine.imaging.display import Display
from divseg_engine.imaging.image_hash import image_hash
from divseg_engine.imaging.photo import Photo
from divseg_engine.imaging.stacks import stack_shape
from divseg_engine.project.changed_photo import SizeChanged, blank_labels, photo_change
from divseg_engine.project.labels.classes import Classes
from divseg_engine.project.labels.drafts import with_drafts
from divseg_engine.project.labels.job_notes import NO_JOB_NOTES
from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels
from divseg_engine.project.labels.three_way import LabelChange, background_merge
from divseg_engine.project.scan import ProjectScan, Scanner
from divseg_engine.project.storage import bookmarks
from divseg_engine.project.storage.class_store import ClassStore
from divseg_engine.project.storage.conflict_merger import ConflictMerger
from divseg_engine.project.storage.conflicts import SyncConflict
from divseg_engine.project.storage.displays import DisplayStore
from divseg_engine.project.storage.journal import Journal, is_inner_path
from divseg_engine.project.storage.label_file import decode_labels, decode_summary, encode_labels
from divseg_engine.project.storage.person import Person
from divseg_engine.project.storage.store import (
    DRAFTS_SIGNAL,
    PROJECT_FILE,
    TRACKS,
    SaveError,
    Store,
    backup_file,
    digest_of,
)
from divseg_engine.project.storage.stored_json import DamagedFile
from divseg_engine.project.storage.summary import LabelSummary
from divseg_engine.project.storage.undo_records import (
    PhotoRecord,
    ReplacedFile,
    UndoRecord,
    new_recorder,
)
from divseg_engine.project.transaction import Transaction

T = TypeVar("T")

# It stands for the digest when a save has merged in drafts that the saved labels lack. No file has
# this digest, so the file is read again.
_BEHIND = "behind"


@dataclass(frozen=True)
class Version:
    """A photo's labels, as one read or write of their file left them."""

    # At the photo's present size and with its present fingerprint. Class ids are as stored.
    labels: PhotoLabels
    digest: str
    # Why the file may not be used or replaced unless the user says so.
    problem: InputError | None = None


class Conflict(SaveError):
    """Someone else has changed a label file since it was read."""


class LabelProject:
    """Reads and writes the labels of a folder of photos. It is safe on any thread.

    Photos are named by their POSIX paths relative to `folder`. Only `classes`, `class_store` and
    `photo_path` never access a file. Users' scripts see only the small `Project` of `public.py`.
    """

    def __init__(self, folder: Path, labels_folder: Path) -> None:
        self.folder = folder
        self.class_store = ClassStore()
        # Where this user kept the labels, if that place cannot be reached now.
        self.missing_labels_folder: Path | None = None
        self._store = Store(labels_folder, folder)
        self._scanner = Scanner(folder, self.class_store)
        self._displays = DisplayStore()
        self._person = Person()
        self._bookmarked = False
        self._recorder = new_recorder()

    @classmethod
    def open(
        cls,
        folder: Path,
        labels: Path | None = None,
        *,
        rebuild: bool = False,
        allow_missing: bool = False,
    ) -> "LabelProject":
        """Open a folder, with its labels in `labels` if that is given.

        A damaged `project.json` raises `DamagedFile`. With `rebuild` it is kept as a backup, and
        the classes are taken from the label files. One that exists in two versions raises
        `SyncConflict`, and with `rebuild` they are merged. Nothing else here writes, but to finish
        a `transaction` whose process was killed.

        Labels that this user keeps elsewhere must be reachable, unless `allow_missing` is set.
        """
        folder = _existing_folder(long_path(folder))
        kept = _kept_elsewhere(folder)
        reachable = kept if kept and os.path.isdir(kept) else None  # noqa: PTH112
        if kept and not (labels or reachable or allow_missing):
            # What lies beside the photos is from before the labels were moved.
            raise InputError(
                f"{folder}: its labels are kept in {kept}, which cannot be found. Connect its "
                "drive, or name their folder with --labels"
            )
        project = cls(
            folder, long_path(labels).resolve() if labels else reachable or folder / LABELS_FOLDER
        )
        project.missing_labels_folder = None if labels or reachable else kept
        project._bookmarked = labels is None
        project._load_classes(rebuild)
        return project

    @property
    def labels_folder(self) -> Path:
        return self._store.folder

    @property
    def classes(self) -> Classes:
        return self.class_store.classes

    def photo_path(self, name: str) -> Path:
        return self.folder / name

    def photo(self, name: str) -> Photo:
        """Return the photo with the display settings that were last chosen for it."""
        path = self.photo_path(name)
        return Photo(path, self._displays.display(self._store, path))

    def photo_for(self, name: str) -> str:
        """Return the photo that a file's name stands for. For a stack, that is its first plane."""
        if not (shape := stack_shape(self.photo_path(name))):
            return name
        summary = self.summary(name)
        is_one_photo = not summary.is_blank if summary else os.path.lexists(self.labels_path(name))
        return name if is_one_photo else plane_name(name, shape, 0)

    def set_display(self, name: str | None, display: Display) -> None:
        """Store how to show a photo, or all photos if `name` is None. Raises `SaveError`."""
        with self._store.locked():
            if name is None:
                self._displays.set_for_all(self._store, display)
            else:
                self._displays.set_for_one(self._store, name, self.photo_path(name), display)

    def labels_path(self, name: str) -> Path:
        return self._store.path(self.labels_file(name))

    def labels_file(self, name: str) -> str:
        """Return the path of a photo's label file, relative to the labels folder."""
        if not is_inner_path(name):
            raise InputError(f"{name}: not a photo within {self.folder}")
        return self._scanner.locate(self._store, name)

    def read_file(self, file: str) -> bytes | None:
        """Return the content of any file in the labels folder, or None if it is absent."""
        return self._store.read(file)

    def has_labels(self, name: str) -> bool:
        self._scanner.ensure(self._store)
        return os.path.lexists(self.labels_path(name))

    def is_writable(self) -> bool:
        existing = self.labels_folder if self.labels_folder.exists() else self.labels_folder.parent
        return os.access(existing, os.W_OK)

    def photos(self, cancel: CancelToken | None = None) -> list[str]:
        """Return all photos in natural order. Labels follow renamed photos, but no file moves."""
        return self.scan(cancel=cancel).names

    def scan(
        self,
        beside: str | None = None,
        cancel: CancelToken | None = None,
        listed: list[str] | None = None,
    ) -> ProjectScan:
        """Return the state of all photos, or of those in the same folder as the photo `beside`.

        A caller that has just used `list_beside` can give its result as `listed`.
        """
        self.reload_classes()
        return self._scanner.scan(self._store, beside, cancel, listed)

    def summary(self, name: str) -> LabelSummary | None:
        """Return a summary of one photo's labels, or None if it has none that can be read."""
        return self._scanner.summary(self._store, name)

    def move_label_files(self) -> None:
        """Give label files the new photo names that a scan has found. Each write does so too."""
        if self._scanner.has_renames:
            with suppress(SaveError), self._store.locked():
                self._scanner.move_files(self._store)

    def read(self, name: str) -> PhotoLabels | None:
        """Return a photo's labels with their classes resolved, or None if it has no label file.

        Raises `InputError` if the labels cannot be trusted.
        """
        if not self.has_labels(name):
            return None
        return self.load_usable(name).labels.under(self.classes)

    def update(self, name: str, change: Callable[[PhotoLabels], PhotoLabels]) -> PhotoLabels:
        """Change a photo's labels with no one else writing in between, and return the result."""
        blank = blank_labels(self.photo_path(name))
        self._scanner.ensure(self._store)
        with self._store.locked():
            stored = self.load_usable(name, blank).labels
            # Objects of deleted classes stay out of the way, and stay in the file.
            of_deleted_classes = [x for x in stored.objects if not self.classes.get(x.class_id)]
            shown = stored.without({item.id for item in of_deleted_classes})
            changed = change(shown)
            if changed != shown:
                self._scanner.move_files(self._store)
                if self._recorder:
                    self._save_classes()  # so that the record holds their lasting ids
                    record = PhotoRecord.of(name, LabelChange.between(shown, changed), self.classes)
                    self._record(UndoRecord(photos=[record]))
                self._write(name, changed.with_all(of_deleted_classes), stored.last_id)
        return changed.under(self.classes)

    def put_drafts(
        self,
        name: str,
        source: str,
        drafts: Iterable[LabelObject],
        *,
        tracks: Collection[int] = (),
        class_ids: Collection[int] | None = None,
        keep_others: bool = False,
        classes_compete: bool = False,
        job_notes: Mapping[str, str | None] = NO_JOB_NOTES,
        fingerprint: str = "",
    ) -> PhotoLabels:
        """Store drafts as `with_drafts` puts them, and job notes with them. Returns the result.

        A photo that is done gets only the notes. A window that has the photo open takes the
        drafts in by itself. Raises `InputError` if the photo no longer has `fingerprint`.
        """
        offered = list(drafts)

        def change(labels: PhotoLabels) -> PhotoLabels:
            if any(item.mask.shape != labels.shape for item in offered):
                raise SizeChanged(f"{self.photo_path(name)}: the photo's size has changed")
            if fingerprint not in ("", labels.fingerprint):
                raise InputError(f"{self.photo_path(name)}: the photo has changed meanwhile")
            if not labels.done:
                labels = with_drafts(
                    labels,
                    source,
                    offered,
                    self.classes,
                    tracks=tracks,
                    class_ids=class_ids,
                    keep_others=keep_others,
                    classes_compete=classes_compete,
                )
            return replace(labels, job_notes=labels.job_notes | job_notes)

        # Another program may have deleted or merged a class since the work began.
        self.reload_classes()
        result = self.update(name, change)
        self.announce_drafts()
        return result

    def announce_drafts(self) -> None:
        """Tell open windows of drafts that were stored without `put_drafts`."""
        self._store.signal_drafts()

    def drafts_revision(self) -> object:
        """Return a value that changes whenever any process stores drafts. It costs one read."""
        with suppress(InputError):
            return self._store.read(DRAFTS_SIGNAL)
        return None

    def new_tracks(self, count: int) -> range:
        """Return numbers that no track has had, in any process. Do not call it inside `update`."""
        self._scanner.ensure(self._store)
        with self._store.locked():
            last = self.last_track()
            self._store.keep_last_id(TRACKS, last + count)
        return range(last + 1, last + count + 1)

    def last_track(self) -> int:
        # The label files count too: they may have been copied here without the counter.
        return max(self._store.last_id(TRACKS), self._scanner.last_track)

    def transact(
        self,
        work: Callable[[Transaction], T],
        purpose: str = "many photos' labels are being changed",
    ) -> T:
        """Make all the changes that `work` asks for, or none, even if the process is killed.

        Others may save while `work` runs. If they change a file that it has read, it runs again
        with the store locked. Writers that have to wait show `purpose`.
        """
        self._scanner.ensure(self._store)
        self.move_label_files()
        is_new = not self.labels_folder.exists()
        try:
            make_shared_folders(self._store.path(), self._store.path())
            with work_folder(self.labels_folder) as folder:
                transaction = self._new_transaction(folder / "first")
                result = work(transaction)
                with self._store.locked(purpose):
                    if not transaction.commit():
                        transaction = self._new_transaction(folder / "second")
                        result = work(transaction)
                        if not transaction.commit():
                            raise Conflict(f"{self.labels_folder}: another program is writing here")
                    self._save_classes()
            return result
        except OSError as error:
            raise SaveError(f"{self.labels_folder}: {error.strerror or error}") from error
        finally:
            if is_new:
                with suppress(OSError):  # it holds files
                    self.labels_folder.rmdir()

    def load(self, name: str, blank: PhotoLabels | None = None) -> Version:
        """Return a photo's labels, or their problem. An unreadable photo raises `InputError`."""
        blank = blank or blank_labels(self.photo_path(name))
        data = None
        try:
            file = self.labels_file(name)
            blank = replace(blank, last_id=self._store.last_id(file))
            data = self._store.read(file)
            if data is None:
                return Version(blank, digest_of(data))
            stored, class_names = decode_labels(data, self.labels_path(name), self._person)
            self.class_store.adopt(class_names, self._store)
        except InputError as problem:
            return Version(blank, digest_of(data), problem)
        labels = replace(stored, fingerprint=blank.fingerprint, last_id=blank.last_id)
        if change := photo_change(self.photo_path(name), stored, blank):
            # Background work has not seen this picture.
            labels = replace(labels, job_notes=NO_JOB_NOTES, image_hash="")
            if not labels.needs_file:
                labels, change = replace(blank, last_id=labels.last_id), None
            elif labels.shape != blank.shape:
                labels = labels.resized(blank.shape)
        return Version(labels, digest_of(data), self._store.conflict(file) or change)

    def load_usable(self, name: str, blank: PhotoLabels | None = None) -> Version:
        """Return what `load` does, but raise the labels' problem if they have one."""
        version = self.load(name, blank)
        if version.problem:
            raise version.problem
        return version

    def digest(self, name: str) -> str:
        return digest_of(self._store.read(self.labels_file(name)))

    def save(
        self,
        name: str,
        labels: PhotoLabels,
        over: str,
        *,
        base: PhotoLabels | None = None,
        back_up: bool = False,
        last_id: int = 0,
    ) -> Version:
        """Replace the file that has the digest `over`. Raises `Conflict` if it has another.

        Ids up to `last_id` have been given out, though `labels` may be from before that.
        If only background work has changed the file since it held `base`, that work is kept too.
        """
        if not over:
            # The photo may be a renamed one, whose labels a running scan is about to bring.
            self._scanner.wait()
        with self._store.locked():
            self._scanner.move_files(self._store)
            file = self.labels_file(name)
            old, merged = self._store.read(file), None
            if digest_of(old) != over:
                merged = base and self._with_background_work(name, base, labels, last_id)
                if not merged:
                    raise self._conflict(name, old)
            if back_up and old is not None:
                self._store.back_up(file, old)
            digest = self._write(name, merged or labels, last_id)
            if back_up and old is not None:
                replaced = ReplacedFile(file, digest, backup_file(file, old))
                self._record(UndoRecord(files=[[replaced]]))
            return Version(labels, _BEHIND if merged else digest)

    def encode(self, name: str, labels: PhotoLabels, classes: Classes) -> bytes | None:
        """Return the content of a photo's label file, or None if the labels need no file."""
        if not labels.needs_file:
            return None
        if not labels.image_hash:
            pixels_hash = image_hash(self.photo_path(name), labels.fingerprint)
            labels = replace(labels, image_hash=pixels_hash)
        return encode_labels(labels, classes, self._person)

    def has_conflict_copy(self, name: str) -> bool:
        return self._store.conflict(self.labels_file(name)) is not None

    def merge_conflicts(self, names: Iterable[str] = ()) -> None:
        """Merge the versions that a sync service or git has left of the classes and these photos.

        It is one step, and each version is kept as a backup. Raises `InputError`.
        """
        files = list(map(self.labels_file, names))
        with (
            self._store.locked("two versions of the labels are being merged"),
            work_folder(self.labels_folder) as folder,
        ):
            journal = Journal(folder / "merged")
            merger = ConflictMerger(self._store, journal, self._person)
            merger.merge_classes(self.classes)
            merger.merge_labels(files)
            # Merged classes cannot be taken back, because later labels use their new ids.
            has_classes = any(group[0].file == PROJECT_FILE for group in merger.replaced)
            self._record(
                UndoRecord(is_partial=True) if has_classes else UndoRecord(files=merger.replaced)
            )
            journal.commit(self.labels_folder, self.folder)
            self.class_store.reload(self._store)

    def ensure_classes(self, names: Iterable[str]) -> dict[str, int]:
        """Return the class id for each name, and add the classes that are missing."""
        wanted = dict.fromkeys(names)
        missing = [name for name in wanted if not self.classes.named(name)]
        added = self.class_store.add(wanted.items())
        if wanted:
            with self._store.locked():
                self._save_classes()
                if new := list(filter(None, map(self.classes.named, missing))):
                    self._record(UndoRecord(classes=[(x.id, x.name, x.colour) for x in new]))
        return {name: self.classes[each].id for name, each in zip(wanted, added, strict=True)}

    def reload_classes(self) -> None:
        self._store.finish_pending_change()
        self.class_store.refresh(self._store)

    def save_classes(self) -> None:
        with self._store.locked():
            self._save_classes()

    def set_classes_aside(self) -> None:
        """Make a backup of a damaged `project.json`, so that the next save can write a new one."""
        with self._store.locked():
            self._store.back_up(PROJECT_FILE, self._store.read(PROJECT_FILE) or b"")
            self._store.write(PROJECT_FILE, None)

    def point_to_labels(self, place: Path) -> bool:
        """Return whether `place` is a labels folder. If so, the next `open` uses it."""
        if not os.path.lexists(place / PROJECT_FILE):
            return False
        LabelProject.open(self.folder, place)
        try:
            bookmarks.remember(self.folder, "labels", str(place.resolve()))
        except OSError as error:
            raise SaveError(f"{error.filename}: {error.strerror or error}") from error
        return True

    def keep_labels_in(self, place: Path) -> None:
        """Copy the labels to a new folder in `place`, and use that one. The old folder stays."""
        stem = f"{self.folder.name}-{LABELS_FOLDER}"
        names = (stem if number == 1 else f"{stem}-{number}" for number in itertools.count(1))
        target = next(
            p for name in names if not os.path.lexists(p := long_path(place).resolve() / name)
        )
        if target.is_relative_to(self.labels_folder):
            raise SaveError(f"{place}: this is inside the present labels folder")
        try:
            target.mkdir(parents=True)
            self._store.copy_to(target)
            bookmarks.remember(self.folder, "labels", str(target))
        except OSError as error:
            raise SaveError(f"{target}: {error.strerror or error}") from error
        self._store, self.missing_labels_folder = Store(target, self.folder), None

    def _new_transaction(self, folder: Path) -> Transaction:
        return Transaction(self, self._store, Journal(folder), self._recorder)

    def _load_classes(self, rebuild: bool) -> None:
        try:
            self.reload_classes()
        except SyncConflict:
            if not rebuild:
                raise
            self.merge_conflicts()
        except DamagedFile:
            if not rebuild:
                raise
            self.set_classes_aside()
        if not os.path.lexists(self.labels_folder / PROJECT_FILE):
            # Now, before a new class can take an id that the label files use.
            for file in sorted(self._store.label_files()):
                with suppress(InputError):
                    _, names = decode_summary(self._store.read(file) or b"", Path(file))
                    self.class_store.adopt(names, self._store)

    def _with_background_work(
        self, name: str, base: PhotoLabels, labels: PhotoLabels, last_id: int
    ) -> PhotoLabels | None:
        """Return `labels` with the file's changes since `base`, or None if a person made any."""
        theirs = self.load(name, base.blank)
        if theirs.problem:
            return None
        self._save_classes()  # so that each has the id that files know it by
        merge = background_merge(base, theirs.labels, self.classes, max(last_id, labels.last_id))
        return merge(labels) if merge else None

    def _conflict(self, name: str, theirs: bytes | None) -> Conflict:
        message = f"{name}: its labels were changed by another window or program"
        try:
            if theirs is not None:
                decode_summary(theirs, self.labels_path(name))
        except InputError as problem:
            return Conflict(f"{message}, and cannot be read: {problem}")
        return Conflict(message)

    def _write(self, name: str, labels: PhotoLabels, last_id: int) -> str:
        # Classes go first, so that no file ever names an id that the project lacks.
        self._save_classes()
        data = self.encode(name, labels, self.classes)
        file, last_id = self.labels_file(name), max(last_id, labels.last_id)
        if last_id and not labels.find(last_id):
            self._store.keep_last_id(file, last_id)
        self._store.write(file, data)
        return digest_of(data)

    def _record(self, part: UndoRecord) -> None:
        if self._recorder:
            self._recorder.add(self._store, part)

    def _save_classes(self) -> None:
        self.class_store.save(self._store)
        if not self._bookmarked:
            with suppress(OSError):
                bookmarks.remember(self.folder, "labels", str(self.labels_folder))
            self._bookmarked = True


def locate_photo(photo: Path) -> tuple[Path, str]:
    """Return the project folder of a photo that is opened alone, and the photo's name in it.

    That is its own folder, unless a project above already holds labels for that folder.
    """
    # Not resolved: a link keeps its own name and folder.
    photo = long_path(Path(os.path.abspath(str(photo))))  # noqa: PTH100
    file = file_of(photo)
    for folder in file.parents:
        labels = _kept_elsewhere(folder.resolve()) or folder / LABELS_FOLDER
        if os.path.isdir(labels / file.parent.relative_to(folder)):  # noqa: PTH112
            return folder, photo.relative_to(folder).as_posix()
    return file.parent, photo.relative_to(file.parent).as_posix()


def _kept_elsewhere(folder: Path) -> Path | None:
    kept = bookmarks.recall(folder, "labels")
    return long_path(Path(kept)) if kept else None


def _existing_folder(folder: Path) -> Path:
    try:
        if not folder.is_dir():
            raise InputError(f"{folder}: {'not a folder' if folder.exists() else 'no such folder'}")
        return folder.resolve()
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror or error}") from error
