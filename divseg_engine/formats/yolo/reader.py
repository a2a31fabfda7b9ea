"""Reading YOLO segment labels, as Ultralytics, Roboflow, CVAT and Label Studio lay them out."""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from divseg_engine.core.errors import InputError
from divseg_engine.core.report import counted
from divseg_engine.formats.catalogue import ImportOptions
from divseg_engine.formats.class_lists.files import read_entries, read_given_entries
from divseg_engine.formats.common import shapes
from divseg_engine.formats.common.decoding import (
    YAML_SUFFIXES,
    ImportRefused,
    JsonObject,
    load_text,
    load_yaml,
)
from divseg_engine.formats.common.listed_class import ListedClass, class_number
from divseg_engine.formats.common.source import (
    ImportSource,
    children,
    evenly_sampled,
    files_under,
    find_file,
)
from divseg_engine.formats.common.subsets import SubsetLists
from divseg_engine.formats.reading import LabelCollector, ObjectProperties, ParsedLabels, PhotoEntry
from divseg_engine.formats.yolo import lines as yolo_lines
from divseg_engine.formats.yolo.dataset_yaml import (
    MAX_LABEL_BYTES,
    NamedFiles,
    named_files,
    swap_folder,
)
from divseg_engine.formats.yolo.lines import PredictionFields, YoloDialect, YoloLine
from divseg_engine.imaging.clips import series_parts

_CLASS_LISTS = (
    *("classes.txt", "obj.names", "classes.names", "labels.txt", "_darknet.labels"),
    *("_classes.txt", "classes.csv", "_classes.csv", "notes.json"),
)
_OTHER_TEXTS = ("readme", "license", "licence", "requirements", "train", "val", "valid", "test")
_LINE = re.compile(r"^\s*\d+(\.0*)?([ \t]+-?\d*\.?\d+(e-?\d+)?){4}", re.MULTILINE)
_SAMPLED_FILES = 200


@dataclass(frozen=True)
class _LabelSet:
    """Label files that share their class names."""

    files: list[Path]
    names_file: Path | None
    dialect: YoloDialect
    subsets: dict[Path, str] = field(default_factory=dict)

    @classmethod
    def described(
        cls, files: list[Path], names_file: Path | None, yaml: JsonObject, named: NamedFiles | None
    ) -> "_LabelSet":
        """Return a set with the dialect and the subsets that a YAML file gives it."""
        return cls(files, names_file, yolo_lines.dialect_of(yaml), named.subsets if named else {})


def recognise(source: ImportSource) -> bool:
    if source.is_file and source.path.suffix.lower() in YAML_SUFFIXES:
        return True
    lines = (found[0] for text in source.text_samples(".txt") if (found := _LINE.match(text)))
    # A table of colours has whole numbers only.
    return any("." in line or set(line.split()[1:]) <= {"0", "1"} for line in lines)


def read(source: ImportSource, options: ImportOptions) -> ParsedLabels:
    parsed = ParsedLabels()
    names_by_file: dict[Path, dict[int, str] | None] = {}
    given = options.class_file and read_given_entries(options.class_file, options.encoding)
    lists = SubsetLists(options.encoding)
    for each in _find_sets(source, options, parsed):
        listed = given or (each.names_file and read_entries(each.names_file, options.encoding))
        names = _by_number(listed) if listed else None
        if names is None:
            parsed.notes.append(
                "No YAML file or class list was found, so classes are named by number."
            )
        parsed.classes += [ListedClass(name) for _, name in sorted((names or {}).items())]
        sample = _sampled_lines(each.files, options.encoding)
        dialect = _with_endings(each.dialect, sample)
        # A rotated rectangle among other polygons is a polygon too.
        is_stated = options.as_is or source.is_own_export or dialect.why_no_polygon
        may_be_boxes = options.boxes or (not is_stated and all(len(x) <= 10 for x in sample))
        for file in each.files:
            if file in names_by_file:
                if names_by_file[file] != names:
                    raise InputError(
                        f"{source.path}: its YAML files list different classes; name one of them"
                    )
                continue
            names_by_file[file] = names
            keeps_outlines = not source.wrote(file)  # Our own outlines can be traced again.
            collect = partial(
                _collect, file, options.encoding, names, dialect, may_be_boxes, keeps_outlines
            )
            roots = source.folders_above(file.parent, 1)
            subset = each.subsets.get(file, "") if each.subsets else lists.subset_of(file, roots)
            folders = swap_folder(file.parent, "labels", "images"), file.parent
            references = tuple(f"{folder / file.stem}.*" for folder in folders)
            parsed.entries.append(PhotoEntry(file, references, collect, subset=subset))
    return parsed


