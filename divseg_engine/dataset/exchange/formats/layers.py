"""Shapes that lie over each other, as drawing tools keep them."""

from collections.abc import Hashable

from divseg_engine.dataset.exchange.formats.reading import Sheet
from divseg_engine.masks.mask import Mask
from divseg_engine.report import shown


class ShapeStack:
    """Add shapes from the bottom up. Those of one class and group are one object."""

    def __init__(self, sheet: Sheet) -> None:
        self._sheet = sheet
        self._masks: dict[tuple[str, Hashable], Mask] = {}
        self._crowds: set[tuple[str, Hashable]] = set()

    def add(self, name: str, group: Hashable, mask: Mask, *, crowd: bool = False) -> None:
        key = name, group
        self._masks[key] = self._masks[key] | mask if key in self._masks else mask
        if crowd:
            self._crowds.add(key)

    def cut_out(self, name: str, mask: Mask) -> None:
        self._masks = {key: earlier - mask for key, earlier in self._masks.items()}
        self._sheet.notes.add(f"Shapes labelled {name} were cut out of those below them")

    def finish(self) -> None:
        for key, mask in self._masks.items():
            with self._sheet.part(shown(key[0])):
                self._sheet.add(key[0], mask, crowd=key in self._crowds)
