"""Reading Label Studio's own JSON, in full or as JSON-MIN."""

import re
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.listing import PHOTO_SUFFIXES
from divseg_engine.core.report import short_repr
from divseg_engine.formats.catalogue import ImportOptions
from divseg_engine.formats.common import file_names, shapes
from divseg_engine.formats.common.decoding import JsonObject, load_json, naming
from divseg_engine.formats.common.listed_class import ListedClass, with_distinct_names
from divseg_engine.formats.common.source import ImportSource
from divseg_engine.formats.label_studio.geometry import is_box, region_mask
from divseg_engine.formats.label_studio.regions import (
    TaskRegion,
    as_record,
    as_records,
    gather_regions,
    results_of_min,
)
from divseg_engine.formats.reading import LabelCollector, ObjectProperties, ParsedLabels, PhotoEntry


@dataclass(frozen=True)
class _Annotation:
    """The one set of results that is read for a task."""

    results: list[JsonObject]
    # A person submitted it. A prediction or an unsubmitted draft gives drafts.
    submitted: bool
    # A prediction's score, for regions that have none of their own.
    score: float | None = None


def recognise(source: ImportSource) -> bool:
    return source.has_text(".json", r'"(original_width|from_name|was_cancelled)"\s*:')


def read(source: ImportSource, options: ImportOptions) -> ParsedLabels:
    parsed = ParsedLabels()
    tasks: list[tuple[Path, int, Any]] = []
    for file in source.with_suffix({".json"}):
        with parsed.part():
            content = load_json(file, encoding=options.encoding)
            listed = content if isinstance(content, list) else [content]
            if not any(_photo_names(as_record(task)) for task in listed):
                raise InputError(f"{file}: not a Label Studio file, whose tasks name their photos")
            tasks += [(file, number, task) for number, task in enumerate(listed, 1)]
    reader = _TaskReader(parsed, options)
    for file, number, task in _grouped(tasks):
        name = next((names[0] for names in _photo_names(task).values()), f"task {number}")
        with parsed.part(), naming(f"{file}: {name}"):
            reader.add(file, task)
    return parsed


def _grouped(records: list[tuple[Path, int, Any]]) -> list[tuple[Path, int, JsonObject]]:
    """Return each task once, in the full form.

    JSON-MIN has a record for each annotation of a task, and cloud storage has a file for each.
    """
    tasks: dict[str, tuple[Path, int, JsonObject]] = {}
    for file, number, value in records:
        record = as_record(value)
        if "result" in record:
            task = as_record(record.get("task")) or record
            is_prediction = "model_version" in record or "score" in record
            kind, task_id = "predictions" if is_prediction else "annotations", task.get("id")
            data = task.get("data")
        elif "data" not in record and not record.keys() & {"annotations", "predictions"}:
            kind, task_id, data = "annotations", record.get("id"), record
            results = results_of_min(record)
            record = record | {"result": results} if results or record.get("annotation_id") else {}
        else:
            tasks[f"{file} {number}"] = file, number, record
            continue
        key = f"{file.parent} {task_id or (file, number)} {_photo_names({'data': data})}"
        task = tasks.setdefault(key, (file, number, {"data": data}))[2]
        task.setdefault(kind, []).extend(filter(None, [record]))
    return list(tasks.values())


def _photo_names(task: JsonObject) -> dict[str, list[str]]:
    """Return the photos under each key of a task's data. A key may hold a list of them."""
    for data in (task.get("data"), as_record(task.get("task")).get("data"), task):
        found = {
            key: [_path_in(item) for item in (value if isinstance(value, list) else [value])]
            for key, value in as_record(data).items()
        }
        if photos := {key: names for key, names in found.items() if names and all(names)}:
            return photos
    return {}


def _path_in(address: Any) -> str:
    if not isinstance(address, str):
        return ""
    # A local file's path is the query of its address.
    name = unquote(re.split(r"\?(?!d=)", address)[0].rpartition("?d=")[2])
    return name if f".{name.rpartition('.')[2].lower()}" in PHOTO_SUFFIXES else ""


def _choose_annotation(task: JsonObject, parsed: ParsedLabels) -> _Annotation:
    """Choose a submitted annotation, or else an unsubmitted one, or else a prediction."""
    given = as_records(task.get("annotations", task.get("completions")))
    submitted = [each for each in given if not (each.get("was_cancelled") or each.get("skipped"))]
    unsubmitted, predicted = (
        [each for each in as_records(task.get(key)) if each.get("result")]
        for key in ("drafts", "predictions")
    )
    candidates = submitted or unsubmitted or predicted
    if not candidates:
        raise InputError(f"the task {'was cancelled' if given else 'is not annotated'}")
    chosen = max(
        reversed(candidates),
        key=lambda each: (each.get("ground_truth") is True, str(each.get("created_at", ""))),
    )
    parsed.not_taken["cancelled annotations"] += len(given) - len(submitted)
    for kind, items in (
        ("other annotations of a task", submitted + unsubmitted),
        ("predictions for a task that has other results", predicted),
    ):
        parsed.not_taken[kind] += sum(item is not chosen for item in items)
    if len(candidates) > 1:
        parsed.notes.append("Of several annotations, the ground truth or else the newest was read.")
    score = shapes.score_of(chosen.get("score"))
    return _Annotation(as_records(chosen.get("result")), bool(submitted), score)


