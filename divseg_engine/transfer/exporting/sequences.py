"""Finding the sequences of an export: the frames of a video, and photos that tracks join."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path, PurePosixPath

from divseg_engine.core.files.names import folder_names, unique_stems
from divseg_engine.formats.common import file_names
from divseg_engine.formats.writing import LONE_PHOTO, Frame, FrameSequence
from divseg_engine.imaging.clips import Clip, clips_of
from divseg_engine.transfer.exporting.disjoint_sets import DisjointSets

_LAST_NUMBER = re.compile(r"[0-9]+(?=[^0-9/]*$)")
# Folders that only say how a public set stores its frames.
_STORAGE = re.compile(r"[0-9]{3,4}p|Full-Resolution", re.IGNORECASE)


def frames_of(
    folder: Path,
    photos: Sequence[str],
    tracks: Mapping[str, Collection[int]],
    exported: Mapping[str, Collection[int]],
) -> dict[str, Frame]:
    """Return the frame of each photo that belongs to a sequence.

    `tracks` has all tracks of each photo, and `exported` has those that are written.
    """
    clips = clips_of(folder, photos)
    times = {
        name: time
        for clip in clips
        if clip.from_video
        for name, time in zip(clip.names, clip.times, strict=True)
    }
    planes = {name for clip in clips if clip.stack for name in clip.names}
    groups = [
        (key, names)
        for key, names in _joined(_series(clips), tracks).items()
        if any(name in times or name in planes or tracks.get(name) for name in names)
    ]
    lone = (LONE_PHOTO.format(stem) for stem in unique_stems(list(exported)).values())
    titles = folder_names({key: _title(key, folder) for key, _ in groups}, lone)
    frames: dict[str, Frame] = {}
    for number, (key, names) in enumerate(groups, 1):
        held = sorted({track for name in names for track in exported.get(name, ())})
        sequence = FrameSequence(
            key, number, titles[key], {track: n for n, track in enumerate(held, 1)}
        )
        for index, (name, stem) in enumerate(zip(names, _numbers(names), strict=True)):
            frames[name] = Frame(sequence, index, stem, times.get(name))
    return frames


def _numbers(names: list[str]) -> list[str]:
    """Return the frames' own stems if those are numbers of equal width, or else number them."""
    stems = [PurePosixPath(name).stem for name in names]
    are_numbers = all(map(str.isdecimal, stems)) and len(set(map(len, stems))) == 1
    width = max(5, len(str(len(names))))
    is_usable = are_numbers and len(set(stems)) == len(stems)
    return stems if is_usable else [f"{index:0{width}}" for index in range(len(names))]


def _title(key: str, folder: Path) -> str:
    """Return a sequence's name, such as `swan` for `JPEGImages/480p/swan/#`."""
    *folders, stem = key.split("/")
    parts = [
        x for x in folders if not (file_names.PHOTO.fullmatch(x.lower()) or _STORAGE.fullmatch(x))
    ]
    stem = re.sub(r"(?i)(frame[ ._-]*)?#$", "", stem).strip(" ._-")
    return "_".join(filter(None, (*parts, stem))) or folder.name or "clip"


def _series(clips: list[Clip]) -> dict[str, list[str]]:
    """Group a video's frames, a stack's planes, and photos that differ only in the last number."""
    series = defaultdict(list)
    for clip in clips:
        for name in clip.names:
            stem = name.rpartition(".")[0] or name
            key = clip.title if clip.from_video else _LAST_NUMBER.sub("#", stem)
            series[clip.stack or key].append(name)
    return series


def _joined(
    series: dict[str, list[str]], tracks: Mapping[str, Collection[int]]
) -> dict[str, list[str]]:
    """Merge the series that share a track, under the key of the first."""
    keys, names = list(series), list(series.values())
    sets = DisjointSets([{track for x in own for track in tracks.get(x, ())} for own in names])
    return {keys[group[0]]: [x for n in group for x in names[n]] for group in sets.groups()}