def _find_sets(
    source: ImportSource, options: ImportOptions, parsed: ParsedLabels
) -> list[_LabelSet]:
    is_yaml = source.is_file and source.path.suffix.lower() in YAML_SUFFIXES
    inside = [file for file in source.files if file.suffix.lower() in YAML_SUFFIXES]
    if described := _dataset_yamls(inside, options, required=is_yaml):
        sets = [_named_set(file, content, source, options, parsed) for file, content in described]
        if not any(each.files for each in sets) and parsed.skipped:
            raise InputError(parsed.skipped[0])
        if not is_yaml:
            named = {file for each in sets for file in each.files}
            others = Counter(file.parent for file in _label_files(source.path) if file not in named)
            parsed.skipped += [
                f"{folder}: the YAML file does not name {counted(count, 'label file')} here"
                for folder, count in others.items()
            ]
        return sets
    files = _label_files(source.path)
    return [_set_within(files, source, options)] if files else []


def _dataset_yamls(
    files: list[Path], options: ImportOptions, *, required: bool
) -> list[tuple[Path, dict[str, Any]]]:
    """Return the YAML files that describe a dataset, each with its content.

    An error is raised only for the only file, for `data.yaml`, or if `required` is set.
    """
    found = []
    for file in files:
        try:
            content = load_yaml(file, options.encoding)
        except InputError:
            if required or len(files) == 1 or file.stem == "data":
                raise
            continue
        content = content if isinstance(content, dict) else {}
        # A model's description has `nc` too.
        if required or (content.keys() & {"names", "nc", "train"} and "backbone" not in content):
            found.append((file, content))
    return [pair for pair in found if pair[0].stem == "data" or not _has_data_beside(pair, found)]


def _has_data_beside(pair: tuple[Path, Any], found: list[tuple[Path, Any]]) -> bool:
    """Return whether `data.yaml` lies in the same folder and names the same subsets."""
    subsets = [pair[1].get(key) for key in ("path", "train")]
    return any(
        file.stem == "data"
        and file.parent == pair[0].parent
        and subsets == [content.get(key) for key in ("path", "train")]
        for file, content in found
    )


def _named_set(
    file: Path,
    content: dict[str, Any],
    source: ImportSource,
    options: ImportOptions,
    parsed: ParsedLabels,
) -> _LabelSet:
    """Return the label files that a dataset's YAML file names."""
    named = named_files(file, content, source, options.encoding)
    files = _label_files(file.parent) if named is None else _without_lists(named.files)
    if named and not named.files:
        parsed.skipped.append(
            f"{file}: no label files are where it says ({', '.join(named.missing)[:200]}); fix "
            "its paths, or import the labels' folder with this file as the list (--classes)"
        )
    elif named and named.missing:
        parsed.notes.append(f"{file.name} names {named.missing[0]!r}, which has no label files.")
    has_names = "names" in content or "nc" in content
    names_file = file if has_names else _find_list([file.parent])
    return _LabelSet.described(files, names_file, content, named)


def _set_within(files: list[Path], source: ImportSource, options: ImportOptions) -> _LabelSet:
    """Return label files that have no YAML file, with the classes of any dataset above them."""
    if options.class_file and options.class_file.suffix.lower() in YAML_SUFFIXES:
        [(file, content)] = _dataset_yamls([options.class_file], options, required=True)
        named = named_files(file, content, source, options.encoding)
        return _LabelSet.described(files, file, content, named)
    inside_labels = "labels" in (source.folder.name, source.folder.parent.name)
    for level, folder in enumerate(source.folders_above(source.folder, 3 if inside_labels else 0)):
        yamls = [path for path in children(folder) if path.suffix.lower() in YAML_SUFFIXES]
        described = []
        with suppress(InputError):  # above the labels, it may be anyone's file
            described = _dataset_yamls(yamls, options, required=False)
        for file, content in described:
            named = named_files(file, content, source, options.encoding)
            holds = set(files) & set(named.files) if named and named.files else level < 3
            if holds and content.keys() & {"names", "nc"}:
                return _LabelSet.described(files, file, content, named)
        if level < 3 and (found := _find_list([folder])):
            return _LabelSet(files, found, YoloDialect(unknown=True))
    below = sorted({folder for file in files for folder in source.folders_above(file.parent, 0)})
    return _LabelSet(files, _find_list(below), YoloDialect(unknown=True))


