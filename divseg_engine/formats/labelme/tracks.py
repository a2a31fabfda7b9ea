"""Deciding whether labelme's `group_id` is a track.

Within one file, a group is one object. Video tools also keep it from frame to frame, while in
unrelated photos the same number recurs by chance.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from statistics import fmean

import numpy as np

from divseg_engine.formats.common.decoding import ImportRefused
from divseg_engine.formats.common.source import evenly_sampled
from divseg_engine.imaging.clips import RECORD_SUFFIX, are_numbered_like_frames, series_parts
from divseg_engine.imaging.photo_signature import read_signature

# The box around each group of a file, by label and group.
Groups = dict[tuple[str, str], np.ndarray]

_SAMPLED_PAIRS = 5


@dataclass(frozen=True)
class GroupTrackParameters:
    """The tuned numbers for recognising labelme files as frames. The values were chosen by hand."""

    # Neighbouring photos look alike if their signatures have this mean correlation.
    min_correlation: float = 0.8
    # Groups stay near their positions if this share of boxes overlap their previous box.
    min_overlapping: float = 0.8


_PARAMS = GroupTrackParameters()


def series_of(file: Path) -> tuple[Path, str] | None:
    """Return the folder and prefix shared by files whose names differ only in the last number."""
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
    """Return whether the files of one series are frames whose groups are tracks.

    They are if their names say "frame", if divseg extracted them, or if neighbouring photos look
    alike and the groups stay near their positions. Conflicting evidence raises `ImportRefused`.
    """
    last: Groups = {}
    overlaps = []
    for boxes in groups.values():
        overlaps += [_boxes_overlap(box, last[key]) for key, box in boxes.items() if key in last]
        last |= boxes
    if not overlaps:
        return False
    record = prefix.rstrip("_") + RECORD_SUFFIX
    if "frame" in prefix.lower() or (photos and (photos[0].parent / record).is_file()):
        return True
    follows, look_alike = fmean(overlaps) >= _PARAMS.min_overlapping, _look_alike(photos)
    if follows and look_alike:
        return True
    is_numbered = are_numbered_like_frames(file.name for file in groups)
    if look_alike or (follows and is_numbered):
        raise ImportRefused(
            f"{next(iter(groups))}: the same group_id recurs in the files after it; give --tracks "
            "if they are the frames of a video, or --as-is if they are separate photos"
        )
    return False


def _boxes_overlap(first: np.ndarray, second: np.ndarray) -> bool:
    return bool((first[0] <= second[1]).all() and (second[0] <= first[1]).all())


def _look_alike(photos: list[Path]) -> bool:
    pairs = list(pairwise(photos))
    signatures = [
        tuple(map(read_signature, pair)) for pair in evenly_sampled(pairs, _SAMPLED_PAIRS)
    ]
    correlations = [first.correlation(second) for first, second in signatures if first and second]
    return bool(correlations) and fmean(correlations) >= _PARAMS.min_correlation
