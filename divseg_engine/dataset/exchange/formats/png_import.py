"""Reading folders of mask images, whose meaning often has to be worked out."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from divseg_engine.dataset.exchange.class_list import class_name
from divseg_engine.dataset.exchange.formats import reading
from divseg_engine.dataset.exchange.formats.catalogue import ImportOptions
from divseg_engine.dataset.exchange.formats.legend import (
    Legend,
    find_class_list,
    read_legend,
    regions,
)
from divseg_engine.dataset.exchange.formats.png import KEY_FILE
from divseg_engine.dataset.exchange.formats.reading import PhotoEntry, Sheet, Source
from divseg_engine.dataset.exchange.formats.writing import subset_named
from divseg_engine.dataset.project.photo_index import companion_references
from divseg_engine.errors import InputError
from divseg_engine.files.listing import PHOTO_SUFFIXES
from divseg_engine.files.text import read_json
from divseg_engine.images.label_map import VOID, LabelMap, read_label_map

_MASK_WORDS = r"masks?|labels?|annotations?|(ground.?)?truths?|gt|seg|segmentation\w*"
_MASK_FOLDER = re.compile(rf"(.*[ _-])?({_MASK_WORDS})([ _-].*)?", re.IGNORECASE)
_MASK_STEM = re.compile(rf".+[ ._-]({_MASK_WORDS})|({_MASK_WORDS})[ _-].+", re.IGNORECASE)
_PHOTO_FOLDER = re.compile(r"(jpeg)?images?|imgs?|photos?", re.IGNORECASE)

_SURVEYED_FILES = 200
# Beside values below this, 255 is void. Beside larger ones alone, it is one of several greys.
_SMALL_VALUE = 50


@dataclass
class _Meaning:
    """What the masks of one folder have in common."""

    options: ImportOptions
    legend: Legend = field(default_factory=Legend)
    # From the key file of our own export.
    style: str = ""
    objects: dict[str, list[int]] = field(default_factory=dict)
    # From a look at the masks themselves.
    uses_void: bool = False
    values: set[int] = field(default_factory=set)
    colours: set[int] = field(default_factory=set)

    def read(self, file: Path) -> LabelMap:
        exact = self.style in ("grey", "instance", "class")
        known = () if self.style in ("grey", "instance") else self.legend.colours.values()
        return read_label_map(file, exact=exact, known_colours=known)

    def survey(self, files: list[Path]) -> None:
        """One mask cannot tell whether 1 is the only class, or whether 255 is void."""
        for file in files[:: len(files) // _SURVEYED_FILES + 1]:
            with suppress(InputError):  # reported when its turn comes
                labels = self.read(file)
                present = set(np.unique(labels.values).tolist()) - {0}
                if not labels.numbered:
                    self.colours |= {labels.colours[value] for value in present}
                elif present and not labels.binary:
                    self.values |= present
                    self.uses_void |= VOID in present and min(present) < _SMALL_VALUE
        self.uses_void &= VOID not in self.legend.names and max(self.values, default=0) == VOID
        self.values -= {VOID} if self.uses_void else set()


def read(options: ImportOptions) -> Source:
    root = options.source if options.source.is_dir() else options.source.parent
    files = _mask_files(options.source)
    meaning = _meaning(options, root)
    if not meaning.style:
        meaning.survey(files)
    source = Source(classes=meaning.legend.classes(), mask_files=files)
    source.notes += [meaning.legend.remark] if meaning.legend.remark else []
    for file in files:
        folder = file.parent.name if file.parent != root else ""
        if _MASK_FOLDER.fullmatch(folder) or subset_named(folder):
            folder = ""
        draw = _Drawer(file, folder, meaning)
        source.entries.append(PhotoEntry(file, companion_references(file), draw, layer=folder))
    return source


def _mask_files(path: Path) -> list[Path]:
    """The masks among the images at a path, which may hold their photos too."""
    files = reading.files_under(path, PHOTO_SUFFIXES)
    if not path.is_dir():
        return files

    def lies_in(file: Path, pattern: re.Pattern[str]) -> bool:
        return any(map(pattern.fullmatch, file.relative_to(path).parts[:-1]))

    if _MASK_FOLDER.fullmatch(path.name) and not any(lies_in(f, _PHOTO_FOLDER) for f in files):
        return _without_photos(files)
    filed = [file for file in files if lies_in(file, _MASK_FOLDER)]
    others = [file for file in files if not lies_in(file, _PHOTO_FOLDER)] or files
    return filed or [f for f in files if _MASK_STEM.fullmatch(f.stem)] or _without_photos(others)


def _without_photos(files: Iterable[Path]) -> list[Path]:
    """Of `a.jpg` and `a.png` side by side, the PNG is the mask."""
    files = list(files)
    pngs = {file.with_suffix("") for file in files if file.suffix.lower() == ".png"}
    return [f for f in files if f.suffix.lower() == ".png" or f.with_suffix("") not in pngs]


def _meaning(options: ImportOptions, root: Path) -> _Meaning:
    above = 2 if subset_named(root.name) else 1
    folders = [root, *root.parents[:above]]
    if options.class_file:
        return _Meaning(options, read_legend(options.class_file))
    if key := next((f / KEY_FILE for f in folders if (f / KEY_FILE).is_file()), None):
        return _read_key(key, options)
    file = find_class_list(folders)
    return _Meaning(options, read_legend(file) if file else Legend())


def _read_key(file: Path, options: ImportOptions) -> _Meaning:
    key = read_json(file)
    if not isinstance(key, dict) or "style" not in key:  # another tool's list under the same name
        return _Meaning(options, read_legend(file))
    try:
        names = {int(item["value"]): class_name(item["name"]) for item in key["classes"]}
        colours = {int(item["value"]): _colour(item["colour"]) for item in key["classes"]}
        objects = {stem: list(map(int, ids)) for stem, ids in key.get("objects", {}).items()}
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise InputError(f"{file}: its list of classes is damaged") from error
    return _Meaning(options, Legend(names, colours), str(key["style"]), objects)


def _colour(text: str) -> int:
    return int.from_bytes(bytes.fromhex(text.removeprefix("#"))[:3])


@dataclass(frozen=True)
class _Drawer:
    file: Path
    # The name of the mask's folder, which may be that of its class.
    folder: str
    meaning: _Meaning

    def __call__(self, sheet: Sheet) -> None:
        labels = self.meaning.read(self.file)
        by_colour = None if self._instances else self.meaning.legend.values_in(labels)
        for value, mask in regions(labels, sheet):
            if by_colour is not None and value in by_colour:
                if by_colour[value]:
                    sheet.add(self.meaning.legend.names[by_colour[value]], mask)
            elif value and self._is_void(value, labels):
                sheet.notes.add(f"The value {VOID} was read as void, and left unlabelled")
            elif value:
                sheet.add(self._class_name(value, labels, sheet), mask)

    @property
    def _instances(self) -> bool:
        return self.meaning.options.instances or self.meaning.style == "instance"

    def _is_void(self, value: int, labels: LabelMap) -> bool:
        if labels.binary:  # among masks with void, a white one holds nothing else
            return self.meaning.uses_void and len(self.meaning.values) > 1
        return self.meaning.uses_void and labels.numbered and value == VOID

    def _class_name(self, value: int, labels: LabelMap, sheet: Sheet) -> str:
        meaning, names = self.meaning, self.meaning.legend.names
        class_ids = meaning.objects.get(self.file.stem, [])
        if self._instances and value <= len(class_ids) and class_ids[value - 1] in names:
            return names[class_ids[value - 1]]
        if labels.binary or self._instances:
            return self._only_class(sheet)
        if not labels.numbered:
            colour = labels.colours[value]
            alone = meaning.colours <= {colour}
            return self._only_class(sheet) if alone else self._unnamed(f"#{colour:06x}", sheet)
        if value in names:
            return names[value]
        alone = meaning.values <= {value} and not names
        return self._only_class(sheet) if alone else self._unnamed(f"class {value}", sheet)

    def _only_class(self, sheet: Sheet) -> str:
        """The class of an object in a mask that tells no classes apart."""
        if self.folder and self.folder not in sheet.photo.parts:
            sheet.notes.add("A mask's class was taken from the name of its folder")
            return self.folder
        names = list(self.meaning.legend.names.values())
        return names[0] if len(names) == 1 else self.meaning.options.class_name

    @staticmethod
    def _unnamed(name: str, sheet: Sheet) -> str:
        sheet.notes.add("A class that no list names was named by its value or colour")
        return name