def _find_list(folders: list[Path]) -> Path | None:
    return find_file((each for f in folders for each in (f, f / "labels")), _CLASS_LISTS)


def _label_files(root: Path) -> list[Path]:
    files = files_under(root, {".txt"})
    if not root.is_dir():
        return files
    files = _without_lists(files)
    in_labels_folder = [
        file for file in files if "labels" in (root.name, *file.relative_to(root).parts)
    ]
    return in_labels_folder or [
        file for file in files if file.name.lower().split(".")[0] not in _OTHER_TEXTS
    ]


def _without_lists(files: list[Path]) -> list[Path]:
    return [file for file in files if file.name.lower() not in _CLASS_LISTS]


def _by_number(listed: list[ListedClass]) -> dict[int, str]:
    return {n if item.number is None else item.number: item.name for n, item in enumerate(listed)}


def _lines(file: Path, encoding: str) -> dict[int, list[str]]:
    lines = enumerate(map(str.split, load_text(file, MAX_LABEL_BYTES, encoding).split("\n")), 1)
    return {number: fields for number, fields in lines if fields and fields[0][0] != "#"}


def _sampled_lines(files: list[Path], encoding: str) -> list[list[str]]:
    """Return the lines of files from all over the set, without their classes."""
    sample = []
    for file in evenly_sampled(files, _SAMPLED_FILES):
        with suppress(InputError):  # It is reported when the file is imported.
            sample += [fields[1:] for fields in _lines(file, encoding).values()]
    return sample


def _with_endings(dialect: YoloDialect, sample: list[list[str]]) -> YoloDialect:
    """Add the endings that a sample of lines shows. A final `1` alone would be ambiguous."""
    tracked, ids_only = map(yolo_lines.is_tracked, sample), map(yolo_lines.ends_in_id, sample)
    return replace(dialect, tracked=any(tracked), ids_only=any(ids_only))


def _properties(file: Path, line: YoloLine, keeps_outlines: bool) -> ObjectProperties:
    # Ultralytics names the labels of a video's frames VIDEO_1.txt, VIDEO_2.txt and so on.
    video, _ = series_parts(file.stem) or ("", 0)
    properties = ObjectProperties(
        box=bool(line.why_no_polygon),
        draft=line.ending != PredictionFields(),
        score=line.ending.confidence,
        track=line.ending.track,
        track_scope=f"{file.parent}/{video}",
    )
    # Ultralytics discards a photo with a point outside it, so that is not given back.
    is_inside = 0 <= line.points.min() <= line.points.max() <= 1
    if keeps_outlines and is_inside and not properties.is_draft:
        return replace(properties, imported={"yolo": {"points": line.points.ravel().tolist()}})
    return properties


def _collect(
    file: Path,
    encoding: str,
    names: dict[int, str] | None,
    dialect: YoloDialect,
    may_be_boxes: bool,
    keeps_outlines: bool,
    collector: LabelCollector,
) -> None:
    lines = _lines(file, encoding)
    numbers = [fields[1:] for fields in lines.values()]
    all_odd = all(len(each) % 2 or yolo_lines.is_tracked(each) for each in numbers)
    if may_be_boxes and yolo_lines.are_rotated_boxes(numbers, collector.shape):
        dialect = yolo_lines.as_rotated_boxes(dialect)
    seen = set()
    for line_number, fields in lines.items():
        if tuple(fields) in seen:
            collector.notes.add("A repeated line was read once, as training does")
            continue
        seen.add(tuple(fields))
        with collector.part(f"line {line_number}"):
            number = class_number(fields[0])
            if names and number == 0 and min(names) == 1:
                raise ImportRefused(
                    "it has class 0, and the list counts from 1, so every name would be wrong"
                )
            if names is not None and number not in names:
                raise InputError(f"class {number} is not in the list of names")
            name = f"class {number}" if names is None else names[number]
            line = yolo_lines.parse_line(
                fields[1:], dialect, all_odd=all_odd, notes=collector.notes
            )
            _add(name, line, _properties(file, line, keeps_outlines), collector)


def _add(
    name: str, line: YoloLine, properties: ObjectProperties, collector: LabelCollector
) -> None:
    shape = collector.shape
    if line.why_no_polygon:
        collector.require_boxes(line.why_no_polygon)
        collector.not_taken["poses"] += line.has_keypoints
        collector.add(name, shapes.fill_box(line.points * shape[::-1], shape), properties)
    else:
        collector.add(name, yolo_lines.fill(line.points, shape), properties)
