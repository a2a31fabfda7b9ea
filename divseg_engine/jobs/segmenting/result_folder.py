"""The folder that gets one photo's proposals, their gallery and their record."""

import hashlib
import json
import os
from contextlib import suppress
from pathlib import Path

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
from divseg_engine.jobs.segmenting.proposal_task import ProposalResult, ProposalTask

_MAX_IMAGE_BYTES = 256 * MEGABYTE  # No result is this large.


class ResultFolder:
    """One photo's results on disk. Only files that are still as divseg wrote them are replaced."""

    def __init__(self, folder: Path, task: ProposalTask) -> None:
        self._folder, self._task = folder, task
        self._stamp = task.stamp
        self._names = [GALLERY, *map(proposal_name, range(1, task.options.m + 1))]

    def is_up_to_date(self) -> bool:
        """Return whether the folder holds all results of this very task."""
        same = read_record(self._folder).get("signature") == self._stamp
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

    def save(self, result: ProposalResult) -> None:
        self.check()
        # Results get shared, so the record names files without their paths.
        inputs = {role: path.name for role, path in self._task.files.items()}
        digests = {name: hashlib.sha256(data).hexdigest() for name, data in result.images.items()}
        record = inputs | result.record | {"signature": self._stamp, "sha256": digests}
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
        """Return the names of the files that divseg wrote, and that have not changed since."""
        record = read_record(self._folder)
        own = {RECORD} if record else set()
        digests = record.get("sha256")  # Version 0.1 stored none.
        for name in result_names(record):
            with suppress(InputError):
                content = read_bytes(self._folder / name, _MAX_IMAGE_BYTES)
                if digests is None or digests.get(name) == hashlib.sha256(content).hexdigest():
                    own.add(name)
        return own
