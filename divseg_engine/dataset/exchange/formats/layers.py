"""Shapes that lie over each other, as drawing tools keep them."""

from collections.abc import Hashable
from dataclasses import replace

from divseg_engine.dataset.exchange.formats.reading import PLAIN, Sheet, Traits
from divseg_engine.masks.mask import Mask
from divseg_engine.report import shown


class ShapeStack:
    """Add shapes from the bottom up. Those of one class and group are one object."""

    def __init__(self, sheet: Sheet) -> None:
        self._sheet = sheet
        self._masks: dict[tuple[str, Hashable, bool], Mask] = {}
        self._traits: dict[tuple[str, Hashable, bool], Traits] = {}

    def add(self, name: str, group: Hashable, mask: Mask, traits: Traits = PLAIN) -> None:
        key = name, group, traits.box
        self._masks[key] = self._masks[key] | mask if key in self._masks else mask
        first = self._traits.get(key, traits)
        self._traits[key] = replace(first, crowd=first.crowd or traits.crowd)

    def cut_out(self, name: str, mask: Mask) -> None:
        self._masks = {
            key: x if self._traits[key].box else x - mask for key, x in self._masks.items()
        }
        self._sheet.notes.add(f"Shapes labelled {name} were cut out of those below them")

    def finish(self) -> None:
        for key, mask in self._masks.items():
            with self._sheet.part(shown(key[0])):
                self._sheet.add(key[0], mask, self._traits[key])
