"""Recognising the masks of a video, in which a value is one object through all frames.

This covers DAVIS's layout, numbered frames, and YouTube-VOS's `meta.json`.
"""

from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean

from divseg_engine.core.errors import InputError
from divseg_engine.formats.common.decoding import ImportRefused, load_json
from divseg_engine.formats.common.listed_class import class_name, class_number
from divseg_engine.formats.common.source import evenly_sampled, find_file
from divseg_engine.formats.common.subsets import subset_named
from divseg_engine.formats.masks.regions import read_regions
from divseg_engine.imaging.clips import are_numbered_like_frames
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.overlap import iou

MASKS, FRAMES = "Annotations", "JPEGImages"

_SAMPLED_FOLDERS, _SAMPLED_PAIRS = 6, 4
# The class of each value, by the name of the video's folder.
VideoClasses = dict[str, dict[int, str]]


@dataclass(frozen=True)
class VideoMaskParameters:
    """The tuned numbers for recognising masks as frames. They were chosen by hand."""

    # The mean IoU of a mask with the next one must reach this.
    min_next_iou: float = 0.4
    # It must also exceed the IoU with a distant mask by this much. Unrelated photos with a centred
    # object pass the first test, but not this one.
    min_iou_margin: float = 0.15


_PARAMS = VideoMaskParameters()


def frames_among(masks: Iterable[Path]) -> set[Path]:
    """Return the masks that have DAVIS's layout, or are numbered frames with moving objects."""
    by_folder = defaultdict(list)
    for file in masks:
        by_folder[file.parent].append(file)
    in_davis_layout = [
        files for folder, files in by_folder.items() if _is_davis_folder(folder, files)
    ]
    others = (files for files in by_folder.values() if files not in in_davis_layout)
    numbered = [files for files in others if are_numbered_like_frames(x.name for x in files)]
    moving = numbered if numbered and _change_gradually(numbered) else []
    return {file for files in (*in_davis_layout, *moving) for file in files}


def davis_side(folder: Path) -> str | None:
    """Return `MASKS` or `FRAMES` for a sequence folder that exists under both, or else None.

    DAVIS has `Annotations/480p/NAME`, and YouTube-VOS leaves the size out.
    """
    for above in folder.parents[:2]:
        for side, other in ((MASKS, FRAMES), (FRAMES, MASKS)):
            if above.name == side and (above.parent / other / folder.relative_to(above)).is_dir():
                return side
    return None


def _is_davis_folder(folder: Path, files: list[Path]) -> bool:
    # `Annotations/train` is a subset of unrelated photos, however they are named.
    is_sequence = davis_side(folder) == MASKS and not subset_named(folder.name)
    return is_sequence and all(file.stem.isdecimal() for file in files)


def _change_gradually(folders: list[list[Path]]) -> bool:
    """Return whether each mask resembles the next one more than a distant one."""
    near, far = [], []
    for files in evenly_sampled(folders, _SAMPLED_FOLDERS):
        for at in range(0, len(files) - 1, len(files) // _SAMPLED_PAIRS + 1):
            others = files[at + 1], files[0 if 2 * at > len(files) else -1]
            with suppress(InputError):  # It is reported when the file is imported.
                own, following, distant = map(_foreground, (files[at], *others))
                if not own.shape == following.shape == distant.shape:
                    return False
                if own:
                    near.append(iou(own, following))
                    far.append(iou(own, distant))
    return bool(near) and fmean(near) >= max(
        _PARAMS.min_next_iou, fmean(far) + _PARAMS.min_iou_margin
    )


def _foreground(file: Path) -> Mask:
    image = read_regions(file, exact=True)
    values = [value for value in image.regions if not value.is_zero]
    if len(values) > 1 and any(value.is_grey or value.number is None for value in values):
        return Mask(image.shape)  # several greys or colours are classes; DAVIS has a palette
    return Mask.union((image.regions[value] for value in values), image.shape)


def read_video_classes(file: Path, encoding: str) -> VideoClasses:
    """Read YouTube-VOS's `meta.json`. The result is empty for any other kind of file."""
    content = load_json(file, encoding=encoding) if file.suffix.lower() == ".json" else None
    if not isinstance(content, dict) or not isinstance(content.get("videos"), dict):
        return {}
    try:
        return {
            name: {
                class_number(value): class_name(item["category"])
                for value, item in video["objects"].items()
                if "category" in item
            }
            for name, video in content["videos"].items()
        }
    except InputError as error:
        raise ImportRefused(f"{file}: {error}") from error
    except (AttributeError, KeyError, TypeError) as error:
        raise ImportRefused(
            f"{file}: each video needs its 'objects', keyed by mask value"
        ) from error


class VideoMetaFinder:
    """Finds the `meta.json` of a video. Each folder is searched once."""

    def __init__(self, encoding: str) -> None:
        self._encoding = encoding
        self._found: dict[Path, VideoClasses] = {}

    def classes_of(self, video: str, folders: Iterable[Path]) -> dict[int, str] | None:
        """Return the classes from the first of these folders whose file lists the video."""
        for folder in folders:
            if folder not in self._found:
                file = find_file([folder], ["meta.json"])
                self._found[folder] = read_video_classes(file, self._encoding) if file else {}
            if video in self._found[folder]:
                return self._found[folder][video]
        return None
