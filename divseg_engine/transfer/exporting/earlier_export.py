"""Reading the record of the export that already lies in a folder."""

import os
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import numpy as np

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.names import stem_choices
from divseg_engine.core.files.text import read_bytes, read_json
from divseg_engine.core.tasks import CancelToken, check_cancelled
from divseg_engine.formats.common.source import read_marker
from divseg_engine.imaging.near_copies import Similarity, Thumbnail, similarity
from divseg_engine.imaging.photo import Photo
from divseg_engine.imaging.rasters import read_raster
from divseg_engine.project.labels.photo_labels import SUBSETS, VAL
from divseg_engine.project.project import LabelProject
from divseg_engine.transfer.exporting.inventory import Inventory, LabelledPhoto, digest
from divseg_engine.transfer.exporting.record import ExportRecord, PhotoKey, subsets_by_key

# These describe the layouts that version 0.1 wrote, so they do not follow the writers.
_MASK_FOLDERS = {"masks", "Annotations", "SegmentationClass", "SegmentationObject"}
_LISTS = "VOCdevkit/VOC2012/ImageSets/Segmentation", "ImageSets/2017"
_MAX_LIST_BYTES = 2**28


class _ExportedImage(NamedTuple):
    """An image in an export: a photo's copy, or a cut-out with its position in the photo."""

    photo: str  # Its stem in the export, or its name in the project.
    file: str
    subset: str
    corner: tuple[int, int] | None = None


def read_earlier_export(
    out: Path, project: LabelProject, inventory: Inventory, cancel: CancelToken | None
) -> ExportRecord:
    """Return the record of the export at `out`, which is empty if none of its files exists."""
    files, tree = read_marker(out)
    if not any(os.path.lexists(out / name) for name in files):
        return ExportRecord()
    return ExportRecord.from_json(tree) or _deduce_record(out, files, project, inventory, cancel)


def _deduce_record(
    out: Path,
    files: Mapping[str, str],
    project: LabelProject,
    inventory: Inventory,
    cancel: CancelToken | None,
) -> ExportRecord:
    """Rebuild the record of an export by version 0.1, whose marker lists only files.

    The file names give the split, and the pixels identify the photos.
    """
    usable = {photo.name: photo for photo in inventory.photos}
    named = defaultdict(list)
    for name in (*usable, *inventory.unusable):
        for stem in {name, PurePosixPath(name).stem, *stem_choices(name)}:
            named[stem].append(name)
    keys = []
    subsets: dict[str, str] = {}
    for image in _exported_images(out, files):
        check_cancelled(cancel)
        names = named[image.photo]
        candidates = (usable[name] for name in names if name in usable)
        hashed = str(files.get(image.file))
        photo = next((x for x in candidates if _is_made_from(out, image, hashed, x, project)), None)
        # A photo that is gone, or that has changed since, is known by its name alone.
        keys.append(PhotoKey.of(photo) if photo else PhotoKey(digest(names[0]) if names else "?"))
        if photo and image.subset:
            subsets |= subsets_by_key([photo], {photo.name: image.subset})
    share = None if VAL in subsets.values() else 0.0
    # It may have split clips, so asking for that is no reason to draw their frames again.
    return ExportRecord(share=share, split_clips=True, subsets=subsets, photos=keys)


def _exported_images(out: Path, files: Mapping[str, str]) -> Iterator[_ExportedImage]:
    """Yield one image for each photo. An index that has been edited or deleted gives none."""
    listed: dict[str, str] = {}
    names = {}
    with suppress(InputError, LookupError, TypeError, AttributeError):
        if "cutouts.json" in files:
            for each in {x["photo"]: x for x in read_json(out / "cutouts.json")}.values():
                top, *rest = each["file"].split("/")
                subset = top if top in SUBSETS and len(rest) > 1 else ""
                yield _ExportedImage(each["photo"], each["file"], subset, (each["x"], each["y"]))
            return
        for folder in _LISTS:
            for subset in (x for x in SUBSETS if f"{folder}/{x}.txt" in files):
                text = read_bytes(out / folder / f"{subset}.txt", _MAX_LIST_BYTES)
                listed |= dict.fromkeys(text.decode(errors="replace").split("\n"), subset)
        if f"{_LISTS[1]}/train.txt" in files:
            names = dict(read_json(out / "classes.json")["photos"])
    for file in files:
        path = PurePosixPath(file)
        if path.suffix not in (".txt", ".json", ".yaml") and _MASK_FOLDERS.isdisjoint(path.parts):
            folder = path.parent.name
            subset = listed.get(folder if names else path.stem, folder)
            photo = str(names.get(f"{folder}/{path.stem}", path.stem))
            yield _ExportedImage(photo, file, subset if subset in SUBSETS else "")


def _is_made_from(
    out: Path, image: _ExportedImage, hashed: str, photo: LabelledPhoto, project: LabelProject
) -> bool:
    """Return whether the image, whose file had the hash `hashed`, was made from the photo."""
    source = project.photo(photo.name)
    return hashed.startswith(photo.content) or _looks_like(
        out / image.file, image.corner, source, photo.thumbnail
    )


@lru_cache(maxsize=1 << 14)  # The export dialog asks again whenever an option changes.
def _looks_like(
    file: Path, corner: tuple[int, int] | None, photo: Photo, thumbnail: Thumbnail
) -> bool:
    with suppress(InputError, IndexError, TypeError, ValueError):
        if corner is None:
            return similarity(thumbnail, Thumbnail.read(Photo(file))) >= Similarity.NEAR_COPY
        cutout = read_raster(file)
        alpha = np.ones(cutout.shape) if cutout.alpha is None else cutout.alpha
        rows, columns = np.nonzero(alpha == alpha.max())
        original = photo.pixels()[rows + corner[1], columns + corner[0]]
        return bool(np.mean(original == np.atleast_3d(cutout.samples)[rows, columns]) > 0.5)
    return False
