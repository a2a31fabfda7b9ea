"""Finding the photo that another tool's file refers to."""

import posixpath
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.listing import PHOTO_SUFFIXES
from divseg_engine.core.files.names import bare_stem, folded, stem_choices, without_inner_suffix

_ANY_SUFFIX = ".*"
_ROLES = r"masks?|labels?|annotations?|gt|seg|segmentation|scribbles?|prob|probs|probability"
_ROLE_IN_STEM = re.compile(rf"[ ._-]({_ROLES})$|^({_ROLES})[ _-]", re.IGNORECASE)
_LISTED_CANDIDATES = 3


class PhotoAbsent(InputError):
    """No photo has the name that a file refers to."""


@dataclass(frozen=True)
class Match:
    photo: str
    # The higher, the more of the path agrees.
    score: tuple[int, ...]


class PhotoIndex:
    """Matches paths from their ends, so it does not matter where a dataset was stored before."""

    def __init__(self, folder: Path, photos: Iterable[str]) -> None:
        self._by_tail: dict[tuple[str, ...], list[str]] = defaultdict(list)
        self._by_exported_stem: dict[str, list[str]] = defaultdict(list)
        for photo in photos:
            parts, _ = _split(f"{folder}/{photo}")
            for depth in range(1, len(parts) + 1):
                self._by_tail[parts[-depth:]].append(photo)
            for stem in set(stem_choices(photo)):
                self._by_exported_stem[folded(stem)].append(photo)

    def find(self, references: Sequence[str]) -> Match:
        """Return the best photo for the paths, which may end in `.*`. Raises `InputError`."""
        if not (scores := self.scores(references)):
            raise absent_photo(references[0])
        top = max(scores.values())
        return Match(only_photo([photo for photo, x in scores.items() if x == top]), top)

    def scores(self, references: Sequence[str]) -> dict[str, tuple[int, ...]]:
        """Return a score for each photo that a path may mean. Higher means more of it agrees."""
        scores: dict[str, tuple[int, ...]] = {}
        for rank, reference in enumerate(references):
            parts, name = _split(reference)
            depth, photos = self._longest_tail(parts)
            for photo in photos:
                own = posixpath.basename(photo)
                same_stem = posixpath.splitext(own)[0] == posixpath.splitext(name)[0]
                score = depth, folded(own) == folded(name), -rank, same_stem, own == name
                scores[photo] = max(score, scores.get(photo, score))
        return scores

    def _longest_tail(self, parts: tuple[str, ...]) -> tuple[int, list[str]]:
        for depth in range(len(parts), 0, -1):
            if photos := self._by_tail.get(parts[-depth:]):
                # Of `0.jpg` and `bar/0.jpg`, a path that says no more means the first.
                whole = [photo for photo in photos if photo.count("/") < depth]
                return depth, whole or photos
        return 0, self._by_exported_stem.get(parts[-1], [])


def absent_photo(reference: str) -> PhotoAbsent:
    wanted = _split(reference)[1].removesuffix(_ANY_SUFFIX)
    return PhotoAbsent(f"no photo in the folder is named {wanted[:200]!r}")


def only_photo(best: Sequence[str]) -> str:
    """Return the photo that fits best. Raises `InputError` if several tie."""
    if len(best) > 1:
        raise InputError(f"it could belong to {' or '.join(best[:_LISTED_CANDIDATES])}")
    return best[0]


def companion_references(file: Path) -> tuple[str, ...]:
    """Return the photo names that a file like `a.png`, `a.jpg.png` or `a_mask.png` may be for."""
    stems = dict.fromkeys([file.stem, _ROLE_IN_STEM.sub("", bare_stem(file.name)) or file.stem])
    return tuple(f"{file.parent}/{stem}{'' if _is_photo(stem) else _ANY_SUFFIX}" for stem in stems)


def _is_photo(name: str) -> bool:
    return posixpath.splitext(name)[1].lower() in PHOTO_SUFFIXES


def _split(reference: str) -> tuple[tuple[str, ...], str]:
    """Return a path's case-folded folders and stem, and its unchanged file name."""
    *folders, name = posixpath.normpath(reference.replace("\\", "/")).split("/")
    has_suffix = name.endswith(_ANY_SUFFIX) or _is_photo(name)
    stem = name.rpartition(".")[0] if has_suffix else name
    return tuple(map(folded, (*folders, without_inner_suffix(stem)))), name
