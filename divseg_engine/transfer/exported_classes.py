"""Which classes each export listed. Some trainers' results name a class only by its place there."""

import json
from collections.abc import Iterable

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.atomic import write_atomic
from divseg_engine.core.files.sharing import share
from divseg_engine.core.files.text import parse_json
from divseg_engine.project.project import LabelProject
from divseg_engine.project.storage.store import EXPORTED_CLASSES_FILE

# For each format, the different lists of class ids that its exports had.
ClassLists = dict[str, list[list[int]]]


def stored_class_lists(project: LabelProject) -> ClassLists:
    """Return the stored lists. Raises `InputError` if their file is damaged."""
    path = project.labels_folder / EXPORTED_CLASSES_FILE
    try:
        tree = parse_json(project.read_file(EXPORTED_CLASSES_FILE) or b"{}", path)
        return {name: [list(map(int, ids)) for ids in lists] for name, lists in tree.items()}
    except (AttributeError, TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"{path}: this list of the exported classes cannot be read; restore or delete it"
        ) from error


def remember_classes(
    project: LabelProject, known: ClassLists, format_name: str, class_ids: Iterable[int]
) -> None:
    """Store `known` with the classes of one more export. Raises `OSError`."""
    lists = known.get(format_name, [])
    if (ids := sorted(class_ids)) not in lists:
        path = project.labels_folder / EXPORTED_CLASSES_FILE
        write_atomic(path, json.dumps(known | {format_name: [*lists, ids]}) + "\n")
        share(path)
