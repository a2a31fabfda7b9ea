"""What the values and colours of mask images stand for."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from divseg_engine.dataset.exchange.class_list import ListedClass, read_entries
from divseg_engine.dataset.exchange.formats.reading import Sheet, find_file
from divseg_engine.images.label_map import VOID, LabelMap
from divseg_engine.masks.mask import Mask

LABELMAP = "labelmap.txt"
BACKGROUND = "background"

_CLASS_LISTS = (LABELMAP, "class_names.txt", "classes.txt", "labels.txt")


@dataclass(frozen=True)
class Legend:
    names: dict[int, str] = field(default_factory=dict)  # by value; 0 and void have none
    colours: dict[int, int] = field(default_factory=dict)  # 0xRRGGBB by value
    remark: str = ""

    def classes(self) -> list[ListedClass]:
        shades = {value: f"#{colour:06x}" for value, colour in self.colours.items()}
        return [ListedClass(name, value, shades.get(value)) for value, name in self.names.items()]

    def values_in(self, labels: LabelMap) -> dict[int, int] | None:
        """The legend's value for each of a mask's. None if the mask's colours say nothing."""
        by_colour = {0: 0} | {colour: value for value, colour in self.colours.items()}
        known = {own: by_colour[c] for own, c in labels.colours.items() if c in by_colour}
        complete = labels.colours and len(known) == len(labels.colours)
        return known if self.colours and (complete or not labels.numbered) else None


def find_class_list(folders: Iterable[Path]) -> Path | None:
    return find_file(folders, _CLASS_LISTS)


def read_legend(file: Path) -> Legend:
    """A list's own numbers are the values. Without any, its order gives them."""
    entries, remark = read_entries(file), ""
    if entries and entries[0].number is not None:
        by_value = {item.number or 0: item for item in entries}
        if (zero := by_value.get(0)) and not (zero.is_background or zero.is_void):
            remark = f"Value 0 is the background, though {file.name} names it {zero.name!r}."
        by_value = {v: item for v, item in by_value.items() if v != VOID or not item.is_void}
    else:
        ground = next((item for item in entries if item.is_background), None)
        if entries and entries[0].is_void:
            # labelme's lists give that line the value -1, before the background. Others give it 0.
            void = entries.pop(0)
            ground = ground or void
        if ground is None:
            remark = f"{file.name} lists no background, so its first name was given the value 1."
        elif ground in entries[1:]:
            remark = f"{ground.name!r} was given the value 0, though {file.name} lists it later."
        others = (item for item in entries if item is not ground)
        by_value = dict(enumerate([ground or ListedClass(BACKGROUND), *others]))
    names = {value: item.name for value, item in by_value.items() if value}
    colours = {value: int(item.colour[1:], 16) for value, item in by_value.items() if item.colour}
    # Colours that repeat tell no class from another.
    return Legend(names, colours if len(set(colours.values())) == len(colours) else {}, remark)


def regions(labels: LabelMap, sheet: Sheet) -> Iterator[tuple[int, Mask]]:
    """Each value's pixels, 0 included, in one pass over the image."""
    shape = sheet.drawn_shape((labels.values.shape[0], labels.values.shape[1]))
    if labels.remark:
        sheet.notes.add(labels.remark.rstrip("."))
    begins = np.ones(shape, bool)
    begins[1:] = labels.values[1:] != labels.values[:-1]
    tops, columns = np.nonzero(begins)
    order = np.argsort(columns, kind="stable")
    tops, columns = tops[order], columns[order]
    bottoms = np.append(tops[1:], 0)
    bottoms[bottoms == 0] = shape[0]
    values = labels.values[tops, columns]
    order = np.argsort(values, kind="stable")
    for runs in np.split(order, np.flatnonzero(np.diff(values[order])) + 1):
        yield int(values[runs[0]]), Mask.from_runs(columns[runs], tops[runs], bottoms[runs], shape)


def distinct_colours(wanted: Sequence[str]) -> list[int]:
    """The `#rrggbb` colours as 0xRRGGBB, nudged until none is black or equals another."""
    taken = {0: None}
    for text in wanted:
        colour = int(text[1:], 16)
        while colour in taken:
            colour = (colour + 1) % 0x1000000
        taken[colour] = None
    return list(taken)[1:]
