"""The number that a photo keeps in every export, so that a model's results can find it again."""

import json
from collections.abc import Container, Sequence
from typing import NamedTuple

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.atomic import write_atomic
from divseg_engine.core.files.fingerprint import content_part
from divseg_engine.core.files.sharing import share
from divseg_engine.core.files.text import parse_json
from divseg_engine.core.tasks import CancelToken, check_cancelled
from divseg_engine.formats.common.source import NumberedPhoto
from divseg_engine.formats.writing import imported_number
from divseg_engine.project.labels.photo_labels import PhotoLabels
from divseg_engine.project.project import LabelProject
from divseg_engine.project.storage.store import NUMBERS_FILE


class NumberEntry(NamedTuple):
    number: int
    # The `content_part` of the photo's fingerprint, by which a renamed photo is recognised.
    content: str


class PhotoToNumber(NamedTuple):
    name: str
    content: str
    subset: str
    imported: int | None


class PhotoNumbers:
    """The numbers that were given, by the photos' names. `present` are the project's photos."""

    def __init__(self, project: LabelProject, present: Container[str]) -> None:
        self._path = project.labels_folder / NUMBERS_FILE
        try:
            tree = parse_json(project.read_file(NUMBERS_FILE) or b"{}", self._path)
            self._stored = {
                x: NumberEntry(int(n), str(content)) for x, (n, content) in tree.items()
            }
        except (AttributeError, TypeError, ValueError, OverflowError) as error:
            raise InputError(
                f"{self._path}: this list of the photos' ids cannot be read; restore or delete it"
            ) from error
        self._entries = dict(self._stored)
        self._gone = {x.content: name for name, x in self._stored.items() if name not in present}

    def known(self, name: str, content: str) -> int | None:
        if name not in self._entries and content in self._gone:
            self._entries[name] = self._entries.pop(self._gone.pop(content))
        return self._entries[name].number if name in self._entries else None

    def __getitem__(self, name: str) -> int:
        return self._entries[name].number

    def assign(self, photos: Sequence[PhotoToNumber]) -> None:
        """Number the photos of an export. A new number was never another photo's.

        An imported number stays if no other photo of the subset came with it.
        """
        imported = {photo.imported for photo in photos if photo.imported is not None}
        unusable, used = {None, *imported}, set()
        last = max([0, *imported, *(entry.number for entry in self._entries.values())])
        for name, content, subset, number in photos:
            is_free = number is not None and (subset, number) not in used
            if not is_free and (number := self.known(name, content)) in unusable:
                number = last = last + 1
            assert number is not None
            used.add((subset, number))
            self._entries[name] = NumberEntry(number, content)

    def save(self) -> None:
        """Store the numbers with the project's labels. Raises `OSError`."""
        if self._entries != self._stored:
            lines = (f"{json.dumps(x)}: {json.dumps(entry)}" for x, entry in self._entries.items())
            write_atomic(self._path, "{\n" + ",\n".join(lines) + "\n}\n")
            share(self._path)


def numbered_photos(project: LabelProject, cancel: CancelToken | None) -> list[NumberedPhoto]:
    """Return the photos that had a number in an export, or else came in with one."""
    scan = project.scan(cancel=cancel)
    numbers, found = PhotoNumbers(project, set(scan.names)), []
    for name, summary in scan.summaries.items():
        check_cancelled(cancel)
        labels = project.load(name, PhotoLabels(*summary.shape[::-1], summary.fingerprint)).labels
        number = numbers.known(name, content_part(summary.fingerprint))
        if (number := imported_number(labels.imported) if number is None else number) is not None:
            found.append(NumberedPhoto(number, name, labels.subset, labels.shape))
    return found
