"""The records of what the last imports changed.

A record lies among the labels, which are shared, so it holds no path. The paths that an import
read are kept in the user's own data folder, under a key that the record names.
"""

import hashlib
import json
import secrets
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.atomic import write_atomic
from divseg_engine.core.files.text import MAX_TEXT_BYTES, read_bytes, read_json
from divseg_engine.core.resources import user_path
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels
from divseg_engine.project.project import Project
from divseg_engine.project.transaction import Transaction

_FOLDER = ".imports"
_KEPT_RECORDS = 20  # per project
_KEPT_PATHS = 500  # imports per user, in all projects


class Origin(NamedTuple):
    """The file from which a photo was copied: the photo itself, an archive or a label file."""

    path: str
    fingerprint: str


@dataclass(frozen=True)
class PhotoRecord:
    name: str
    fingerprint: str
    # The class id and the mask's digest of each object that was added or replaced, by its id.
    objects: dict[str, tuple[int, str]]
    was_done: bool
    left_done: bool
    is_added: bool = False
    # The digest of the new value of each of `PHOTO_FACTS` that was changed.
    facts: dict[str, str] = field(default_factory=dict)
    # A label file's text, with the objects that were replaced and the old values of the facts.
    before: str = ""


@dataclass
class ImportRecord:
    # What to call the source where its path is not known.
    source: str
    key: str = ""
    # The added ones, as (id, name, colour).
    classes: list[tuple[int, str, str]] = field(default_factory=list)
    photos: list[PhotoRecord] = field(default_factory=list)
    # The file's name for each class, by id.
    class_names: dict[str, str] = field(default_factory=dict)
    # Older classes that got fields: (id, whether it was a region, the formats added to `imported`).
    described: list[tuple[int, bool, list[str]]] = field(default_factory=list)


class Paths(NamedTuple):
    """What belongs to the machine on which an import ran."""

    source: str
    # By the name of each photo that was copied in.
    origins: dict[str, Origin]


class Earlier(NamedTuple):
    """An object as an import brought it."""

    class_id: int | None
    digest: str


class History:
    """What the recorded imports brought. It reads the records on first use."""

    def __init__(self, project: Project) -> None:
        self._project = project

    def of(
        self, name: str, labels: PhotoLabels, class_ids: Callable[[str], int | None]
    ) -> dict[int, Earlier]:
        """Return them by object id. `class_ids` gives the id for a file's class name."""
        if not (labels.objects or labels.rejected):
            return {}
        objects = self._objects.get((name, labels.fingerprint), {})
        return {key: Earlier(class_ids(kind), digest) for key, (kind, digest) in objects.items()}

    @cached_property
    def _objects(self) -> dict[tuple[str, str], dict[int, tuple[str, str]]]:
        found: dict[tuple[str, str], dict[int, tuple[str, str]]] = defaultdict(dict)
        for file in record_files(self._project):
            with suppress(InputError):
                record, _ = _read(self._project.labels_folder / file)
                names = {str(x[0]): x[1] for x in record.classes} | record.class_names
                for photo in record.photos:
                    found[photo.name, photo.fingerprint] |= {
                        int(key): (names.get(str(class_id), ""), digest)
                        for key, (class_id, digest) in photo.objects.items()
                    }
        return found


def mask_digest(mask: Mask) -> str:
    return _digest(mask.to_rle()["counts"])


def fact_digest(labels: PhotoLabels, name: str) -> str:
    value = getattr(labels, name)
    return mask_digest(value) if isinstance(value, Mask) else _digest(json.dumps(value))


def signature(item: LabelObject) -> tuple[int, str]:
    return item.class_id, mask_digest(item.mask)


def new_key() -> str:
    return secrets.token_hex(8)


def keep_paths(key: str, paths: Paths) -> None:
    """If this fails, an undo still works, and leaves the photos that were copied in."""
    with suppress(OSError):
        file = _paths_file(key)
        write_atomic(file, json.dumps(paths))
        for old in sorted(file.parent.iterdir(), key=lambda x: x.stat().st_mtime)[:-_KEPT_PATHS]:
            old.unlink()


def keep_record(
    project: Project, transaction: Transaction, record: ImportRecord, extending: str | None = None
) -> str:
    """Return the record's file, which the next part of the same import extends."""
    if extending and (data := transaction.read(extending)):
        whole, _ = decode_record(data, project.labels_folder / extending)
        if whole.key == record.key:
            whole.classes += record.classes
            whole.photos += record.photos
            transaction.put(extending, json.dumps(asdict(whole)).encode())
            return extending
    files = record_files(project)
    file = f"{_FOLDER}/{int(Path(files[-1]).name) + 1 if files else 1}"
    transaction.read(file)  # so that two imports at once do not take one number
    transaction.put(file, json.dumps(asdict(record)).encode())
    for old in files[: 1 - _KEPT_RECORDS]:
        transaction.put(old, None)
    return file


def record_files(project: Project) -> list[str]:
    """Return the records' files within the labels folder, the oldest first."""
    with suppress(OSError):
        names = (path.name for path in (project.labels_folder / _FOLDER).iterdir())
        numbers = sorted(int(name) for name in names if name.isascii() and name.isdecimal())
        return [f"{_FOLDER}/{number}" for number in numbers]
    return []


def last_source(project: Project) -> str | None:
    """Return where the latest import that can be taken back came from."""
    for file in record_files(project)[-1:]:
        with suppress(InputError):
            return _read(project.labels_folder / file)[1].source
    return None


def decode_record(data: bytes | None, path: Path) -> tuple[ImportRecord, Paths]:
    if data is None:
        raise InputError(f"{path.parent}: that import has been taken back already")
    try:
        tree = json.loads(data)
        photos = [
            PhotoRecord(
                str(each["name"]),
                str(each["fingerprint"]),
                {str(int(key)): (int(a), str(b)) for key, (a, b) in each["objects"].items()},
                bool(each["was_done"]),
                bool(each["left_done"]),
                bool(each.get("is_added") or each.get("origin")),
                {key: str(value) for key, value in each.get("facts", {}).items()},
                str(each.get("before", "")),
            )
            for each in tree["photos"]
        ]
        record = ImportRecord(
            str(tree["source"]),
            str(tree.get("key", "")),
            [(int(a), str(b), str(c)) for a, b, c in tree["classes"]],
            photos,
            {key: str(name) for key, name in tree.get("class_names", {}).items()},
            [(int(a), bool(b), list(map(str, c))) for a, b, c in tree.get("described", [])],
        )
        # A record without a key is from release 0.1, and holds the paths itself.
        origins = {
            photo.name: Origin(str(each["origin"]), photo.fingerprint)
            for photo, each in zip(photos, tree["photos"], strict=True)
            if each.get("origin")
        }
    except (
        ValueError,
        TypeError,
        KeyError,
        AttributeError,
        OverflowError,
        RecursionError,
    ) as error:
        raise InputError(f"{path}: the record of the import is damaged; remove it") from error
    return record, _recall_paths(record.key) or Paths(record.source, origins)


def _read(path: Path) -> tuple[ImportRecord, Paths]:
    return decode_record(read_bytes(path, MAX_TEXT_BYTES), path)


def _recall_paths(key: str) -> Paths | None:
    with suppress(InputError, ValueError, TypeError, AttributeError):
        source, origins = read_json(_paths_file(key))
        return Paths(str(source), {name: Origin(*map(str, x)) for name, x in origins.items()})
    return None


def _paths_file(key: str) -> Path:
    # The key comes from a shared file, so it is not used as a file name.
    return user_path("imports", f"{_digest(ascii(key))}.json")


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]
