"""YouTube-VOS's `meta.json`, which gives the class of each value in each video's masks."""

from collections.abc import Iterable
from pathlib import Path

from divseg_engine.core.errors import InputError
from divseg_engine.formats.place import find_file
from divseg_engine.formats.texts.decoding import Refusal, load_json
from divseg_engine.formats.texts.listed_class import class_name, class_number

# The class of each value, by the name of the video's folder.
VideoClasses = dict[str, dict[int, str]]


def read_video_classes(file: Path, encoding: str) -> VideoClasses:
    """The result is empty for a file of another kind."""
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
        raise Refusal(f"{file}: {error}") from error
    except (AttributeError, KeyError, TypeError) as error:
        raise Refusal(f"{file}: each video needs its 'objects', keyed by mask value") from error


class VideoMetaFinder:
    """Each folder is searched once."""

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
