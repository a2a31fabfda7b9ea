"""Finding the label files that a YOLO dataset's YAML file names."""

import os
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path, PurePosixPath
from typing import Any

from divseg_engine.core.files.long_paths import long_path
from divseg_engine.core.files.text import MEGABYTE
from divseg_engine.formats.common.decoding import load_text
from divseg_engine.formats.common.source import ImportSource, files_under
from divseg_engine.formats.common.subsets import subset_by_member, subset_named

MAX_LABEL_BYTES = 64 * MEGABYTE

_SUBSETS = "train", "val", "validation", "valid", "test", "minival"
_NULLS = "", "null", "~", "None"


@dataclass
class NamedFiles:
    files: list[Path] = field(default_factory=list)
    # What the YAML file names, and is not there.
    missing: list[str] = field(default_factory=list)
    subsets: dict[Path, str] = field(default_factory=dict)


def named_files(
    file: Path, content: dict[str, Any], source: ImportSource, encoding: str
) -> NamedFiles | None:
    """Return the label files of the YAML file's subsets, or None if it names no subset."""
    values = {key: x if isinstance(x := content.get(key), list) else [x] for key in _SUBSETS}
    by_key = {
        key: [_posix(item) for item in items if isinstance(item, str) and item not in _NULLS]
        for key, items in values.items()
    }
    entries = [entry for each in by_key.values() for entry in each]
    if not entries:
        return None
    for root in _roots(file, content.get("path")):
        found = {entry: _resolve(root, entry, source, encoding) for entry in entries}
        if any(found.values()):
            files = dict.fromkeys(path for each in found.values() for path in each)
            members: dict[str, list[Path]] = defaultdict(list)
            for key, each in by_key.items():
                subset = subset_named(key.removeprefix("mini")) or ""
                members[subset] += [path for entry in each for path in found[entry]]
            missing = [entry for entry, each in found.items() if not each]
            return NamedFiles(list(files), missing, subset_by_member(members))
    return NamedFiles([], list(dict.fromkeys(entries)))


def swap_folder(path: Path, old: str, new: str) -> Path:
    """Replace the last folder named `old`, as Ultralytics does to pair images and labels."""
    parts = list(path.parts)
    if old in parts:
        parts[len(parts) - 1 - parts[::-1].index(old)] = new
    return Path(*parts)


def _roots(file: Path, stated: Any) -> list[Path]:
    """Return the possible dataset roots: where Ultralytics looks, and beside the YAML file."""
    here = file.parent
    if not isinstance(stated, str) or stated in _NULLS:
        return [here]
    stated = _posix(stated)
    places = here, here / "datasets", here.parent / "datasets", here.parent
    moved = [here / tail for tail in _tails(stated)]
    return [*(folder / stated for folder in places), *moved, here, Path(stated).absolute()]


def _resolve(root: Path, entry: str, source: ImportSource, encoding: str) -> list[Path]:
    for path in _candidate_paths(root, entry, source):
        if os.path.isfile(path):  # noqa: PTH113 (it raises for no name)
            found = _from_list(path, root, source, encoding)
        else:
            labels = swap_folder(path, "images", "labels")
            folder = labels if os.path.isdir(labels) else path / "labels"  # noqa: PTH112
            found = files_under(folder, {".txt"}, source.cancel) if os.path.isdir(folder) else []  # noqa: PTH112
        if found:
            return found
    return []


def _from_list(file: Path, root: Path, source: ImportSource, encoding: str) -> list[Path]:
    """Return the label files for a text file that has one photo path per line."""
    found: list[Path] = []
    lines = load_text(file, MAX_LABEL_BYTES, encoding).split("\n")
    for line in filter(None, map(str.strip, lines)):
        path = _posix(line)
        # CVAT starts each with a folder that its archive lacks.
        entries = path, path.removeprefix("data/")
        places = product((file.parent, root), entries)
        photos = (x for home, entry in places for x in _candidate_paths(home, entry, source))
        labels = (swap_folder(photo, "images", "labels") for photo in photos)
        texts = (label.parent / f"{label.stem}.txt" for label in labels)
        found += filter(None, [next(filter(os.path.isfile, texts), None)])
    return found


def _candidate_paths(root: Path, entry: str, source: ImportSource) -> list[Path]:
    """Return the path as written, and then as if the dataset had been moved here."""
    is_elsewhere = entry.startswith(("/", "../")) or entry[1:3] == ":/"
    paths = root / entry, *(root / tail for tail in (_tails(entry) if is_elsewhere else ()))
    return [long_path(Path(os.path.normpath(str(path)))) for path in paths if source.allows(path)]


def _tails(path: str) -> list[str]:
    """Return the path's endings, longest first: `a/b/c`, `b/c` and `c`."""
    parts = [part for part in PurePosixPath(path).parts if part.strip("/.") and ":" not in part]
    return ["/".join(parts[n:]) for n in range(len(parts))]


def _posix(text: str) -> str:
    return text.replace("\\", "/")
