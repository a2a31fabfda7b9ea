"""Which photo each mask is for, and what the rest of its path says."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from divseg_engine.core.files.names import folded
from divseg_engine.formats.common import file_names
from divseg_engine.formats.common.file_names import MASK, original_stems
from divseg_engine.project.photo_index import companion_references

# Endings that only a photo has: nnU-Net's channel, and DRIVE's subset.
_PHOTO_ENDING = re.compile(r"_(0000|training|test)$")


@dataclass(frozen=True)
class Claim:
    file: Path
    # Where its photo may be.
    references: tuple[str, ...]
    # What the mask's name has beyond its photo's.
    rest: str = ""
    # The mask's folders, innermost first. One that is named like its photo is empty.
    folders: tuple[str, ...] = ()
    # The names only resemble each other.
    is_loose: bool = False


def claim_photos(
    masks: Sequence[Path], photos: Iterable[Path], root: Path, notes: list[str]
) -> list[Claim]:
    names = _PhotoNames(photos)
    plain = {file: names.by_name(file) for file in masks}
    by_folder = {file: names.by_folder(file, root) for file in masks}
    named, filed = (sum(map(bool, found.values())) for found in (plain, by_folder))
    says_little = all(not file_names.class_in(file.stem) for file in masks)
    if filed > named or (filed == named and filed and says_little):
        notes.append("The masks in a folder that is named like a photo were given to that photo.")
        claims = {file: by_folder[file] or plain[file] for file in masks}
    else:
        claims = dict(plain)
    rest = [file for file in masks if not claims[file]]
    longer = {file: names.by_beginning(file) for file in rest}
    # Among masks that are named just like their photos, a longer name is an absent photo's.
    if sum(map(bool, longer.values())) >= len(masks) - len(rest):
        claims |= longer
    if not any(claims.values()):
        claims = {file: names.by_ending(file) for file in masks}
    if example := next((c for c in claims.values() if c and c.is_loose), None):
        notes.append(
            "Masks were paired with photos by what their names share, as "
            f"{example.file.name} with {Path(example.references[0]).stem}."
        )
    found = (claim or Claim(file, companion_references(file)) for file, claim in claims.items())
    return [claim if claim.folders else _with_folders(claim, root) for claim in found]


def _with_folders(claim: Claim, root: Path) -> Claim:
    return replace(claim, folders=claim.file.parent.relative_to(root).parts[::-1])


class _PhotoNames:
    def __init__(self, photos: Iterable[Path]) -> None:
        self._stems: set[str] = set()
        self._by_key: dict[tuple[str, ...], set[str]] = defaultdict(set)
        self._in_folder: dict[str, list[str]] = defaultdict(list)
        # Stems that other photos' stems go on from with a number.
        self._series: set[str] = set()
        for photo in photos:
            self._stems |= {folded(photo.stem), folded(photo.name)}
            self._in_folder[photo.parent.name].append(photo.stem)
            for stem in (photo.stem, _PHOTO_ENDING.sub("", photo.stem)):
                self._by_key[file_names.key(stem)].add(photo.stem)
            if series := re.fullmatch(r"(.+?)[ ._(-]+[0-9]+\)?", photo.stem):
                self._series.add(folded(series[1]))

    def by_name(self, file: Path) -> Claim | None:
        """For `a.png`, `a.jpg.png`, `a_mask.png`, `a_mask_2.png`, or `mask7.png` of `img_007`."""
        if folded(file.stem) in self._stems:
            return _claim(file, [file.stem])
        for stem in file_names.beginnings(file.stem):
            rest = file.stem[len(stem) :]
            if folded(stem) in self._stems and any(map(MASK.fullmatch, file_names.words(rest)[:1])):
                return _claim(file, [stem], rest)
        key = file_names.key(file.stem)
        stems = self._by_key.get(key, set())
        if not key:  # as `mask.png`, for the one photo in a folder of that name
            stems = set(beside) if len(beside := self._in_folder[file.parent.name]) == 1 else stems
        return replace(_claim(file, stems, _roles(file.stem)), is_loose=True) if stems else None

    def by_folder(self, file: Path, root: Path) -> Claim | None:
        """For `a/1.png`, `a/masks/1.png` or `a/cat/1.png`."""
        folders = [root.name, *file.parent.relative_to(root).parts][::-1]
        for depth, name in enumerate(folders):
            stem = next(
                (s for s in (name, *file_names.beginnings(name)[:1]) if folded(s) in self._stems),
                "",
            )
            if stem and not file_names.key(name[len(stem) :]):
                references = _claim(file.parents[depth], [stem]).references
                rest = file.stem.removeprefix(stem)
                above = folders[depth + 1 : -1]
                return Claim(file, references, rest, (*folders[:depth], "", *above))
        return None

    def by_beginning(self, file: Path) -> Claim | None:
        """For `a_1.png`, `a_cat.png` or `a_cat_1.png`."""
        for stem in () if original_stems(file.stem) else file_names.beginnings(file.stem):
            rest = file.stem[len(stem) :]
            if folded(stem) in self._series and re.match(r"\W*_*[0-9]", rest):
                return None
            if folded(stem) in self._stems:
                return _claim(file, [stem], rest)
            if file_names.key(stem) and (stems := self._by_key.get(file_names.key(stem))):
                return replace(_claim(file, stems, rest), is_loose=True)
        return None

    def by_ending(self, file: Path) -> Claim | None:
        """For `cat_a.png`. A bare number at the end could be anything."""
        for beginning in reversed(file_names.beginnings(file.stem)):
            stem = file.stem[len(beginning) + 1 :]
            if folded(stem) in self._stems and not stem.isdecimal():
                return replace(_claim(file, [stem], beginning), is_loose=True)
        return None


def _claim(file: Path, stems: Collection[str], rest: str = "") -> Claim:
    references = (companion_references(file.with_name(f"{stem}.png"))[0] for stem in sorted(stems))
    return Claim(file, tuple(references), rest)


def _roles(stem: str) -> str:
    return " ".join(word for word in file_names.words(stem) if not file_names.key(word))
