"""Which names of folders and files stand for a subset."""

import re
from collections import defaultdict
from collections.abc import Iterable
from pathlib import PurePath

from divseg_engine.project.labels.photo_labels import TEST, TRAIN, VAL

_SUBSET = re.compile(
    r"(train|val|test)(ing|id|idation)?([ _-]?(set|split|data|images|imgs|photos))?[\d_]*",
    re.IGNORECASE,
)


def subset_named(name: str) -> str | None:
    """Return the subset that a name stands for, as `valid`, `test_set` and `train2017` do."""
    match = _SUBSET.fullmatch(name)
    return match[1].lower() if match else None


def train_class_folders(files: Iterable[PurePath]) -> set[PurePath]:
    """Return the folders of these files that are named `train` for the vehicle.

    Such a folder lies beside others, as `bus` and `car`, of which none leads to held-out files.
    """
    folders = {folder for parent in {file.parent for file in files} for folder in _upwards(parent)}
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


def _upwards(folder: PurePath) -> list[PurePath]:
    return [each for each in (folder, *folder.parents) if each.name]
