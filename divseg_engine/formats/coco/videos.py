"""Turning YouTube-VIS and OVIS, in which an annotation is a whole track, into plain COCO."""

from pathlib import Path
from typing import Any

from divseg_engine.core.errors import InputError
from divseg_engine.formats.common.decoding import JsonObject

# The lists that have an item for each frame, and what a plain annotation calls that item.
_PER_FRAME = {
    "segmentations": "segmentation",
    "bboxes": "bbox",
    "areas": "area",
    "occlusion": "occlusion",
}


def lists_videos(content: Any) -> bool:
    return isinstance(content, dict) and "videos" in content and not content.get("images")


def as_frames(content: JsonObject, file: Path) -> JsonObject:
    """Return the set with an image for each frame, and an annotation for each frame of a track."""
    try:
        images = [
            {"id": f"{video['id']}/{frame}", "file_name": name, "video_id": video["id"]}
            | {key: video.get(key) for key in ("width", "height")}
            for video in content["videos"]
            for frame, name in enumerate(video["file_names"])
        ]
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{file}: each video needs an 'id' and 'file_names'") from error
    rest = {key: value for key, value in content.items() if key != "videos"}
    annotations = frame_annotations(content.get("annotations") or [], file)
    return rest | {"images": images, "annotations": annotations}


def frame_annotations(tracks: Any, file: Path) -> list[JsonObject]:
    try:
        return [x for number, track in enumerate(tracks, 1) for x in _annotations(track, number)]
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{file}: each track needs a 'video_id' and 'segmentations'") from error


def _annotations(track: JsonObject, number: int) -> list[JsonObject]:
    described = "id", "video_id", "width", "height", "length", *_PER_FRAME
    shared = {key: value for key, value in track.items() if key not in described}
    frames: dict[int, JsonObject] = {}
    for key, single in _PER_FRAME.items():
        for frame, value in enumerate(track.get(key) or []):
            frames.setdefault(frame, {}).update({single: value} if value else {})
    return [
        shared | own | {"image_id": f"{track['video_id']}/{n}", "track_id": track.get("id", number)}
        for n, own in frames.items()
        if _shows_object(own)
    ]


def _shows_object(frame: JsonObject) -> bool:
    """Return whether a track is in a frame. Models write an empty mask where it is not."""
    match frame.get("segmentation"):
        case {"counts": [_]}:
            return False
        case {"counts": str(counts)}:
            # Each number of a compressed RLE ends in a character below "P". One is all background.
            return sum(character < "P" for character in counts) > 1
        case None:
            return "bbox" in frame
    return True
