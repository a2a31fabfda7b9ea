"""Pairing each mask with its photo by name, and keeping the rest of its path as a class hint."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from divseg_engine.core.files.names import bare_stem, folded
from divseg_engine.formats.common import file_names
from divseg_engine.formats.common.file_names import MASK, original_stems
from divseg_engine.project.photo_index import companion_references

# Endings that only a photo has: nnU-Net's channel, and DRIVE's subset.
_PHOTO_ENDING = re.compile(r"_(0000|training|test)$")


@dataclass(frozen=True)
class MaskPairing:
    """A mask file, with the photo that its name points to."""

    file: Path
    # Where its photo may be.
    references: tuple[str, ...]
    # What the mask's name has beyond its photo's.
    rest: str = ""
    # The mask's folders, innermost first. One that is named like its photo is empty.
    folders: tuple[str, ...] = ()
    # The names only resemble each other.
    is_loose: bool = False


def pair_with_photos(
    masks: Sequence[Path], photos: Iterable[Path], root: Path, notes: list[str]
) -> list[MaskPairing]:
    """Pair each mask with a photo, by the naming scheme that fits most masks of the set."""
    names = _PhotoNames(photos)
    plain = {file: names.by_name(file) for file in masks}
    by_folder = {file: names.by_folder(file, root) for file in masks}
    named, in_folders = (sum(map(bool, found.values())) for found in (plain, by_folder))
    names_no_class = all(not file_names.class_in(bare_stem(file.name)) for file in masks)
    if in_folders > named or (in_folders == named and in_folders and names_no_class):
        notes.append("The masks in a folder that is named like a photo were given to that photo.")
        pairings = {file: by_folder[file] or plain[file] for file in masks}
    else:
        pairings = dict(plain)
    rest = [file for file in masks if not pairings[file]]
    longer = {file: names.by_prefix(file) for file in rest}
    # If most masks are named exactly like their photos, a longer name belongs to a missing photo.
    if sum(map(bool, longer.values())) >= len(masks) - len(rest):
        pairings |= longer
    if not any(pairings.values()):
        pairings = {file: names.by_suffix(file) for file in masks}
    if example := next((c for c in pairings.values() if c and c.is_loose), None):
        notes.append(
            "Masks were paired with photos by what their names share, such as "
            f"{example.file.name} with {Path(example.references[0]).stem}."
        )
    found = (
        pairing or MaskPairing(file, companion_references(file))
        for file, pairing in pairings.items()
    )
    return [pairing if pairing.folders else _with_folders(pairing, root) for pairing in found]


def _with_folders(pairing: MaskPairing, root: Path) -> MaskPairing:
    return replace(pairing, folders=pairing.file.parent.relative_to(root).parts[::-1])


class _PhotoNames:
    def __init__(self, photos: Iterable[Path]) -> None:
        self._stems: set[str] = set()
        self._by_key: dict[tuple[str, ...], set[str]] = defaultdict(set)
        self._in_folder: dict[str, list[str]] = defaultdict(list)
        # Stems that, followed by a number, name other photos.
        self._series: set[str] = set()
        for photo in photos:
            own = bare_stem(photo.name)
            self._stems |= {folded(own), folded(photo.stem), folded(photo.name)}
            self._in_folder[photo.parent.name].append(own)
            for stem in (own, _PHOTO_ENDING.sub("", own)):
                self._by_key[file_names.matching_key(stem)].add(own)
            if series := re.fullmatch(r"(.+?)[ ._(-]+[0-9]+\)?", own):
                self._series.add(folded(series[1]))

    def by_name(self, file: Path) -> MaskPairing | None:
        """Match `a.png`, `a.jpg.png`, `a_mask.png` or `a_mask_2.png`, or `mask7` with `img_007`."""
        own = bare_stem(file.name)
        if folded(own) in self._stems:
            return _pairing(file, [file.stem])
        for stem in file_names.prefixes(own):
            rest = own[len(stem) :]
            first_words = file_names.split_words(rest)[:1]
            if folded(stem) in self._stems and any(map(MASK.fullmatch, first_words)):
                return _pairing(file, [stem], rest)
        key = file_names.matching_key(own)
        stems = self._by_key.get(key, set())
        if not key:  # as `mask.png`, for the one photo in a folder of that name
            stems = set(beside) if len(beside := self._in_folder[file.parent.name]) == 1 else stems
        return replace(_pairing(file, stems, _roles(own)), is_loose=True) if stems else None

    def by_folder(self, file: Path, root: Path) -> MaskPairing | None:
        """Match `a/1.png`, `a/masks/1.png` or `a/cat/1.png` with the photo `a`."""
        folders = [root.name, *file.parent.relative_to(root).parts][::-1]
        for depth, name in enumerate(folders):
            stems = name, *file_names.prefixes(name)[:1]
            stem = next((each for each in stems if folded(each) in self._stems), "")
            if stem and not file_names.matching_key(name[len(stem) :]):
                references = _pairing(file.parents[depth], [stem]).references
                rest = bare_stem(file.name).removeprefix(stem)
                above = folders[depth + 1 : -1]
                return MaskPairing(file, references, rest, (*folders[:depth], "", *above))
        return None

    def by_prefix(self, file: Path) -> MaskPairing | None:
        """Match `a_1.png`, `a_cat.png` or `a_cat_1.png` with the photo `a`."""
        own = bare_stem(file.name)
        for stem in () if original_stems(own) else file_names.prefixes(own):
            rest = own[len(stem) :]
            if folded(stem) in self._series and re.match(r"\W*_*[0-9]", rest):
                return None
            if folded(stem) in self._stems:
                return _pairing(file, [stem], rest)
            if (key := file_names.matching_key(stem)) and (stems := self._by_key.get(key)):
                return replace(_pairing(file, stems, rest), is_loose=True)
        return None

    def by_suffix(self, file: Path) -> MaskPairing | None:
        """Match `cat_a.png` with the photo `a`. A plain number at the end is too ambiguous."""
        for beginning in reversed(file_names.prefixes(bare_stem(file.name))):
            stem = bare_stem(file.name)[len(beginning) + 1 :]
            if folded(stem) in self._stems and not stem.isdecimal():
                return replace(_pairing(file, [stem], beginning), is_loose=True)
        return None


def _pairing(file: Path, stems: Collection[str], rest: str = "") -> MaskPairing:
    references = (companion_references(file.with_name(f"{stem}.png"))[0] for stem in sorted(stems))
    return MaskPairing(file, tuple(references), rest)


def _roles(stem: str) -> str:
    return " ".join(
        word for word in file_names.split_words(stem) if not file_names.matching_key(word)
    )
