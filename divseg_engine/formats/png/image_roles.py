"""Separating a folder's masks from the photos and previews that lie with them."""

import filecmp
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from divseg_engine.core.files.listing import PHOTO_SUFFIXES
from divseg_engine.core.files.names import bare_stem
from divseg_engine.formats.common import file_names
from divseg_engine.formats.common.file_names import MASK, PHOTO, PREVIEW
from divseg_engine.formats.common.source import ImportSource
from divseg_engine.formats.png import videos


@dataclass
class ImagesByRole:
    masks: list[Path] = field(default_factory=list)
    photo_copies: list[Path] = field(default_factory=list)
    previews: list[Path] = field(default_factory=list)


def sort_images(source: ImportSource) -> ImagesByRole:
    """Sort the source's images by their role, which the names of files and folders suggest."""
    files = list(source.with_suffix(PHOTO_SUFFIXES))
    if source.is_file:
        return ImagesByRole(files)
    finder, images = _RoleFinder(source, files), ImagesByRole()
    roles = {file: finder.role(file) for file in files}
    # Beside masks that are named so, other images are photos, unless the whole folder is of masks.
    rest_are_masks = MASK not in roles.values() or file_names.has_word(MASK, source.path.name)
    for file, role in roles.items():
        if role is PREVIEW:
            images.previews.append(file)
        elif role is MASK or (role is None and rest_are_masks):
            images.masks.append(file)
        else:
            images.photo_copies.append(file)
    return images


class _RoleFinder:
    def __init__(self, source: ImportSource, files: list[Path]) -> None:
        self._root = source.path
        self._own = set(source.photo_files)
        self._holds_project = self._own <= set(files)
        self._outside = defaultdict(list)
        for photo in self._own.difference(files):
            self._outside[photo.name].append(photo)
        self._pngs = {file.with_suffix("") for file in files if _is_png(file)}
        self._png_stems = {path.name for path in self._pngs}
        self._other_stems = {bare_stem(file.name) for file in files if not _is_png(file)}
        self._outside_stems = {photo.stem for each in self._outside.values() for photo in each}
        marked = {file for file in files if file_names.has_word(MASK, file.stem)}
        self._plain_keys = {
            file_names.matching_key(file.stem) for file in {*files, *self._own} - marked
        }
        self._masked = {
            (file.parent, stem)
            for file in marked
            for stem in file_names.prefixes(file.stem)
            if file_names.has_word(MASK, file.stem[len(stem) :])
        }
        self._folder_role = cache(self._role_of_folder)

    def role(self, file: Path) -> object:
        """Return `MASK`, `PHOTO` or `PREVIEW`, or None if there is no evidence."""
        folder = self._folder_role(file.parent)
        if folder is PREVIEW or (
            file_names.has_word(PREVIEW, file.stem) and self._extends_a_name(file)
        ):
            return PREVIEW
        if not _is_png(file) and file.with_suffix("") in self._pngs:
            return PHOTO
        if file_names.has_word(MASK, file.stem) and (file.parent, file.stem) not in self._masked:
            is_foreign = file not in self._own and folder is not PHOTO
            is_bare = not file_names.matching_key(file.stem)
            if is_bare or self._extends_a_name(file) or (is_foreign and not self._is_copy(file)):
                return MASK
        if (file.parent, bare_stem(file.name)) in self._masked and not self._is_among_masks(file):
            return PHOTO
        if folder is not None:
            return folder
        if self._is_copy(file):
            return PHOTO
        if self._holds_project and file in self._own:
            folders = file.relative_to(self._root).parts[:-1]
            names = {file.stem, *file_names.prefixes(file.stem), *folders}
            return None if _is_png(file) and self._other_stems & names else PHOTO
        return PHOTO if not _is_png(file) and bare_stem(file.name) in self._png_stems else None

    def _role_of_folder(self, folder: Path) -> object:
        if side := videos.davis_side(folder):  # a sequence may be called anything
            return MASK if side == videos.MASKS else PHOTO
        for name in reversed(folder.relative_to(self._root).parts):
            for role in (PREVIEW, MASK, PHOTO):
                if file_names.has_word(role, name):
                    return role
        return None

    def _extends_a_name(self, file: Path) -> bool:
        names = file.stem, *file_names.prefixes(file.stem)
        return any(file_names.matching_key(name) in self._plain_keys for name in names)

    def _is_among_masks(self, file: Path) -> bool:
        has_mask_root = file_names.has_word(MASK, self._root.name)
        is_in_mask_folder = has_mask_root or self._folder_role(file.parent) is MASK
        return is_in_mask_folder and file.stem in self._outside_stems and not self._is_copy(file)

    def _is_copy(self, file: Path) -> bool:
        with suppress(OSError):
            same_name = self._outside.get(file.name, ())
            return any(filecmp.cmp(file, photo, shallow=False) for photo in same_name)
        return False


def _is_png(file: Path) -> bool:
    return file.suffix.lower() == ".png"
