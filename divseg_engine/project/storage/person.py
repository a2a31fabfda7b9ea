"""The random id under which one user's unfinished objects are kept in shared label files."""

import re
import secrets
from contextlib import suppress

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.atomic import write_atomic
from divseg_engine.core.files.locks import file_lock
from divseg_engine.core.files.text import MEGABYTE, read_bytes
from divseg_engine.core.resources import user_path

_ID_BYTES = 8


class Person:
    """The id of one user data folder. It reveals nothing about the user or the computer."""

    def __init__(self) -> None:
        self._path = user_path("person-id")
        self._id = ""

    @property
    def id(self) -> str:
        """The id, which is empty until this person has saved an unfinished object."""
        if not self._id:
            with suppress(InputError):
                found = re.search(rb"[0-9a-f]{16}", read_bytes(self._path, MEGABYTE))
                self._id = found[0].decode() if found else ""
        return self._id

    def ensure_id(self) -> str:
        """Return the id, and make it if there is none. It is empty if it cannot be stored."""
        if not self.id:
            with suppress(OSError):
                self._path.parent.mkdir(parents=True, exist_ok=True)
                with file_lock(self._path.with_suffix(".lock")):
                    if not self.id:
                        write_atomic(self._path, secrets.token_hex(_ID_BYTES))
        return self.id
