"""Encoding and decoding the label file of one photo."""

import itertools
import re
from collections import Counter
from pathlib import Path
from typing import Any

from divseg_engine.core.errors import InputError
from divseg_engine.core.regions import Region, Shape
from divseg_engine.imaging.image_file import MAX_PIXELS
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.project.labels.classes import MAX_CLASS_ID, Classes, checked_name
from divseg_engine.project.labels.job_notes import NO_JOB_NOTES, JobNotes
from divseg_engine.project.labels.photo_labels import (
    MAX_TRACK,
    MAX_Z_ORDER,
    QUEUED,
    SUBSETS,
    Drawing,
    LabelObject,
    PhotoLabels,
    Status,
    Unfinished,
    review_priority_of,
)
from divseg_engine.project.labels.strokes import Mark, Patch, Stroke, StrokeKind
from divseg_engine.project.storage.person import Person
from divseg_engine.project.storage.stored_json import Fields, dump, non_empty, reading
from divseg_engine.project.storage.summary import LabelSummary, ObjectSummary

_DRAWING = {"marks", "box", "base"}
# The fields that each format added, to the file and to an object. An empty field is left out.
_TOP_BY_FORMAT = {
    1: {"width", "height", "fingerprint", "status", "objects", "unfinished"},
    2: {"rejected", "stamps"},
    3: {"void", "subset", "lacks_object", "imported", "image_hash", "unfinished_by"},
}
_OBJECT_BY_FORMAT = {
    1: {"id", "class", "class_name", "crowd", "draft", "hidden", "mask", *_DRAWING},
    2: {"source", "score", "disagreement", "track", "edited"},
    3: {"dismissed", "z_order", "attributes", "imported"},
}
_TOP = set().union(*_TOP_BY_FORMAT.values())
_OBJECT = set().union(*_OBJECT_BY_FORMAT.values())
_UNFINISHED = {"asked", "previous", "pick", "waiting", "reopened", *_DRAWING}
_PATCH_KINDS = ("patch-eraser", "patch")  # indexed by whether the patch adds
# In pixels. A stroke may leave the photo, but never by this much.
_FARTHEST = 10**9

# Each object carries its class's name too, so that a lost `project.json` can be rebuilt.
ClassNames = dict[int, str]


def encode_labels(labels: PhotoLabels, classes: Classes, person: Person | None = None) -> bytes:
    """Return the file's content. `person` owns `labels.unfinished`."""
    unfinished = {key: _unfinished_tree(work) for key, work in _by_owner(labels, person).items()}
    ownerless = unfinished.pop("", None)
    objects = [_object_tree(item, classes) for item in labels.objects]
    rejected = [_object_tree(item, classes) for item in labels.rejected]
    tree = {
        "width": labels.width,
        "height": labels.height,
        "fingerprint": labels.fingerprint,
        **non_empty(image_hash=labels.image_hash),
        "status": labels.status,
        **non_empty(
            subset=labels.subset, lacks_object=labels.lacks_object, imported=labels.imported
        ),
        "objects": objects,
        **_mask_trees(void=labels.void),
        **non_empty(
            unfinished=ownerless,
            unfinished_by=[{"person": key, **tree} for key, tree in sorted(unfinished.items())],
            rejected=rejected,
            stamps=dict(labels.job_notes),
        ),
    }
    in_objects = set().union(*objects, *rejected)
    version = max(
        number
        for number, in_file in _TOP_BY_FORMAT.items()
        if in_file & tree.keys() or _OBJECT_BY_FORMAT[number] & in_objects
    )
    return dump(tree, version)


