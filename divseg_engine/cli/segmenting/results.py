"""Where a result goes: a folder of images, and a draft in the project."""

import hashlib
import json
import os
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

from divseg_engine.cli.segmenting.request import PhotoRequest, PhotoResult
from divseg_engine.core.errors import InputError
from divseg_engine.core.files.atomic import write_atomic
from divseg_engine.core.files.results_record import (
    GALLERY,
    RECORD,
    proposal_name,
    read_record,
    result_names,
)
from divseg_engine.core.files.text import MEGABYTE, read_bytes
from divseg_engine.project.labels.drafts import with_drafts
from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels
from divseg_engine.project.project import Project

_SOURCE = "segment"
_MAX_IMAGE_BYTES = 256 * MEGABYTE  # No result is this large.


class ResultFolder:
    """One photo's proposals on disk. Only files that are as divseg wrote them are replaced."""

    def __init__(self, folder: Path, request: PhotoRequest) -> None:
        self._folder, self._request = folder, request
        self._signature = _signature(request)
        self._names = [GALLERY, *map(proposal_name, range(1, request.settings.m + 1))]

    def is_current(self) -> bool:
        """Whether the folder already answers this very request."""
        same = read_record(self._folder).get("signature") == self._signature
        return same and all((self._folder / name).is_file() for name in self._names)

    def check(self) -> None:
        """Raise an `InputError` if saving would replace a file of the user's."""
        own = self._own_files()
        for name in (*self._names, RECORD):
            if name not in own and os.path.lexists(self._folder / name):
                raise InputError(
                    f"{self._folder / name}: the results would replace this file, which divseg "
                    "did not write or which has changed since; move it, or choose another --out"
                )

    def save(self, result: PhotoResult) -> None:
        self.check()
        # Results get shared, and a path would tell of this machine and its user.
        inputs = {role: path.name for role, path in self._request.files.items()}
        digests = {name: hashlib.sha256(data).hexdigest() for name, data in result.images.items()}
        record = inputs | result.facts | {"signature": self._signature, "sha256": digests}
        try:
            # In this order, the record lists every image that is there, even after a kill.
            for name in self._own_files() - {RECORD}:
                (self._folder / name).unlink()
            write_atomic(self._folder / RECORD, json.dumps(record, indent=2) + "\n")
            for name, content in result.images.items():
                write_atomic(self._folder / name, content)
        except OSError as error:
            cause = str(error.strerror or error).lower()
            raise InputError(f"{self._folder}: the results cannot be saved: {cause}") from error

    def _own_files(self) -> set[str]:
        record = read_record(self._folder)
        own = {RECORD} if record else set()
        digests = record.get("sha256")  # Version 0.1 stored none.
        for name in result_names(record):
            with suppress(InputError):
                content = read_bytes(self._folder / name, _MAX_IMAGE_BYTES)
                if digests is None or digests.get(name) == hashlib.sha256(content).hexdigest():
                    own.add(name)
        return own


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
