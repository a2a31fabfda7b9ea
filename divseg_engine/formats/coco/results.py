"""Finding the photos and classes of a model's results, which give only numbers.

Most trainers use the ids of the set that they were run on. Ultralytics uses the photo's name, which
it writes as a number if it is one, and the classes' places in their list.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from divseg_engine.core.errors import InputError
from divseg_engine.core.report import short_repr
from divseg_engine.formats.coco import segmentations, videos
from divseg_engine.formats.coco.categories import category_ids, record_key
from divseg_engine.formats.common import file_names, shapes
from divseg_engine.formats.common.decoding import ImportRefused, JsonObject, load_json
from divseg_engine.formats.common.source import ImportSource, children

_ULTRALYTICS = "predictions.json"
# The names that Detectron2 and MMDetection give their results.
_USES_SET_IDS = re.compile(r"coco_instances_results\.json|.*\.(segm|bbox)\.json")
_COCO_DIGITS = 12
_LEVELS_ABOVE = 2
_ADVICE = "put the annotation file that the model was run on beside it"


class _ImageSet(NamedTuple):
    """A set that the model may have been run on."""

    title: str
    # By `record_key` of their ids.
    images: dict[str, JsonObject]
    categories: Any


def are_results(content: Any) -> bool:
    return (
        isinstance(content, list)
        and bool(content)
        and all(isinstance(x, dict) and x.keys() & {"image_id", "video_id"} for x in content)
    )


def with_their_set(
    results: list[JsonObject], file: Path, source: ImportSource, encoding: str
) -> JsonObject:
    """Return the results as a set, with `images` and any known `categories`."""
    beside = _sets_in([file.parent], file, source, encoding)
    parents = source.folders_above(file.parent, _LEVELS_ABOVE)[1:]
    above = _sets_in(parents, file, source, encoding)
    if are_tracks := "image_id" not in results[0]:
        results = videos.frame_annotations(results, file)
    if not results:
        raise InputError(f"{file}: it holds no mask")
    by_name = {} if are_tracks else _by_name(results, source)
    is_named = any("file_name" in item for item in results) or file.name == _ULTRALYTICS
    found = None
    if not (is_named and by_name):
        found = _choose(beside, results, file)
        if found is None:
            found = _choose(_project_sets(source), results, file) or _choose(above, results, file)
            if found and not _USES_SET_IDS.fullmatch(file.name):
                _check_agreement(found, by_name, results, file)
    if found is None and not by_name:
        first = short_repr(results[0].get("image_id"))
        raise InputError(f"{file}: no photo is known to have the id {first}; {_ADVICE}")
    used = dict.fromkeys(record_key(item.get("image_id")) for item in results)
    images = found.images if found else by_name
    return {
        "images": [images[key] for key in used if key in images],
        "annotations": results,
        "categories": found.categories if found else _classes_in_order(results, file, source),
    }


def _by_name(results: list[JsonObject], source: ImportSource) -> dict[str, JsonObject]:
    """Return the images, if the results name their photos, or their ids are the photos' names."""
    stems = defaultdict(list)
    for photo in source.photos:
        if photo.stem.isascii() and photo.stem.isdecimal():
            stems[int(photo.stem)].append(photo.stem)
    names = {}
    for item in results:
        image_id = item.get("image_id")
        if name := item.get("file_name") or (isinstance(image_id, str) and image_id):
            names[record_key(image_id)] = name
    numbers = {x["image_id"] for x in results if type(x.get("image_id")) is int}
    # A few equal numbers may be chance. COCO's own names are too long for that.
    for number in numbers:
        for stem in stems.get(number, ()):
            if numbers <= stems.keys() or len(stem) == _COCO_DIGITS:
                names.setdefault(str(number), stem)
    return {key: {"id": key, "file_name": name} for key, name in names.items()}


