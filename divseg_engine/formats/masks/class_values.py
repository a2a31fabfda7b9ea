"""Finding the class list of a set of masks, and assigning its classes to the mask values."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from divseg_engine.core.errors import InputError
from divseg_engine.formats.class_lists.files import read_entries, read_given_entries
from divseg_engine.formats.common.decoding import YAML_SUFFIXES, ImportRefused, load_yaml
from divseg_engine.formats.common.listed_class import ListedClass, class_number
from divseg_engine.formats.common.source import children
from divseg_engine.formats.masks.parameters import PARAMS
from divseg_engine.formats.masks.regions import GREY
from divseg_engine.formats.masks.statistics import MaskStatistics

LABELMAP = "labelmap.txt"
# Cityscapes and MOTS store an object as this times its class, plus its own number.
INSTANCES_PER_CLASS = 1000

# A file with one of these names is certainly the list, so an error in it stops the import.
_WELL_KNOWN_NAMES = (
    *("classes.json", LABELMAP, "_classes.csv", "class_dict.csv", "label_colors.txt"),
    *("classes.csv", "class_names.txt", "label_names.txt", "classes.txt", "labels.txt"),
)
_LIKELY_NAME = re.compile(
    r"(.*(class|label|categor|colou?r|palette|legend|objectinfo|mapping|mask_).*"
    r"|data|dataset(_meta)?|meta|config(_v.*)?)\.(txt|[ct]sv|json)|.*\.(ya?ml|names)"
)
_MAX_LIKELY_FILES = 8  # More files than this are probably labels, one per photo.


@dataclass(frozen=True)
class ClassList:
    """A class list, and how mask values refer to it."""

    entries: tuple[ListedClass, ...] = ()
    # The file's name. Lists with the same entries are the same.
    title: str = field(default="", compare=False)
    # The listed number for each value in a mask, where a YAML file maps the one to the other.
    mapping: tuple[tuple[int, int | None], ...] = ()
    # The list is a public set's, whose masks hold exactly these values.
    public: bool = False
    # A value holds a class and an object's number. See `INSTANCES_PER_CLASS`.
    packed: bool = False
    # An object has the same packed value in all frames of its folder.
    tracked: bool = False

    @property
    def known_colours(self) -> set[int]:
        greys = {item.number * GREY for item in self.entries if item.number and item.number < 256}
        return {0} | greys | self.by_colour.keys()

    @property
    def by_colour(self) -> dict[int, ListedClass]:
        """The entry for each colour. It is empty if two entries have the same colour."""
        coloured = [item for item in self.entries if item.colour]
        found = {int(str(item.colour)[1:], 16): item for item in coloured}
        return found if len(found) == len(coloured) else {}

    def by_number(
        self, statistics: MaskStatistics, *, zero_is_class: bool
    ) -> tuple[dict[int, ListedClass], str]:
        """Return the entry for each mask value, and a note if that required a guess.

        A list of names alone may or may not include the background, and may count from 0 or 1. The
        masks decide: 0 is the background if it covers most of their border.
        """
        entries = list(self.entries)
        if not entries:
            return {}, ""
        stated = {item.number: item for item in entries if item.number is not None}
        if self.mapping:
            numbered, void = stated or dict(enumerate(entries)), ListedClass("void")
            return {x: void if to is None else numbered.get(to, void) for x, to in self.mapping}, ""
        zero_share = sum(share for value, share in statistics.borders().items() if value.is_zero)
        zero_is_background = not zero_is_class and (
            zero_share >= PARAMS.background_border or not statistics.value_counts
        )
        if stated and (self.public or self.tracked):
            return stated, ""
        if stated:
            return self._stated(stated, statistics, zero_is_background)
        if entries[0].is_void and any(item.is_background for item in entries):
            entries.pop(0)  # labelme's lists give that line the value -1
        background = next((n for n, item in enumerate(entries) if item.is_background), None)
        if entries[0].is_void or background == 0:
            return dict(enumerate(entries)), ""
        if background is None:
            if (
                not zero_is_background
                and 0 in statistics.numbers
                and len(entries) not in statistics.numbers - {255}
                and len(entries) > 1
            ):
                return dict(enumerate(entries)), f"{self.title}'s first name was given the value 0."
            note = f"{self.title} lists no background, so its first name was given the value 1."
            return dict(enumerate(entries, 1)), note
        if not zero_is_background and background in statistics.numbers:
            return dict(enumerate(entries)), ""
        entries.insert(0, entries.pop(background))
        note = f"{entries[0].name!r} was given the value 0, though {self.title} lists it later."
        return dict(enumerate(entries)), note

    def _stated(
        self, stated: dict[int, ListedClass], statistics: MaskStatistics, zero_is_background: bool
    ) -> tuple[dict[int, ListedClass], str]:
        """Return a numbered list's entries, corrected if it gives a class the background's 0."""
        if 0 not in stated or not stated[0].is_object_class:
            return stated, ""
        has_background = not all(item.is_object_class for item in stated.values())
        is_one_short = len(stated) == max(stated) + 1 and len(stated) in statistics.numbers - {255}
        if is_one_short and not has_background:
            note = (
                f"{self.title} counts from 0 and the masks go up to {len(stated)}, so 0 was read "
                f"as the background and 1 as {stated[0].name!r}."
            )
            return {n + 1: replace(item, number=n + 1) for n, item in stated.items()}, note
        if zero_is_background and not has_background:
            note = (
                f"Value 0 surrounds the objects, so it was read as the background, though "
                f"{self.title} names it {stated[0].name!r}. --background none makes it a class."
            )
            if len(stated) == 1:
                return {1: replace(stated[0], number=1)}, note
            return {n: item for n, item in stated.items() if n}, note
        return stated, ""


def read_given_list(file: Path, encoding: str) -> ClassList:
    """Read the list that the user named."""
    return _with_mapping(read_given_entries(file, encoding), file, encoding)


def _read_list(file: Path, encoding: str) -> ClassList:
    return _with_mapping(read_entries(file, encoding), file, encoding)


def _with_mapping(entries: list[ListedClass], file: Path, encoding: str) -> ClassList:
    mapping = []
    content = load_yaml(file, encoding) if file.suffix.lower() in YAML_SUFFIXES else None
    if isinstance(content, dict) and isinstance(pairs := content.get("label_mapping"), dict):
        mapping = [
            (class_number(raw), class_number(to) if str(to).isdecimal() else None)
            for raw, to in pairs.items()
            if raw.isdecimal()
        ]
    return ClassList(tuple(entries), file.name, tuple(mapping))


class ListFinder:
    """Finds class lists near masks. Each folder is searched once."""

    def __init__(self, encoding: str, notes: list[str]) -> None:
        self._encoding, self._notes = encoding, notes
        self._found: dict[Path, ClassList | None] = {}

    def nearest(self, folders: Iterable[Path], own: Path) -> ClassList:
        """Return the first list in these folders. Far above `own`, only well-known names count."""
        for folder in folders:
            if folder not in self._found:
                is_near = folder.is_relative_to(own) or folder == own.parent
                self._found[folder] = self._search(folder, likely_too=is_near)
            if found := self._found[folder]:
                return found
        return ClassList()

    def _search(self, folder: Path, likely_too: bool) -> ClassList | None:
        present = {path.name.lower(): path for path in children(folder)}
        well_known = [present[name] for name in _WELL_KNOWN_NAMES if name in present]
        likely = [path for name, path in present.items() if _LIKELY_NAME.fullmatch(name)]
        lists = [_read_list(file, self._encoding) for file in well_known[:1]]
        others = [path for path in likely if path not in well_known[:1]]
        for file in others if likely_too and len(others) <= _MAX_LIKELY_FILES else ():
            lists += filter(None, [_list_if_any(file, self._encoding)])
        if not lists:
            return None
        # Prefer a list that also has colours or numbers.
        best = max(lists, key=lambda each: bool(each.by_colour) + _has_numbers(each.entries))
        self._notes.append(f"The classes' names are from {best.title}.")
        return best


def _has_numbers(entries: Sequence[ListedClass]) -> bool:
    return any(item.number is not None for item in entries)


def _list_if_any(file: Path, encoding: str) -> ClassList | None:
    """Return the file's class list, or None if it holds something else."""
    try:
        found = _read_list(file, encoding)
    except ImportRefused:
        raise
    except InputError:
        return None
    names = [item.name for item in found.entries]
    names_files = any(re.search(r"(?i)\.(jpe?g|png|tiff?|bmp)\b", name) for name in names)
    # A file that repeats names, and gives no values for them, lists the class of each photo.
    repeats = any(re.fullmatch(rf".* \({n}\)", name) for n, name in enumerate(names))
    is_list = names and not names_files and (_has_numbers(found.entries) or not repeats)
    return found if is_list else None
