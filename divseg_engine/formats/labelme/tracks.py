"""Telling whether labelme's `group_id` is a track.

Within one file, a group is one object. Tools for video also keep it from frame to frame, while in
unrelated photos the same number recurs by chance.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from statistics import fmean

import numpy as np

from divseg_engine.formats.common.decoding import ImportRefused
from divseg_engine.imaging.clips import RECORD_SUFFIX, Clip, series_parts
from divseg_engine.imaging.photo_signature import read_signature

# The box around each group of a file, by label and group.
Groups = dict[tuple[str, str], np.ndarray]

_SAMPLED_PAIRS = 5
# The least mean correlation of the thumbnails of neighbouring frames.
_LEAST_KINSHIP = 0.8
# The least share of recurring groups whose box meets their box in the file before.
_LEAST_FOLLOWING = 0.8


def series_of(file: Path) -> tuple[Path, str] | None:
    """Return what the files share whose names differ only in their last number."""
    return (file.parent, parts[0]) if (parts := series_parts(file.stem)) else None


def tracked_files(groups: Mapping[Path, Groups], photos: Sequence[Path]) -> set[Path]:
    """Return the files whose groups are tracks. Raises `ImportRefused` if that is ambiguous."""
    by_series, by_stem = defaultdict(list), defaultdict(list)
    for file in groups:
        by_series[series_of(file)].append(file)
    for photo in photos:
        by_stem[photo.stem].append(photo)
    tracked: set[Path] = set()
    for series, files in by_series.items():
        # Where several folders have a photo of that name, it is the one in a folder of this name.
        found = [
            max(by_stem[file.stem], key=lambda photo: photo.parent.name == file.parent.name)
            for file in files
            if by_stem[file.stem]
        ]
        if series and _is_tracked(series[1], {file: groups[file] for file in files}, found):
            tracked.update(files)
    return tracked


def _is_tracked(prefix: str, groups: dict[Path, Groups], photos: list[Path]) -> bool:
    last: Groups = {}
    steps = []
    for boxes in groups.values():
        steps += [_meet(box, last[key]) for key, box in boxes.items() if key in last]
        last |= boxes
    if not steps:
        return False
    record = prefix.rstrip("_") + RECORD_SUFFIX
    if "frame" in prefix.lower() or (photos and (photos[0].parent / record).is_file()):
        return True
    follows, look_alike = fmean(steps) >= _LEAST_FOLLOWING, _look_alike(photos)
    if follows and look_alike:
        return True
    is_numbered = Clip("", tuple(file.name for file in groups), ()).looks_like_frames
    if look_alike or (follows and is_numbered):
        raise ImportRefused(
            f"{next(iter(groups))}: the same group_id recurs in the files after it; give --tracks "
            "if they are the frames of a video, or --as-is if they are separate photos"
        )
    return False


def _meet(first: np.ndarray, second: np.ndarray) -> bool:
    return bool((first[0] <= second[1]).all() and (second[0] <= first[1]).all())


def _look_alike(photos: list[Path]) -> bool:
    pairs = list(pairwise(photos))
    signatures = [
        tuple(map(read_signature, pair)) for pair in pairs[:: len(pairs) // _SAMPLED_PAIRS + 1]
    ]
    correlations = [first.correlation(second) for first, second in signatures if first and second]
    return bool(correlations) and fmean(correlations) >= _LEAST_KINSHIP
