"""Where a result goes: a folder of images, and a draft in the project."""

import hashlib
import json
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

from divseg_engine.cli.segmenting.request import GALLERY, PhotoRequest, PhotoResult, proposal_name
from divseg_engine.dataset.labels.drafts import with_drafts
from divseg_engine.dataset.labels.photo_labels import LabelObject, PhotoLabels
from divseg_engine.dataset.project.project import Project
from divseg_engine.errors import InputError
from divseg_engine.files.atomic import write_atomic
from divseg_engine.files.text import MEGABYTE, read_json

_SOURCE = "segment"
_RECORD = "proposals.json"


class ResultFolder:
    """One photo's proposals on disk. The record is written last, so it marks them as whole."""

    def __init__(self, folder: Path, request: PhotoRequest) -> None:
        self._folder, self._request = folder, request
        self._signature = _signature(request)

    def is_current(self) -> bool:
        """Whether the folder already answers this very request."""
        names = [GALLERY, *map(proposal_name, range(1, self._request.settings.m + 1))]
        same = self._earlier().get("signature") == self._signature
        return same and all((self._folder / name).is_file() for name in names)

    def save(self, result: PhotoResult) -> None:
        inputs = {role: str(path) for role, path in self._request.files.items()}
        record = inputs | result.facts | {"signature": self._signature}
        earlier = self._earlier().get("proposals")
        surplus = range(self._request.settings.m, len(earlier) if isinstance(earlier, list) else 0)
        try:
            for name in (_RECORD, *(proposal_name(index + 1) for index in surplus)):
                (self._folder / name).unlink(missing_ok=True)
            for name, content in result.images.items():
                write_atomic(self._folder / name, content)
            write_atomic(self._folder / _RECORD, json.dumps(record, indent=2) + "\n")
        except OSError as error:
            cause = str(error.strerror or error).lower()
            raise InputError(f"{self._folder}: the results cannot be saved: {cause}") from error

    def _earlier(self) -> dict[str, object]:
        try:
            record = read_json(self._folder / _RECORD, MEGABYTE)
        except InputError:
            return {}
        return record if isinstance(record, dict) else {}


def _signature(request: PhotoRequest) -> str:
    """Changes with the settings, and with each file's size and time."""
    facts: list[object] = [asdict(request.settings)]
    facts += [asdict(request.shown)] if request.shown else []
    for role, path in request.files.items():
        with suppress(OSError):  # reported when the file is read
            facts.append((role, path.stat().st_size, path.stat().st_mtime_ns))
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:16]


class Drafts:
    """One draft of a class for each photo. A person's own work on that class always stands."""

    def __init__(self, project: Project, class_name: str, *, redo: bool) -> None:
        self._project, self._redo = project, redo
        self._class_id = project.ensure_classes([class_name])[class_name]

    def is_wanted(self, photo: str) -> bool:
        labels = self._project.read(photo)
        return labels is None or self._has_room(labels)

    def save(self, photo: str, result: PhotoResult) -> bool:
        """False if no draft was added."""
        added, classes = False, self._project.classes
        draft = LabelObject(
            0, self._class_id, result.first_choice, disagreement=result.disagreement
        )

        def change(labels: PhotoLabels) -> PhotoLabels:
            nonlocal added
            shown = labels.under(classes)
            if not self._has_room(shown):
                return labels
            # Drafts of format 1 name no source, and only this command made any.
            unnamed = {item.id for item in self._alike(shown) if not item.source}
            rest = labels.without(unnamed)
            changed = with_drafts(rest, _SOURCE, [draft], classes, class_ids=[self._class_id])
            added = any(x.source == _SOURCE and x.mask == draft.mask for x in changed.drafts)
            return changed if added else labels

        if draft.mask:
            self._project.update(photo, change)
            self._project.announce_drafts()
        return added

    def _has_room(self, labels: PhotoLabels) -> bool:
        alike = self._alike(labels)
        untouched = all(map(labels.is_untouched, alike))
        return not labels.done and (not alike or (self._redo and untouched))

    def _alike(self, labels: PhotoLabels) -> list[LabelObject]:
        """The class's objects, but for the drafts that another source may replace."""
        return [
            item
            for item in labels.objects
            if item.class_id == self._class_id
            and (item.source in ("", _SOURCE) or not labels.is_untouched(item))
        ]
