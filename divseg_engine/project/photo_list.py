"""A folder's photos: without the mask images that lie among them, and with stacks as planes."""

import os
import re
from collections.abc import Container, Iterable, Iterator
from functools import lru_cache
from pathlib import Path
from posixpath import dirname, join

from divseg_engine.core.files.listing import first_photo, list_photos, natural_key
from divseg_engine.core.files.long_paths import long_path
from divseg_engine.core.files.planes import file_name_of, file_of, plane_names
from divseg_engine.core.tasks import CancelToken, check_cancelled
from divseg_engine.project.storage import bookmarks

_ROLES = (
    r"(bin(ary)?|instance|label|seg)?[_-]?masks?|labels?|label_?ids|annotations?|anno?|gt"
    r"|ground[ _-]?truths?|truth|segs?|segmentations?|scribbles?|trimaps?|cut-out"
)
_NAMED_AS_MASK = re.compile(
    rf"(?P<before>.+?)[ ._-]+({_ROLES})([ ._-]*\(?\d+\)?)?|({_ROLES})[ _-](?P<after>.+)"
)
_MASK_FOLDER = re.compile(rf"{_ROLES}|segmentation(class|object)(aug)?|gtfine")


def list_beside(folder: Path, beside: str | None, cancel: CancelToken | None = None) -> list[str]:
    """Return the files of all photos, or those in the same folder as the photo `beside`."""
    if beside is None:
        return _without_masks(folder, list_photos(folder, cancel=cancel), cancel)
    beside = file_name_of(folder, beside)
    prefix = dirname(beside)
    names = [join(prefix, name) for name in list_photos(folder / prefix, subfolders=False)]
    names = _without_masks(folder, names, cancel)
    if beside not in names and os.path.lexists(folder / beside):
        return sorted([*names, beside], key=natural_key)
    return names


def planes_by_stack(
    folder: Path, files: Iterable[str], cancel: CancelToken | None = None
) -> dict[str, list[str]]:
    """Return the names of the planes of each file that is a stack."""
    from divseg_engine.imaging.stacks import may_be_stack, stack_shape

    planes = {}
    for name in filter(may_be_stack, files):
        check_cancelled(cancel)
        if shape := stack_shape(folder / name):
            planes[name] = plane_names(name, shape)
    return planes


def with_planes(
    files: list[str], planes: dict[str, list[str]], labelled: Container[str] = ()
) -> list[str]:
    """Put each stack's planes in its place.

    A stack that is itself among the `labelled` was labelled as one photo, and stays one. Its planes
    are then listed only if they have labels too.
    """
    names = []
    for file in files:
        own = planes.get(file, [])
        if file in labelled or not own:
            names.append(file)
        if file not in labelled or any(name in labelled for name in own):
            names += own
    return names


def photos_in_turn(folder: Path, cancel: CancelToken | None = None) -> Iterator[str]:
    """Yield the first photo at once, however large the folder is, and then all photos."""
    if first := first_photo(folder):
        place, stem, _ = _parts(first)
        if not (_is_mask_folder(place) or _NAMED_AS_MASK.fullmatch(stem)):
            yield first
        yield from list_beside(folder, None, cancel)


def starting_points(folder: Path, cancel: CancelToken | None = None) -> Iterator[str]:
    """Yield the photo at which the user stopped, and then those of `photos_in_turn`."""
    last = bookmarks.recall(folder, "photo")
    if last and os.path.exists(long_path(file_of(folder / last))):  # noqa: PTH110
        yield last
    yield from photos_in_turn(folder, cancel)


def _without_masks(folder: Path, names: list[str], cancel: CancelToken | None) -> list[str]:
    """Drop the images that are named like another photo's mask and also look like a mask.

    The name alone is not enough: `face_mask.jpg` beside `face.jpg` may be a photo.
    """
    from divseg_engine.imaging.photo import Photo  # `starting_points` must not wait for NumPy.

    parts = [_parts(name) for name in names]
    stems = {(place, stem) for place, stem, _ in parts}
    stems |= {(place, f"{stem}.{suffix}") for place, stem, suffix in parts}
    jpegs = {(place, stem) for place, stem, suffix in parts if suffix in ("jpg", "jpeg")}
    elsewhere = {stem for place, stem in stems if not _is_mask_folder(place)}

    def is_mask(name: str, place: str, stem: str, suffix: str) -> bool:
        check_cancelled(cancel)  # In the window, this also pauses while a frame is painted.
        named = _NAMED_AS_MASK.fullmatch(stem)
        owner = named and (named["before"] or named["after"])
        by_name = (place, owner) in stems or (
            _is_mask_folder(place) and not elsewhere.isdisjoint((stem, owner))
        )
        if not (by_name or (suffix == "png" and (place, stem) in jpegs)):
            return False
        photo = Photo(folder / name)
        is_cut_out = by_name and stem.endswith("-cut-out")  # as the window saves one
        return is_cut_out or _looks_like_mask(photo.path, photo.revision(), by_name)

    return [name for name, each in zip(names, parts, strict=True) if not is_mask(name, *each)]


@lru_cache(maxsize=1 << 17)
def _looks_like_mask(path: Path, revision: object, in_colour: bool) -> bool:
    from divseg_engine.imaging.mask_or_photo import looks_like_mask

    return looks_like_mask(path, in_colour=in_colour)


@lru_cache(maxsize=1024)
def _is_mask_folder(place: str) -> bool:
    return any(map(_MASK_FOLDER.fullmatch, place.split("/")))


def _parts(name: str) -> tuple[str, str, str]:
    place, _, file = name.lower().rpartition("/")
    stem, _, suffix = file.rpartition(".")
    return place, stem, suffix
