"""Names for exported files that clash on no file system."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import count
from pathlib import PurePosixPath
from typing import TypeVar

K = TypeVar("K")

_LONGEST_NAME = 200  # bytes; leaves room for a number and a suffix
# What `str.splitlines` breaks at, what a reader strips or takes for a comment, and what is no text.
_UNUSABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\\]|^[\s#\ufeff]|\s$")
_UNUSABLE_ON_WINDOWS = re.compile(r'[<>:"/|?*]|^\.|\.$')
# The first part of a double extension: a dialect of TIFF, or the format that was converted.
_INNER_SUFFIX = re.compile(
    r"(?<=.)\.(ome|geo|cog|pyr|lzw|btf|czi|lif|lsm|nd2|oib|oir|vsi|ims|stk|svs|ndpi|dcm|nii|mrc"
    r"|dm[34]|raw|dng|cr[23]|nef|arw)$",
    re.IGNORECASE,
)
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(?=$|\.)", re.IGNORECASE)


def bare_stem(name: str) -> str:
    """Return a file's name without its extension, which may have two parts as in `.ome.tif`."""
    return without_inner_suffix(name.rpartition(".")[0] or name)


def without_inner_suffix(stem: str) -> str:
    return _INNER_SUFFIX.sub("", stem)


def folded(name: str) -> str:
    """Return a key that is equal for names that some file system treats as the same."""
    return unicodedata.normalize("NFC", name).casefold()


def stem_choices(photo: str) -> tuple[str, str, str]:
    """Return a photo's stem, the stem with its folders, and that with its extension too."""
    path = PurePosixPath(photo)
    # Lists of stems are read line by line, with blanks and comments dropped.
    own = _UNUSABLE.sub("_", path.stem)
    with_folders = _UNUSABLE.sub("_", _shortened("_".join(path.with_suffix("").parts)))
    return own, with_folders, f"{with_folders}_{path.suffix[1:]}"


def unique_stems(photos: Sequence[str]) -> dict[str, str]:
    """Return a unique stem for each photo. All photos in a clash get a longer one."""
    choices = {photo: stem_choices(photo) for photo in photos}
    stems: dict[str, str] = {}
    for step in range(3):
        wanted = {photo: choices[photo][step] for photo in photos if photo not in stems}
        uses = Counter(map(folded, (*wanted.values(), *stems.values())))
        stems |= {photo: stem for photo, stem in wanted.items() if uses[folded(stem)] == 1}
    rest = {photo: choices[photo][-1] for photo in photos if photo not in stems}
    return stems | make_unique(rest, taken=stems.values())


def folder_names(names: Mapping[K, str], taken: Iterable[str]) -> dict[K, str]:
    """Return a unique folder name for each text, valid on every system."""
    safe = {}
    for key, name in names.items():
        name = _UNUSABLE_ON_WINDOWS.sub("_", _UNUSABLE.sub("_", _shortened(name)))
        safe[key] = f"_{name}" if _WINDOWS_DEVICE.match(name) else name
    return make_unique(safe, taken)


def make_unique(
    names: Mapping[K, str], taken: Iterable[str], fold: Callable[[str], str] = folded
) -> dict[K, str]:
    """Number the names that repeat an earlier one."""
    used = set(map(fold, taken))
    unique = {}
    for key, name in names.items():
        tries = (name if number == 1 else f"{name}_{number}" for number in count(1))
        unique[key] = next(choice for choice in tries if fold(choice) not in used)
        used.add(fold(unique[key]))
    return unique


def _shortened(name: str) -> str:
    return _UNUSABLE.sub("_", name).encode()[-_LONGEST_NAME:].decode(errors="ignore")
