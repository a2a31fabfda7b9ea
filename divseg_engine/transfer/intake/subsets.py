"""Telling a photo's subset from the names of its label file and of the folders around it."""

from collections.abc import Collection, Iterator
from pathlib import Path, PurePath

from divseg_engine.formats.masks import words
from divseg_engine.formats.place import Place
from divseg_engine.formats.reading import PhotoEntry
from divseg_engine.formats.subset_names import subset_named


def subset_from_names(
    entry: PhotoEntry,
    picture: Path | None,
    place: Place,
    project_folder: Path,
    class_folders: Collection[PurePath],
) -> str:
    """Return the subset that the nearest name stands for, or an empty string.

    `picture` is the photo's copy that came with the labels. `class_folders` name no subset.
    """
    if entry.place:  # the file holds many photos, so it is not named after one
        named = set(filter(None, map(subset_named, words.words(entry.file.stem))))
        if len(named) == 1:
            return named.pop()
    for path in filter(None, (entry.file, first_reference(entry), picture)):
        for folder in _folders(path, place, project_folder):
            if folder not in class_folders and (subset := subset_named(folder.name)):
                return subset
    return ""


def first_reference(entry: PhotoEntry) -> Path | None:
    return Path(entry.references[0].replace("\\", "/")) if entry.references else None


def _folders(path: Path, place: Place, project_folder: Path) -> Iterator[Path]:
    """Yield the nearest first. A folder that holds the whole project says nothing of a split."""
    if not path.is_absolute():
        yield from path.parents
        return
    for folder in place.upwards(path.parent, 1):
        if not project_folder.is_relative_to(folder):
            yield folder