class _TaskReader:
    def __init__(self, parsed: ParsedLabels, options: ImportOptions) -> None:
        self._parsed, self._options = parsed, options
        self._regions: list[TaskRegion] = []

    @cached_property
    def _class_names(self) -> dict[tuple[str, ...], str]:
        """The name for each path in a taxonomy. It is first needed after all tasks are added."""
        paths: dict[tuple[str, ...], None] = {}
        for region in self._regions:
            with suppress(InputError):  # It is reported when the region is drawn.
                paths[region.class_path] = None
        nested = [path for path in paths if len(path) > 1]
        listed = with_distinct_names([ListedClass(x[-1], parent=", ".join(x[:-1])) for x in nested])
        return {path: item.name for path, item in zip(nested, listed, strict=True)}

    def add(self, file: Path, task: JsonObject) -> None:
        if not (photos := _photo_names(task)):
            raise InputError("it names no photo")
        annotation = _choose_annotation(task, self._parsed)
        not_taken: Counter[str] = Counter()
        by_photo: dict[str, list[TaskRegion]] = defaultdict(list)
        regions = gather_regions(annotation.results, not_taken)
        self._parsed.not_taken += not_taken
        self._regions += regions
        # The other keys may hold photos that were only shown for reference.
        keys = dict.fromkeys(_data_key(x.image_tag, photos) for x in regions or [TaskRegion()])
        for region in regions:
            by_photo[_photo_of(region, photos[_data_key(region.image_tag, photos)])].append(region)
        for name in dict.fromkeys(name for key in keys for name in photos[key]):
            # Results that were not taken may be all that says what the photo shows.
            is_known = bool(by_photo[name]) or not any(not_taken.values())
            collect = partial(self._collect, by_photo[name], annotation, is_known)
            references = name, f"{file.parent}/images/{name.rpartition('/')[2]}"
            self._parsed.entries.append(PhotoEntry(file, references, collect, name))

    def _collect(
        self,
        regions: list[TaskRegion],
        annotation: _Annotation,
        is_known: bool,
        collector: LabelCollector,
    ) -> None:
        if not is_known:
            raise InputError("its annotation has no region, but only choices or texts")
        collector.finished = annotation.submitted and not regions
        for number, region in enumerate(regions, 1):
            with collector.part(f"region {number}"):
                self._collect_region(region, annotation, collector)

    def _collect_region(
        self, region: TaskRegion, annotation: _Annotation, collector: LabelCollector
    ) -> None:
        if not region.geometry:
            raise InputError("its type of shape is not known")
        path = region.class_path
        name = self._class_names.get(path, path[-1]) if path else self._options.class_name
        is_void = ListedClass(name).is_ignored and not self._options.as_is
        if is_box(region.geometry) and not is_void:
            collector.require_boxes("a box is not a mask")
        shape = collector.drawn_shape(shapes.declared_shape(*region.size))
        mask = region_mask(region.geometry, shape)
        if is_void:
            collector.add_void(mask)
            return
        if region.labels[1:]:
            collector.notes.add("A region with several labels was given the first as its class")
        if region.has_several_choices:
            collector.notes.add("A region with no label and several choices became a draft")
        is_unsure = region.has_several_choices or region.geometry.get("closed") is False
        properties = ObjectProperties(
            box=is_box(region.geometry), draft=is_unsure, attributes=region.attributes
        )
        # By submitting, a person accepts what a model proposed, though its scores stay in the file.
        if not annotation.submitted:
            score = annotation.score if region.score is None else region.score
            properties = replace(properties, draft=True, score=score)
        collector.add(name, mask, properties)


def _data_key(image_tag: str, photos: dict[str, list[str]]) -> str:
    """Return the key of the data that an `<Image>` tag shows. The export does not state it."""
    alike = [
        key for key in photos if file_names.matching_key(key) == file_names.matching_key(image_tag)
    ]
    for keys in (list(photos), [key for key in photos if key == (image_tag or "image")], alike):
        if len(keys) == 1:
            return keys[0]
    raise InputError(
        f"the task has photos under {short_repr(list(photos))}, and does not say which one was "
        "labelled; name each <Image> tag like its key, and export the full JSON"
    )


def _photo_of(region: TaskRegion, names: list[str]) -> str:
    index = 0 if len(names) == 1 and region.item_index is None else region.item_index
    if type(index) is not int or not 0 <= index < len(names):
        raise InputError(
            f"a region has no 'item_index' for one of the task's {len(names)} photos; "
            "export the full JSON"
        )
    return names[index]