def _sets_in(
    folders: list[Path], own: Path, source: ImportSource, encoding: str
) -> Iterator[_ImageSet]:
    """Yield the annotation files. A damaged one raises, or its ids would be taken for others."""
    for folder in (each for top in folders for each in (top, top / "annotations")):
        for file in filter(source.allows, children(folder)):
            is_set = ImportSource(file).has_text(".json", r'"(images|videos|file_names?)"\s*:')
            if file == own or not (file.is_file() and is_set):
                continue
            content = load_json(file, encoding=encoding)
            if videos.lists_videos(content):
                content = videos.as_frames(content, file)
            match content:
                case {"images": list(images)} if all(isinstance(x, dict) for x in images):
                    by_id = {record_key(image.get("id")): image for image in images}
                    yield _ImageSet(file.name, by_id, content.get("categories"))


def _project_sets(source: ImportSource) -> Iterator[_ImageSet]:
    """Yield the ids that the project's photos had in an import or an export.

    Imported subsets may each count from the start. They are then a set each.
    """
    photos, ids = source.numbered_photos(), category_ids(source.classes)
    categories = [{"id": ids[item.id], "name": item.name} for item in source.classes]
    are_unique = len({photo.number for photo in photos}) == len(photos)
    subsets: dict[str, dict[str, JsonObject]] = defaultdict(dict)
    for photo in photos:
        image = {"id": photo.number, "file_name": photo.name}
        image |= {"height": photo.shape[0], "width": photo.shape[1]}
        images = subsets["" if are_unique else photo.subset]
        # An id that two photos of a subset have tells nothing.
        images[str(photo.number)] = {} if str(photo.number) in images else image
    return (
        _ImageSet(f"the project's {x} photos", images, categories) for x, images in subsets.items()
    )


def _choose(sets: Iterator[_ImageSet], results: list[JsonObject], file: Path) -> _ImageSet | None:
    """Return the set that has all ids, with the sizes of the masks. The subset breaks a tie."""
    wanted = {(record_key(x.get("image_id")), segmentations.rle_shape(x)) for x in results}
    fitting = [each for each in sets if all(_fits(each.images.get(k), size) for k, size in wanted)]
    subsets = file_names.subsets_in(f"{file.parent.name} {file.stem}")
    fitting = [each for each in fitting if file_names.subsets_in(each.title) & subsets] or fitting
    for other in fitting[1:]:
        if any(_name(other, key) != _name(fitting[0], key) for key, _ in wanted):
            raise ImportRefused(
                f"{file}: its ids fit {fitting[0].title} and {other.title}; put only the "
                "annotation file that the model was run on beside it"
            )
    return next(iter(fitting), None)


def _fits(image: JsonObject | None, size: tuple[int, int] | None) -> bool:
    stated = image and shapes.shape_if_valid(image.get("height"), image.get("width"))
    return bool(image) and (not size or not stated or sorted(size) == sorted(stated))


def _check_agreement(
    found: _ImageSet, by_name: dict[str, JsonObject], results: list[JsonObject], file: Path
) -> None:
    """Refuse numbers that are ids of some photos and the names of others."""
    keys = {record_key(item.get("image_id")) for item in results}
    for key in sorted(keys) if keys <= by_name.keys() else ():
        if (stem := by_name[key]["file_name"]) != _name(found, key):
            raise ImportRefused(
                f"{file}: {key} is the id of the photo {_name(found, key)}, and the name of the "
                f"photo {stem}; {_ADVICE}, or name it {_ULTRALYTICS} if Ultralytics wrote it"
            )


def _classes_in_order(results: list[JsonObject], file: Path, source: ImportSource) -> Any:
    """Return the classes as the project's YOLO exports listed them, or none if they disagree.

    Ultralytics before 8.3 counted from 0.
    """
    used = {record_key(item.get("category_id")) for item in results}
    meanings = set()
    for ids in source.exported_classes().get("yolo", []) if file.name == _ULTRALYTICS else []:
        listed = {str(n): class_id for n, class_id in enumerate(ids, 0 if "0" in used else 1)}
        if used <= listed.keys():
            meanings.add(frozenset((key, source.classes.get(listed[key])) for key in used))
    if len(meanings) != 1:
        return []
    classes = sorted(meanings.pop(), key=lambda pair: int(pair[0]))
    return [{"id": int(key), "name": item.name} for key, item in classes if item]


def _name(found: _ImageSet, key: str) -> str:
    return Path(str(found.images[key].get("file_name"))).stem
