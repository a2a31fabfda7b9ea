"""Noticing another tool's labels in a project's own folder, so that an import can be offered."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from divseg_engine.core.files.listing import PHOTO_SUFFIXES
from divseg_engine.core.tasks import CancelToken
from divseg_engine.formats.catalogue import FORMATS
from divseg_engine.formats.common.source import ImportSource, children
from divseg_engine.project.project import LabelProject
from divseg_engine.project.undo import last_import_source
from divseg_engine.transfer.importing.detection import formats_in

# A folder with more photos is not walked again. Only the usual places of labels are searched.
_MAX_PHOTOS_TO_WALK = 10_000


class FoundLabels(NamedTuple):
    format: str
    source: Path


def find_labels(
    project: LabelProject, photos: Sequence[str], *, has_labels: bool, cancel: CancelToken | None
) -> FoundLabels | None:
    """Return labels to import, unless the project has had an import.

    Masks count only in a project without labels, because they may have been saved from it.
    """
    if last_import_source(project) is not None:
        return None
    places, paths = [project.folder], []
    if len(photos) > _MAX_PHOTOS_TO_WALK:
        places = [
            path
            for path in children(project.folder)
            if path.name.lower() == "annotations" or path.suffix.lower() == ".json"
        ][:1]
    else:
        paths = list(map(project.photo_path, photos))
    for place in places:
        source = ImportSource(place, paths, cancel=cancel, skips_exports=True)
        others = {file.suffix.lower() for file in set(source.files).difference(source.photo_files)}
        has_masks = not has_labels and bool(others & {".npy", *PHOTO_SUFFIXES})
        for name in formats_in(source) if others else ():
            if has_masks or not FORMATS[name].is_raster:
                return FoundLabels(name, place)
    return None
