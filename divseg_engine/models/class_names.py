"""Finds a class's name among those that a detector knows, however a person has spelled it."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

from divseg_engine.models.coco_classes import COCO_CLASSES

# Other common names of COCO's classes, among them Pascal VOC's.
_SYNONYMS = {
    "aeroplane": "airplane",
    "bike": "bicycle",
    "doughnut": "donut",
    "fridge": "refrigerator",
    "hairdryer": "hairdrier",
    "knives": "knife",
    "mobilephone": "cellphone",
    "motorbike": "motorcycle",
    "people": "person",
    "sofa": "couch",
    "television": "tv",
    "tvmonitor": "tv",
}


class KnownNames:
    def __init__(self, names: Iterable[str]) -> None:
        self._exact = dict.fromkeys(names)
        self._by_key = {_key(name): name for name in reversed(self._exact)}

    def match(self, name: str) -> str | None:
        """Return the known name that this one means. Case, spacing and plurals do not matter."""
        if name in self._exact:
            return name
        key = _key(name)
        forms = key, key.removesuffix("s"), key.removesuffix("es"), f"{key}s"
        candidates = (*forms, *(_SYNONYMS.get(form) for form in forms))
        return next((self._by_key[each] for each in candidates if each in self._by_key), None)

    def completions(self, typed: str) -> list[str]:
        """Return the names in which a word begins with the typed text, in alphabetical order."""
        return sorted(name for name in self._exact if f" {typed.casefold()}" in f" {name}")


@lru_cache(maxsize=4096)
def _key(name: str) -> str:
    return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFKC", name).casefold())


# What the optional detector knows. The window offers these names before it is downloaded.
EVERYDAY_NAMES = KnownNames(COCO_CLASSES.values())
