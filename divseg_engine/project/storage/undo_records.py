"""The stored records of what the last commands changed, from which `divseg undo` works.

A record holds what a command replaced or removed, and only digests of what it added, so it is much
smaller than the labels. Each line of its file is a JSON object, and a command that writes in
several steps adds a line for each. Imports and other commands have a folder each, and share one
sequence of file numbers.

The records lie among the labels, which people share, so they hold no path of any computer. The
paths that an import read are kept in the user's own data folder, under a key that the record names.
"""

import hashlib
import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from posixpath import basename, dirname
from typing import Any, NamedTuple

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.atomic import write_atomic
from divseg_engine.core.files.text import MEGABYTE, read_json
from divseg_engine.core.resources import user_path
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.project.labels.classes import Classes
from divseg_engine.project.labels.photo_labels import PHOTO_FIELDS, LabelObject, PhotoLabels
from divseg_engine.project.labels.three_way import LabelChange, as_stored
from divseg_engine.project.storage.journal import is_inner_path
from divseg_engine.project.storage.label_file import decode_labels, encode_labels
from divseg_engine.project.storage.store import Store
from divseg_engine.project.storage.stored_json import non_empty

IMPORT = "import"

_IMPORTS_FOLDER, _RUNS_FOLDER = ".imports", ".undo"
_KEPT_RECORDS = 20  # in each of the two folders
# The limit for a command's record, and for all older ones together: about a million drafts.
_MAX_RUN_BYTES = 100 * MEGABYTE
_KEPT_PATHS = 500  # imports per user, in all projects

# What reading any JSON value as a record can raise.
_MALFORMED = ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError

_recorded_command: ContextVar[str | None] = ContextVar("recorded_command", default=None)


class Origin(NamedTuple):
    """The file from which a photo was copied: the photo itself, an archive or a label file."""

    path: str
    fingerprint: str


class ImportPaths(NamedTuple):
    """The paths that an import read, which only mean something on the computer that ran it."""

    source: str
    # By the name of each photo that was copied in.
    origins: dict[str, Origin]


class ObjectDigest(NamedTuple):
    """Enough to recognise an object as a command left it."""

    class_id: int
    mask: str
    # The digest of the other fields that a person can change. Release 0.1 did not record it.
    details: str = ""


class ReplacedFile(NamedTuple):
    """A file that was replaced or removed as a whole. Paths are relative to the labels folder."""

    file: str
    # The digest of its new content, and the backup that holds its old content.
    digest: str
    backup: str


@dataclass(frozen=True)
class PhotoRecord:
    """The stored form of a `LabelChange`."""

    name: str
    fingerprint: str
    # Each object that was added or changed, by its id.
    objects: dict[int, ObjectDigest]
    was_done: bool = False
    left_done: bool = False
    # Whether the photo itself was copied into the folder.
    is_added: bool = False
    # The digest of the new value of each of `PHOTO_FIELDS` that was changed.
    photo_fields: dict[str, str] = field(default_factory=dict)
    # A label file's text, with the objects that were changed or removed and the old fields.
    before: str = ""
    # The old text of each job note that was changed. It is None for one that was added.
    job_notes: dict[str, str | None] = field(default_factory=dict)
    # The highest id that an object had had before the change.
    last_id: int = 0

    @classmethod
    def of(cls, name: str, change: LabelChange, classes: Classes) -> "PhotoRecord":
        before, after = change.before, as_stored(change.after, classes)
        photo_fields = [x for x in PHOTO_FIELDS if getattr(before, x) != getattr(after, x)]
        notes = sorted({key for key, _ in before.job_notes.items() ^ after.job_notes.items()})
        lost = replace(
            before.blank, objects=before.objects, **{x: getattr(before, x) for x in photo_fields}
        )
        return cls(
            name,
            before.fingerprint,
            {
                item.id: ObjectDigest(item.class_id, mask_digest(item.mask), _details_digest(item))
                for item in after.objects
            },
            before.done,
            after.done,
            photo_fields={x: _field_digest(after, x) for x in photo_fields},
            before=encode_labels(lost, classes).decode() if lost.needs_file else "",
            job_notes={key: before.job_notes.get(key) for key in notes},
            last_id=before.last_id,
        )

    def change_in(self, labels: PhotoLabels, classes: Classes) -> LabelChange:
        """Return the part of the recorded change that `labels` still holds untouched."""
        old = labels.blank
        if self.before:
            text = self.before.encode("utf-8", "replace")
            old = decode_labels(text, Path(f"the undo record of {self.name}"))[0]
            old = old if old.shape == labels.shape else old.resized(labels.shape)
        untouched = [item for item in labels.objects if self._is_untouched(item, labels, classes)]
        touched = self.objects.keys() - {item.id for item in untouched}
        after = replace(labels, objects=tuple(untouched), rejected=())
        photo_fields = [
            x for x in PHOTO_FIELDS if self.photo_fields.get(x) == _field_digest(labels, x)
        ]
        before = replace(
            after,
            objects=old.without(touched).objects,
            done=self.was_done if labels.done == self.left_done else labels.done,
            job_notes=labels.job_notes | self.job_notes,
            last_id=self.last_id,
            **{x: getattr(old, x) for x in photo_fields},
        )
        return LabelChange(before, after)

    def _is_untouched(self, item: LabelObject, labels: PhotoLabels, classes: Classes) -> bool:
        left = self.objects.get(item.id)
        if left is None or labels.is_reopened(item.id):
            return False
        if left.details:
            has_same_details = left.details == _details_digest(item)
        else:
            # What came as a draft has a source, and accepting it is a person's work.
            has_same_details = labels.is_untouched(item) if item.source else not item.drawing
        has_same_class = classes.get(left.class_id) == classes.get(item.class_id)
        return has_same_details and has_same_class and left.mask == mask_digest(item.mask)


