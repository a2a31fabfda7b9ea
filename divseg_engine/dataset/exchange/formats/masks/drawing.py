"""Objects from a photo's class mask, its object mask, or both."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from divseg_engine.dataset.exchange.formats.masks.meaning import Meaning
from divseg_engine.dataset.exchange.formats.reading import Sheet
from divseg_engine.errors import InputError
from divseg_engine.masks.mask import Mask


@dataclass(frozen=True)
class MaskFile:
    path: Path
    meaning: Meaning


def draw_pair(
    sheet: Sheet,
    classes: MaskFile | None,
    objects: MaskFile | None,
    default_class: Callable[[], str],
    listed: Sequence[str] = (),
) -> None:
    """An object has the class that covers most of it, or else the one at its place in `listed`."""
    named = []
    if classes:
        for shade, mask in classes.meaning.regions(classes.path, sheet).items():
            named.append((classes.meaning.name(shade, sheet, alone=False) or default_class(), mask))
    numbered = objects.meaning.regions(objects.path, sheet) if objects else {}
    if len({mask.shape for mask in (*dict(named).values(), *numbered.values())}) > 1:
        raise InputError("its class mask and its object mask differ in size")
    for shade, mask in numbered.items():
        shares = [((region & mask).area, name) for name, region in named if region.touches(mask)]
        if shares:
            sheet.add(max(shares, key=lambda share: share[0])[1], mask)
        elif 0 < (shade.number or 0) <= len(listed):
            sheet.add(listed[(shade.number or 0) - 1], mask)
        elif classes and classes.meaning.is_listed_as_no_class(shade):
            continue  # Cityscapes' object masks repeat the values of what has no objects
        else:
            name = default_class()
            if classes:
                sheet.notes.add(f"Objects that no class mask covers were put in {name!r}")
            sheet.add(name, mask)
    for name, mask in named:
        if rest := mask - Mask.union(numbered.values(), mask.shape):
            if objects:
                sheet.notes.add(
                    "Pixels that no object mask covers became one object for each class"
                )
            sheet.add(name, rest)