def decode_labels(
    data: bytes, path: Path, person: Person | None = None
) -> tuple[PhotoLabels, ClassNames]:
    """Return the labels as `person` sees them. Raises what `reading` raises."""
    with reading(data, path, _TOP) as file:
        summary, names = _summary(file)
        shape = summary.shape
        objects = tuple(_object(fields, shape) for fields in _objects(file))
        rejected = tuple(_object(fields, shape) for fields in _rejected(file))
        ids = {item.id for item in objects}
        if len(ids | {item.id for item in rejected}) < len(objects) + len(rejected):
            raise InputError("two objects have the same id")
        by_owner = _read_by_owner(file, shape)
        if any(work.reopened not in (None, *ids) for work in by_owner.values()):
            raise InputError("the reopened object is missing")
        ownerless = by_owner.get("", Unfinished())
        unfinished, others = _own_and_others(by_owner, person)
        labels = PhotoLabels(
            *shape[::-1],
            summary.fingerprint,
            objects,
            unfinished,
            summary.done,
            rejected=rejected,
            job_notes=summary.job_notes,
            void=_optional_mask(file, "void", shape),
            subset=_subset(file),
            lacks_object=file.get("lacks_object", False),
            imported=file.record("imported"),
            others_unfinished=others,
            ownerless=ownerless,
            image_hash=summary.image_hash,
        )
        return labels, names


def decode_summary(data: bytes, path: Path) -> tuple[LabelSummary, ClassNames]:
    """Return a file's summary without decoding a mask. Raises `DamagedFile` or `NewerFile`."""
    with reading(data, path, _TOP) as file:
        return _summary(file)


def _by_owner(labels: PhotoLabels, person: Person | None) -> dict[str, Unfinished]:
    """Return the unfinished objects by their owners' ids, which is empty for one with no owner."""
    by_owner = {k: v for k, v in labels.others_unfinished.items() if not k.startswith(QUEUED)}
    own = [v for k, v in sorted(labels.others_unfinished.items()) if k.startswith(QUEUED)]
    if labels.unfinished and labels.unfinished == labels.ownerless and "" not in by_owner:
        by_owner[""] = labels.unfinished
    elif labels.unfinished:
        own.insert(0, labels.unfinished)
    if own:
        owner = person.ensure_id() if person else ""
        keys = (f"{owner}{QUEUED}{number}" if number else owner for number in itertools.count())
        by_owner |= zip((key for key in keys if key not in by_owner), own, strict=False)
    return by_owner


def _own_and_others(
    by_owner: dict[str, Unfinished], person: Person | None
) -> tuple[Unfinished, dict[str, Unfinished]]:
    """Return the person's unfinished object, or else the one with no owner, and all the others."""
    owner = person.id if person and by_owner else ""
    own = [work for key, work in sorted(by_owner.items()) if key.partition(QUEUED)[0] == owner]
    others = {key: work for key, work in by_owner.items() if key.partition(QUEUED)[0] != owner}
    first = own.pop(0) if own else others.pop("", Unfinished())
    return first, others | {f"{QUEUED}{number}": work for number, work in enumerate(own, 1)}


def _read_by_owner(file: Fields, shape: Shape) -> dict[str, Unfinished]:
    what = "an unfinished object"
    by_owner = {"": _unfinished(Fields(file.raw.get("unfinished", {}), what, _UNFINISHED), shape)}
    trees: list[Any] = file.get("unfinished_by", [])
    for tree in trees:
        fields = Fields(tree, what, {"person", *_UNFINISHED})
        owner = fields.required("person", str)
        if owner in by_owner or not owner.isascii():
            raise fields.wrong("person", "an id that no other unfinished object has")
        by_owner[owner] = _unfinished(fields, shape)
    return {owner: work for owner, work in by_owner.items() if work}


def _object_tree(item: LabelObject, classes: Classes) -> dict[str, Any]:
    label_class = classes.entries[classes.lasting_id(item.class_id)]
    shares = {"score": item.score, "disagreement": item.disagreement}
    return {
        "id": item.id,
        "class": label_class.id,
        "class_name": label_class.name,
        **non_empty(crowd=item.crowd, draft=item.draft, hidden=item.hidden),
        **non_empty(track=item.track, source=item.source, edited=item.edited),
        **{key: share for key, share in shares.items() if share is not None},
        **non_empty(z_order=item.z_order, attributes=item.attributes, imported=item.imported),
        **non_empty(dismissed=sorted(item.dismissed)),
        "mask": item.mask.to_rle(),
        **_drawing_tree(item.drawing),
    }