@dataclass
class UndoRecord:
    """What one command changed, or one line's part of that."""

    command: str = IMPORT
    # What to call an import's source where its path is not known, and the key of its paths.
    source: str = ""
    key: str = ""
    # The classes that were added, as (id, name, colour).
    classes: list[tuple[int, str, str]] = field(default_factory=list)
    # In the order of the changes. A photo can occur more than once.
    photos: list[PhotoRecord] = field(default_factory=list)
    # The imported file's name for each class, by id.
    class_names: dict[int, str] = field(default_factory=dict)
    # Older classes that got fields: (id, whether it was a region, the formats added to `imported`).
    described: list[tuple[int, bool, list[str]]] = field(default_factory=list)
    # Each list holds files that can only be restored together.
    files: list[list[ReplacedFile]] = field(default_factory=list)
    # Whether the command also changed something that the record cannot hold.
    is_partial: bool = False

    def encode(self) -> bytes:
        tree = asdict(self)
        tree["photos"] = [non_empty(**photo) for photo in tree["photos"]]
        return json.dumps(non_empty(**tree), separators=(",", ":")).encode() + b"\n"


class Recorder:
    """Adds lines to the record of a running command. Use it with the store locked.

    The file is made by the first change, so a command that changes nothing leaves no record.
    """

    def __init__(self, command: str) -> None:
        self._command = command
        self._file: str | None = None
        self._size = 0

    def add(self, store: Store, part: UndoRecord) -> None:
        """Call it before the change is written: a recorded change that is missing does no harm."""
        if self._size > _MAX_RUN_BYTES:
            return
        if self._file is None:
            self._file, outdated = next_record_file(store.folder, self._command)
            for file in outdated:
                store.write(file, None)
        line = replace(part, command=self._command).encode()
        self._size += len(line)
        if self._size > _MAX_RUN_BYTES:
            line = UndoRecord(self._command, is_partial=True).encode()
        store.append(self._file, line)


@contextmanager
def recording(command: str) -> Iterator[None]:
    """Record for `divseg undo` whatever is written through the projects that this block opens."""
    before = _recorded_command.set(command)
    try:
        yield
    finally:
        _recorded_command.reset(before)


def new_recorder() -> Recorder | None:
    """Return a recorder for a project that is being opened, or None outside `recording`."""
    command = _recorded_command.get()
    return Recorder(command) if command else None


def record_files(labels_folder: Path, *, only_imports: bool = False) -> list[str]:
    """Return the records' paths within the labels folder, the oldest first."""
    files = []
    for folder in [_IMPORTS_FOLDER] if only_imports else [_IMPORTS_FOLDER, _RUNS_FOLDER]:
        with suppress(OSError):
            names = (path.name for path in (labels_folder / folder).iterdir())
            files += [f"{folder}/{name}" for name in names if name.isascii() and name.isdecimal()]
    return sorted(files, key=lambda file: int(basename(file)))


