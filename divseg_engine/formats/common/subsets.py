"""Finding a photo's subset (train, val or test) from names and from list files."""

import re
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from pathlib import Path, PurePath
from typing import TypeVar

from divseg_engine.core.files.listing import PHOTO_SUFFIXES
from divseg_engine.core.files.names import folded
from divseg_engine.core.files.text import MEGABYTE
from divseg_engine.formats.common.decoding import load_text
from divseg_engine.formats.common.source import children
from divseg_engine.project.labels.photo_labels import TEST, TRAIN, VAL

_SUBSET = re.compile(
    r"(train|val|test)(ing|id|idation)?([ _-]?(set|split|data|images|imgs|photos))?[\d_]*",
    re.IGNORECASE,
)
MAX_SUBSET_LIST_BYTES = 64 * MEGABYTE

# VOC splits the same photos differently for each task, and the split for masks counts most.
_FIRST_FOLDERS = "Segmentation", "2017", "Main"
# As in DAVIS's `test-dev.txt` and SBD's `train_aug.txt`.
_LIST_ENDING = re.compile(r"[_-](dev|challenge|aug|list)$")
_YOLO_LINE = re.compile(r"\s*[0-9.e-]+(\s+[0-9.e-]+){4,}\s*")

T = TypeVar("T", bound=Hashable)


def subset_named(name: str) -> str | None:
    """Return the subset that a name stands for, as `valid`, `test_set` and `train2017` do."""
    match = _SUBSET.fullmatch(name)
    return match[1].lower() if match else None


def train_class_folders(files: Iterable[PurePath]) -> set[PurePath]:
    """Return the folders of these files that are named `train` for the vehicle.

    Such a folder lies beside others, as `bus` and `car`, of which none leads to held-out files.
    """
    folders = {
        folder for parent in {file.parent for file in files} for folder in _with_parents(parent)
    }
    children = defaultdict(list)
    for folder in folders:
        children[folder.parent].append(folder)
    held_out = (folder for folder in folders if subset_named(folder.name) in (VAL, TEST))
    with_split = {above for folder in held_out for above in folder.parents}
    return {
        folder
        for folder in folders
        if folder.name.lower() == TRAIN
        and folder.parent not in with_split
        and any(not subset_named(other.name) for other in children[folder.parent])
    }


def _with_parents(folder: PurePath) -> list[PurePath]:
    return [each for each in (folder, *folder.parents) if each.name]


def subset_by_member(members: Mapping[str, Collection[T]]) -> dict[T, str]:
    """Return each member's subset. One that is listed for training and also held out is held out.

    A subset that only repeats the training set, as in Ultralytics' sample sets, is ignored.
    """
    training = set(members.get(TRAIN, ()))
    assigned = dict.fromkeys(training, TRAIN)
    for subset in (TEST, VAL):
        if (own := set(members.get(subset, ()))) != training:
            assigned |= dict.fromkeys(own, subset)
    return assigned


class SubsetLists:
    """Finds files such as `ImageSets/Segmentation/val.txt`, which list photos or sequences."""

    def __init__(self, encoding: str) -> None:
        self._encoding = encoding
        self._by_root: dict[Path, list[dict[str, str]]] = {}

    def subset_of(self, file: Path, roots: Sequence[Path]) -> str:
        """Return the subset that the lists under the nearest root give a mask or a label file."""
        keys = [folded(x) for x in (f"{file.parent.name}/{file.stem}", file.stem, file.parent.name)]
        for root in roots:
            if root not in self._by_root:
                self._by_root[root] = list(filter(None, map(self._read, _list_folders(root))))
            for subsets in self._by_root[root]:
                if found := next(filter(None, map(subsets.get, keys)), None):
                    return found
        return ""

    def _read(self, folder: Path) -> dict[str, str]:
        members: dict[str, set[str]] = defaultdict(set)
        for file in children(folder):
            subset = subset_named(_LIST_ENDING.sub("", file.stem))
            if subset and file.suffix.lower() == ".txt" and file.is_file():
                lines = load_text(file, MAX_SUBSET_LIST_BYTES, self._encoding).split("\n")
                members[subset] |= {key for line in lines for key in _keys(line)}
        assigned = subset_by_member(members)
        # A path also stands for its file's name, unless another subset has that name too.
        by_stem = defaultdict(set)
        for key, subset in assigned.items():
            by_stem[key.rpartition("/")[2]].add(subset)
        return {stem: each.pop() for stem, each in by_stem.items() if len(each) == 1} | assigned


def _list_folders(root: Path) -> list[Path]:
    sets = root / "ImageSets"
    named = [sets / name for name in _FIRST_FOLDERS]
    return list(dict.fromkeys([*named, *children(sets), sets, root / "splits", root]))


def _keys(line: str) -> set[str]:
    """Return the names that a line may mean. A path may hold spaces, or precede other columns."""
    keys: set[str] = set()
    if _YOLO_LINE.fullmatch(line):  # It labels a photo that is called `test` or the like.
        return keys
    for text in filter(None, (line.strip(), *line.split()[:1])):
        path = "/".join(re.split(r"[\\/]", text.strip('"'))[-2:])
        stem, _, suffix = path.rpartition(".")
        keys.add(folded(stem if f".{suffix.lower()}" in PHOTO_SUFFIXES else path))
    return keys
