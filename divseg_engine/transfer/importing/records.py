"""What earlier imports brought into a project, as their undo records tell."""

from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from divseg_engine.core.errors import InputError
from divseg_engine.project.labels.photo_labels import PhotoLabels
from divseg_engine.project.project import LabelProject
from divseg_engine.project.storage.undo_records import decode_record, record_files


class ImportedState(NamedTuple):
    """The class and the mask's digest of an object, as an import brought it."""

    class_id: int | None
    digest: str


class ImportHistory:
    """Tells a person's later edits from changes in the imported files. It reads on first use."""

    def __init__(self, project: LabelProject) -> None:
        self._project = project

    def of(
        self, name: str, labels: PhotoLabels, class_ids: Callable[[str], int | None]
    ) -> dict[int, ImportedState]:
        """Return a photo's imported objects by id. `class_ids` looks up a file's class name."""
        if not (labels.objects or labels.rejected):
            return {}
        objects = self._objects.get((name, labels.fingerprint), {})
        return {
            key: ImportedState(class_ids(kind), digest) for key, (kind, digest) in objects.items()
        }

    @cached_property
    def _objects(self) -> dict[tuple[str, str], dict[int, tuple[str, str]]]:
        found: dict[tuple[str, str], dict[int, tuple[str, str]]] = defaultdict(dict)
        for file in record_files(self._project.labels_folder, only_imports=True):
            with suppress(InputError):
                record, _ = decode_record(self._project.read_file(file) or b"", Path(file))
                names = {x[0]: x[1] for x in record.classes} | record.class_names
                for photo in record.photos:
                    found[photo.name, photo.fingerprint] |= {
                        key: (names.get(left.class_id, ""), left.mask)
                        for key, left in photo.objects.items()
                    }
        return found
