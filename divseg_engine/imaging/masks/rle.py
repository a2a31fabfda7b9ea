"""COCO's run-length encoding, with the checks on its input that pycocotools lacks."""

from typing import Any

import numpy as np

from divseg_engine.core.errors import InputError

# Far above any photo, and low enough that no sum of counts overflows.
_MAX_SIDE = 2**24
_MAX_GROUPS = 7

# A count is written as groups of five bits, lowest first, each as one character.
_FIRST_CHARACTER = 48
_BITS = 5
_SIGN = 16
_MORE = 32


def parse(encoded: Any) -> tuple[tuple[int, int], np.ndarray]:
    """Return the (height, width) and the counts of an RLE. Raise `InputError` if they disagree."""
    if not isinstance(encoded, dict) or not {"size", "counts"} <= encoded.keys():
        raise InputError("an RLE mask needs 'size' and 'counts'")
    size = encoded["size"]
    if not (_are_integers(size, 1, _MAX_SIDE) and len(size) == 2):
        raise InputError("the 'size' of an RLE mask must be its height and width")
    height, width = int(size[0]), int(size[1])
    counts = _counts(encoded["counts"], height * width)
    if (counts < 0).any() or counts.sum(dtype=np.float64) != height * width:
        raise InputError(f"the runs of an RLE mask do not add up to its {width}x{height} pixels")
    return (height, width), counts


def compress(counts: np.ndarray) -> str:
    """Return COCO's string form of the counts."""
    values = counts.astype(np.int64)
    values[3:] -= counts[1:-2]
    shifted = values[:, None] >> (_BITS * np.arange(_MAX_GROUPS))
    more = (shifted < -_SIGN) | (shifted >= _SIGN)
    used = np.c_[np.ones(len(values), bool), more[:, :-1]]
    codes = (shifted & (_MORE - 1)) + _MORE * more + _FIRST_CHARACTER
    return codes[used].astype(np.uint8).tobytes().decode("ascii")


def _are_integers(values: Any, low: int, high: int) -> bool:
    return isinstance(values, list | tuple) and all(
        type(value) in (int, float) and low <= value <= high and value % 1 == 0 for value in values
    )


def _counts(counts: Any, pixels: int) -> np.ndarray:
    if isinstance(counts, str):
        counts = counts.encode("utf-8", "replace")
    if isinstance(counts, bytes) and counts:
        return _decompress(counts)
    if _are_integers(counts, 0, pixels):
        return np.array(counts, np.int64)
    raise InputError("the 'counts' of an RLE mask must be a string or a list of run lengths")


def _decompress(text: bytes) -> np.ndarray:
    """Return the counts from COCO's string form."""
    codes = np.frombuffer(text, np.uint8).astype(np.int64) - _FIRST_CHARACTER
    lasts = np.flatnonzero(codes < _MORE)
    lengths = np.diff(lasts, prepend=-1)
    in_range = codes.min() >= 0 and codes.max() < 2 * _MORE
    if not in_range or codes[-1] >= _MORE or lengths.max() > _MAX_GROUPS:
        raise InputError("the 'counts' string of an RLE mask is damaged")
    firsts = lasts - lengths + 1
    group = np.arange(len(codes)) - np.repeat(firsts, lengths)
    values = np.add.reduceat((codes & (_MORE - 1)) << (_BITS * group), firsts)
    values -= (codes[lasts] >= _SIGN).astype(np.int64) << (_BITS * lengths)
    values[1::2] = np.cumsum(values[1::2])
    values[2::2] = np.cumsum(values[2::2])
    return values