def next_record_file(labels_folder: Path, command: str) -> tuple[str, list[str]]:
    """Return the path for a new record, and those of the old records that have to go for it."""
    folder = _IMPORTS_FOLDER if command == IMPORT else _RUNS_FOLDER
    files = record_files(labels_folder)
    outdated, size = [], 0
    for count, file in enumerate((x for x in reversed(files) if dirname(x) == folder), 1):
        size += 0 if command == IMPORT else (labels_folder / file).lstat().st_size
        if count >= _KEPT_RECORDS or size > _MAX_RUN_BYTES:
            outdated.append(file)
    return f"{folder}/{int(basename(files[-1])) + 1 if files else 1}", outdated


def decode_record(data: bytes, path: Path) -> tuple[UndoRecord, ImportPaths]:
    """Return a record with all its lines joined. Raises `InputError` if it is damaged."""
    *lines, rest = data.split(b"\n")
    try:
        # Text after the last newline was cut off by a kill. Release 0.1 wrote no newline at all.
        trees = [json.loads(line) for line in lines or [rest]]
        first, photos = trees[0], _joined(trees, "photos")
        record = UndoRecord(
            str(first.get("command", IMPORT)),
            str(first.get("source", "")),
            str(first.get("key", "")),
            [(int(a), str(b), str(c)) for a, b, c in _joined(trees, "classes")],
            list(map(_decode_photo, photos)),
            {int(key): str(name) for key, name in first.get("class_names", {}).items()},
            [(int(a), bool(b), list(map(str, c))) for a, b, c in _joined(trees, "described")],
            [list(map(_decode_file, group)) for group in _joined(trees, "files")],
            any(tree.get("is_partial") for tree in trees),
        )
        # Release 0.1 kept the paths in the record.
        origins = {
            photo.name: Origin(str(tree["origin"]), photo.fingerprint)
            for photo, tree in zip(record.photos, photos, strict=True)
            if tree.get("origin")
        }
    except _MALFORMED as error:
        raise InputError(f"{path}: this undo record is damaged; remove it") from error
    return record, _recall_paths(record.key) or ImportPaths(record.source, origins)


def keep_paths(key: str, paths: ImportPaths) -> None:
    """Store an import's paths. If this fails, an undo leaves the photos that were copied in."""
    with suppress(OSError):
        file = _paths_file(key)
        write_atomic(file, json.dumps(paths))
        for old in sorted(file.parent.iterdir(), key=lambda x: x.stat().st_mtime)[:-_KEPT_PATHS]:
            old.unlink()


def mask_digest(mask: Mask) -> str:
    return _digest(mask.to_rle()["counts"])


def _details_digest(item: LabelObject) -> str:
    """Leave out the track, which jobs set, and whether an accepted object is hidden."""
    flags = item.draft, item.edited, item.draft and item.hidden, item.crowd
    drawing = len(item.drawing.marks), item.drawing.box, bool(item.drawing.base)
    return _digest(json.dumps([flags, drawing, item.z_order, item.attributes]))[:8]


def _field_digest(labels: PhotoLabels, name: str) -> str:
    value = getattr(labels, name)
    return mask_digest(value) if isinstance(value, Mask) else _digest(json.dumps(value))


def _joined(trees: Iterable[Any], key: str) -> list[Any]:
    return [item for tree in trees for item in tree.get(key, [])]


def _decode_photo(tree: Any) -> PhotoRecord:
    objects = tree.get("objects", {}).items()
    return PhotoRecord(
        str(tree["name"]),
        str(tree["fingerprint"]),
        {int(key): ObjectDigest(int(a), *map(str, rest)) for key, (a, *rest) in objects},
        bool(tree.get("was_done")),
        bool(tree.get("left_done")),
        bool(tree.get("is_added") or tree.get("origin")),
        {key: str(value) for key, value in tree.get("photo_fields", {}).items()},
        str(tree.get("before", "")),
        {key: None if x is None else str(x) for key, x in tree.get("job_notes", {}).items()},
        int(tree.get("last_id", 0)),
    )


def _decode_file(values: Any) -> ReplacedFile:
    replaced = ReplacedFile(*map(str, values))
    if not (is_inner_path(replaced.file) and is_inner_path(replaced.backup)):
        raise ValueError("a path leaves the labels folder")
    return replaced


def _recall_paths(key: str) -> ImportPaths | None:
    with suppress(InputError, ValueError, TypeError, AttributeError):
        source, origins = read_json(_paths_file(key))
        return ImportPaths(str(source), {name: Origin(*map(str, x)) for name, x in origins.items()})
    return None


def _paths_file(key: str) -> Path:
    # The key comes from a shared file, so it is not used as a file name.
    return user_path("imports", f"{_digest(ascii(key))}.json")


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]
