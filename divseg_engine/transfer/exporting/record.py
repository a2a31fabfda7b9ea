"""The record of an export, which is stored in its folder's marker and with the project's labels.

It holds only digests, so it reveals no name or path to those who receive the dataset.
"""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.atomic import write_atomic
from divseg_engine.core.files.sharing import share
from divseg_engine.core.files.text import read_json
from divseg_engine.formats.catalogue import MAX_VAL_SHARE
from divseg_engine.project.labels.photo_labels import SUBSETS
from divseg_engine.project.project import LabelProject
from divseg_engine.project.storage.store import EXPORT_FILE
from divseg_engine.transfer.exporting.inventory import Inventory, LabelledPhoto, digest


class PhotoKey(NamedTuple):
    """Digests of a photo's name in the project, of its file, and of its labels."""

    name: str
    content: str = ""
    labels: str = ""

    @classmethod
    def of(cls, photo: LabelledPhoto) -> "PhotoKey":
        return cls(digest(photo.name), photo.content, photo.labels)


@dataclass(frozen=True)
class ExportRecord:
    """Identifies the project and the photos of an export, and remembers its split."""

    # The same for all exports of one project, wherever that is moved or copied.
    project: str = ""
    # What the split was drawn with. None if that is not known.
    seed: int | None = None
    share: float | None = None
    split_clips: bool = False
    # A photo's subset is listed by its content and by its name, so that either may change.
    subsets: dict[str, str] = field(default_factory=dict)
    # The photos that the export holds. Only a marker lists them.
    photos: list[PhotoKey] = field(default_factory=list)
    test_share: float = 0.0

    @classmethod
    def from_json(cls, tree: Any) -> "ExportRecord | None":
        """Return None if the tree is not what `to_json` gives."""
        match tree:
            case {
                "project": str(project),
                "seed": int() | None as seed,
                "share": float() | int() | None as share,
                "split_clips": bool(split_clips),
                "subsets": dict(subsets),
                "photos": list(photos),
            } if (
                isinstance(test_share := tree.get("test_share", 0.0), float | int)
                and all(0 <= each <= MAX_VAL_SHARE for each in (share or 0, test_share))
                and all(subset in SUBSETS for subset in subsets.values())
                and all(isinstance(each, str) for each in photos)
            ):
                keys = [PhotoKey(*each.split(" ", 2)) for each in photos]
                return cls(project, seed, share, split_clips, subsets, keys, test_share)
        return None

    def to_json(self) -> dict[str, Any]:
        subsets, photos = dict(sorted(self.subsets.items())), list(map(" ".join, self.photos))
        return vars(self) | {"subsets": subsets, "photos": photos}

    def subset_of(self, photo: LabelledPhoto) -> str:
        by_name = self.subsets.get(digest(photo.name), "")
        return self.subsets.get(photo.content, by_name)

    def is_of(self, project: str, inventory: Inventory) -> bool:
        """Return whether the project with this identity and these photos made the export.

        A project that is read-only, or was copied before its first export, has no identity yet.
        It must hold most of the export's photos, and at least one with the very same labels.
        """
        if project and project == self.project:
            return True
        keys = set(map(PhotoKey.of, inventory.photos))
        held = {(key.name, key.content) for key in keys}
        unusable = set(map(digest, inventory.unusable))
        known = sum((x.name, x.content) in held or x.name in unusable for x in self.photos)
        return 2 * known > len(self.photos) and not keys.isdisjoint(self.photos)

    def count_missing(self, photos: Iterable[PhotoKey]) -> int:
        """Count the export's photos that are not among these, by name or by content."""
        present = {part for key in photos for part in (key.name, key.content)}
        return sum(present.isdisjoint((key.name, key.content)) for key in self.photos)


def subsets_by_key(photos: Iterable[LabelledPhoto], subsets: Mapping[str, str]) -> dict[str, str]:
    return {key: subsets[x.name] for x in photos for key in (digest(x.name), x.content)}


def load_record(project: LabelProject) -> ExportRecord:
    """Return an empty record if the project has none. Raises `InputError` if it is damaged."""
    path = project.labels_folder / EXPORT_FILE
    if not path.exists():
        return ExportRecord()
    try:
        record = ExportRecord.from_json(read_json(path))
    except InputError:
        record = None
    if record is None:
        raise InputError(
            f"{path}: this record of the last split cannot be read; restore it, or delete it"
        )
    return record


def save_record(project: LabelProject, record: ExportRecord) -> None:
    """Store the record with the project's labels. Raises `OSError`."""
    path = project.labels_folder / EXPORT_FILE
    write_atomic(path, json.dumps(record.to_json(), indent=0) + "\n")
    share(path)
