"""What every format's reader gives to an import, and the checks that they share."""

import os
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from divseg_engine.dataset.exchange.class_list import ListedClass
from divseg_engine.errors import InputError
from divseg_engine.files.listing import is_litter, natural_key
from divseg_engine.images.image_file import upright
from divseg_engine.masks.mask import Mask
from divseg_engine.regions import Shape
from divseg_engine.report import shown

# In pixels. Rasterisers spend time and memory on every pixel of an outline, seen or not.
MAX_OUTLINE = 5_000_000


@dataclass(frozen=True)
class FoundObject:
    class_name: str
    mask: Mask
    crowd: bool = False


@dataclass
class Sheet:
    """The photo that an entry belongs to, on which a reader puts what it finds."""

    photo: Path
    shape: Shape  # upright
    orientation: int  # EXIF
    objects: list[FoundObject] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    notes: set[str] = field(default_factory=set)
    # The orientation that the masks still need.
    turn: int = 1

    def drawn_shape(self, declared: Shape | None) -> Shape:
        """The shape to draw masks in, given the one that the file declares."""
        if declared is None or declared == self.shape:
            return self.shape
        if declared == self.shape[::-1] and self.orientation > 4:
            self.turn = self.orientation
            return declared
        raise InputError(
            f"its size is {declared[1]}x{declared[0]}, "
            f"but the photo's is {self.shape[1]}x{self.shape[0]}"
        )

    def add(self, class_name: str, mask: Mask, *, crowd: bool = False) -> None:
        if not mask:
            raise InputError("it covers no pixel of the photo")
        if self.turn != 1:
            mask = Mask.from_array(upright(mask.to_array().view(np.uint8), self.turn))
            self.notes.add("The labels were drawn on the unrotated photo, and were turned with it")
        self.objects.append(FoundObject(class_name, mask, crowd))

    @contextmanager
    def part(self, place: str) -> Iterator[None]:
        """An error inside skips only this part of the entry."""
        try:
            yield
        except InputError as error:
            self.skipped.append(f"{place}: {error}")


@dataclass(frozen=True)
class PhotoEntry:
    """The labels that a file has for one photo. They are drawn only once the photo is found."""

    file: Path
    # Where the photo may be, likeliest first. Only the end of a path has to match.
    references: tuple[str, ...]
    draw: Callable[[Sheet], None]
    # Tells the entry from others in its file.
    place: str = ""
    # Entries in different layers may label one photo.
    layer: str = ""
    # Gives the photo itself, if the file holds it.
    embedded_photo: Callable[[], bytes] | None = None


@dataclass
class Source:
    """All that a reader finds at the path that it was given."""

    entries: list[PhotoEntry] = field(default_factory=list)
    classes: list[ListedClass] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    # Images that hold labels. They may lie among the photos, and must not be taken for them.
    mask_files: list[Path] = field(default_factory=list)

    @contextmanager
    def part(self) -> Iterator[None]:
        """An error inside, which names its file, skips only that file."""
        try:
            yield
        except InputError as error:
            self.skipped.append(str(error))


def files_under(path: Path, suffixes: Collection[str]) -> list[Path]:
    """The file itself, or a folder's visible files with these suffixes, subfolders too."""
    if not path.is_dir():
        return [path]
    found = []
    for folder, subfolders, names in os.walk(path):
        subfolders[:] = [name for name in subfolders if not is_litter(name)]
        files = (Path(folder, name) for name in names if not is_litter(name))
        found += [file for file in files if file.suffix.lower() in suffixes]
    return sorted(found, key=lambda file: natural_key(file.as_posix()))


def find_file(folders: Iterable[Path], names: Sequence[str]) -> Path | None:
    """The first of these lower-case names in the first folder that has one, in whatever case."""
    for folder in folders:
        with suppress(OSError):
            present = {name.lower(): name for name in sorted(os.listdir(folder))}  # noqa: PTH208
            if found := [present[name] for name in names if name in present]:
                return folder / found[0]
    return None


def declared_shape(height: Any, width: Any) -> Shape | None:
    """None if the file leaves the size out."""
    if not height and not width:
        return None
    try:
        return round(float(height)), round(float(width))
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{shown(width)} by {shown(height)} is no size") from None


def to_points(values: Any) -> np.ndarray:
    """An (n, 2) array of x and y, from pairs or from a flat list."""
    try:
        array = np.array(values, np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError("its points are not pairs of numbers") from None
    if array.size % 2 or (array.ndim != 1 and array.shape[1:] != (2,)):
        raise InputError("its points are not pairs of numbers")
    points = array.reshape(-1, 2)
    if not np.isfinite(points).all():
        raise InputError("its points are not all finite numbers")
    return points


def check_outline(points: np.ndarray) -> None:
    far = np.abs(points).max(initial=0) > MAX_OUTLINE
    if far or np.abs(points - np.roll(points, 1, axis=0)).max(axis=1).sum() > MAX_OUTLINE:
        raise InputError(f"its outline reaches over the limit of {MAX_OUTLINE:,} pixels")