def _unfinished_tree(unfinished: Unfinished) -> dict[str, Any]:
    return {
        **non_empty(
            asked=unfinished.asked, waiting=unfinished.waiting, reopened=unfinished.reopened
        ),
        **_mask_trees(previous=unfinished.previous, pick=unfinished.pick),
        **_drawing_tree(unfinished.drawing),
    }


def _drawing_tree(drawing: Drawing) -> dict[str, Any]:
    marks = [_mark_tree(mark) for mark in drawing.marks]
    return {**non_empty(marks=marks, box=drawing.box), **_mask_trees(base=drawing.base)}


def _mark_tree(mark: Mark) -> dict[str, Any]:
    if isinstance(mark, Patch):
        return {"kind": _PATCH_KINDS[mark.adds], "mask": mark.mask.to_rle()}
    return {"kind": mark.kind, "radius": mark.radius, "points": mark.points}


def _mask_trees(**masks: Mask | None) -> dict[str, Any]:
    return {key: mask.to_rle() for key, mask in masks.items() if mask is not None}


def _summary(file: Fields) -> tuple[LabelSummary, ClassNames]:
    width = file.integer("width", 1, MAX_PIXELS)
    shape = file.integer("height", 1, MAX_PIXELS // width), width
    if file.required("status", str) not in list(Status):
        raise file.wrong("status", "new, started or done")
    if not file.required("fingerprint", str).isascii():
        raise file.wrong("fingerprint", "ASCII")
    if not (image_hash := file.get("image_hash", "")).isascii():
        raise file.wrong("image_hash", "ASCII")
    objects, names = [], {}
    for rejected, listed in ((False, _objects(file)), (True, _rejected(file))):
        for fields in listed:
            class_id, draft = fields.integer("class", 1, MAX_CLASS_ID), fields.get("draft", False)
            score = fields.fraction("score") if draft else None
            priority = review_priority_of(score, fields.fraction("disagreement")) if draft else 0
            objects.append(
                ObjectSummary(class_id, draft, rejected, _track(fields), priority, score)
            )
            if class_id not in names:
                names[class_id] = checked_name(fields.required("class_name", str))
    done = file.raw["status"] == Status.DONE
    unfinished = bool(file.raw.get("unfinished") or file.raw.get("unfinished_by"))
    fingerprint, notes = file.raw["fingerprint"], _stamps(file)
    summary = LabelSummary(
        shape, fingerprint, done, unfinished, Counter(), job_notes=notes, image_hash=image_hash
    )
    summary.add(objects)
    return summary, names


def _subset(file: Fields) -> str:
    if (subset := file.get("subset", "")) not in ("", *SUBSETS):
        raise file.wrong("subset", "train, val or test")
    return subset


def _stamps(file: Fields) -> JobNotes:
    tree = file.raw.get("stamps", {})
    if not isinstance(tree, dict) or not all(map(_is_text, (*tree, *tree.values()))):
        raise file.wrong("stamps", "an object of texts")
    return JobNotes(tree) if tree else NO_JOB_NOTES


def _is_text(value: Any) -> bool:
    """Return whether a value is a string that can be saved. JSON allows lone surrogates."""
    return isinstance(value, str) and not re.search("[\ud800-\udfff]", value)


def _track(fields: Fields) -> int | None:
    return fields.integer_or_zero("track", 1, MAX_TRACK) or None


def _objects(file: Fields) -> list[Fields]:
    trees = file.required("objects", list)
    return [Fields(tree, f"object {number}", _OBJECT) for number, tree in enumerate(trees, 1)]


def _rejected(file: Fields) -> list[Fields]:
    trees: list[Any] = file.get("rejected", [])
    return [Fields(tree, f"rejected draft {n}", _OBJECT) for n, tree in enumerate(trees, 1)]


def _object(fields: Fields, shape: Shape) -> LabelObject:
    if not _is_text(source := fields.get("source", "")):
        raise fields.wrong("source", "text")
    dismissed: list[Any] = fields.get("dismissed", [])
    if not all(map(_is_text, dismissed)):
        raise fields.wrong("dismissed", "a list of texts")
    return LabelObject(
        fields.integer("id", 1, 2**53),
        fields.required("class", int),
        _mask(fields, "mask", shape),
        _drawing(fields, shape),
        crowd=fields.get("crowd", False),
        draft=fields.get("draft", False),
        hidden=fields.get("hidden", False),
        source=source,
        score=fields.fraction("score"),
        disagreement=fields.fraction("disagreement"),
        track=_track(fields),
        edited=fields.get("edited", False),
        z_order=fields.integer_or_zero("z_order", -MAX_Z_ORDER, MAX_Z_ORDER),
        attributes=fields.record("attributes"),
        imported=fields.record("imported"),
        dismissed=frozenset(dismissed),
    )


def _unfinished(fields: Fields, shape: Shape) -> Unfinished:
    drawing = _drawing(fields, shape)
    return Unfinished(
        drawing,
        fields.integer_or_zero("asked", 0, len(drawing.marks)),
        _optional_mask(fields, "previous", shape),
        _optional_mask(fields, "pick", shape),
        fields.get("waiting", False),
        fields.get("reopened", 0) or None,
    )


def _drawing(fields: Fields, shape: Shape) -> Drawing:
    trees: list[Any] = fields.get("marks", [])
    marks = tuple(_mark(tree, f"a mark of {fields.what}", shape) for tree in trees)
    box = _box(fields, shape) if "box" in fields.raw else None
    return Drawing(marks, box, _optional_mask(fields, "base", shape))


def _box(fields: Fields, shape: Shape) -> Region:
    match fields.raw["box"]:
        case [int(x0), int(y0), int(x1), int(y1)] if (
            0 <= x0 < x1 <= shape[1] and 0 <= y0 < y1 <= shape[0]
        ):
            return x0, y0, x1, y1
    raise fields.wrong("box", "two corners within the photo")


def _mark(tree: Any, what: str, shape: Shape) -> Mark:
    fields = Fields(tree, what, {"kind", "mask", "radius", "points"})
    kind = fields.required("kind", str)
    if kind in _PATCH_KINDS:
        return Patch(_mask(fields, "mask", shape), adds=bool(_PATCH_KINDS.index(kind)))
    if kind not in list(StrokeKind):
        raise fields.wrong("kind", "a kind of stroke")
    points, radius = fields.required("points", list), fields.raw.get("radius")
    if not points or not all(_is_point(point) for point in points):
        raise fields.wrong("points", "a list of [x, y]")
    if not _is_length(radius) or fields.raw["radius"] <= 0:
        raise fields.wrong("radius", "a positive number")
    return Stroke(StrokeKind(kind), tuple(points), fields.raw["radius"])


def _is_point(point: Any) -> bool:
    return isinstance(point, list) and len(point) == 2 and all(map(_is_length, point))


def _is_length(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) <= _FARTHEST


def _optional_mask(fields: Fields, key: str, shape: Shape) -> Mask | None:
    return _mask(fields, key, shape) if key in fields.raw else None


def _mask(fields: Fields, key: str, shape: Shape) -> Mask:
    tree = fields.raw.get(key)
    if not isinstance(tree, dict) or tree.get("size") != list(shape):
        raise fields.wrong(key, "an RLE mask of the photo's size")
    return Mask.from_rle(tree)
