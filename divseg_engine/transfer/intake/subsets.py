"""Telling a photo's subset from the names of its label file and of the folders around it."""

from collections.abc import Iterator
from pathlib import Path

from divseg_engine.formats.masks import words
from divseg_engine.formats.place import Place
from divseg_engine.formats.reading import PhotoEntry
from divseg_engine.formats.writing import subset_named


def subset_from_names(
    entry: PhotoEntry, picture: Path | None, place: Place, project_folder: Path
) -> str:
    """Return the subset that the nearest name stands for, or an empty string.

    `picture` is the photo's copy that came with the labels.
    """
    if entry.place:  # the file holds many photos, so it is not named after one
        named = set(filter(None, map(subset_named, words.words(entry.file.stem))))
        if len(named) == 1:
            return named.pop()
    reference = Path(entry.references[0].replace("\\", "/")) if entry.references else None
    for path in filter(None, (entry.file, reference, picture)):
        for folder in _folder_names(path, place, project_folder):
            if subset := subset_named(folder):
                return subset
    return ""


def _folder_names(path: Path, place: Place, project_folder: Path) -> Iterator[str]:
    """Yield the nearest first. A folder that holds the whole project says nothing of a split."""
    if not path.is_absolute():
        yield from reversed(path.parts[:-1])
        return
    for folder in place.upwards(path.parent, 1):
        if not project_folder.is_relative_to(folder):
            yield folder.name
