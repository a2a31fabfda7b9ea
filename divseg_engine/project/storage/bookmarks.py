"""What one user remembers about a folder: where they stopped, and where its labels are kept.

This is not in the project, so that it works for read-only folders and for shared ones.
"""

import hashlib
import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Literal

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.atomic import write_atomic
from divseg_engine.core.files.text import MEGABYTE, read_json
from divseg_engine.core.resources import user_path

Topic = Literal["photo", "class", "labels", "import"]


def recall(folder: Path, topic: Topic) -> str | None:
    with suppress(InputError):
        value = read_json(_path(folder, topic), MEGABYTE)
        if isinstance(value, str) and "\0" not in value:
            return value
    return None


def remember(folder: Path, topic: Topic, value: str) -> None:
    """Store a value for this user and folder. Raises `OSError`."""
    if recall(folder, topic) != value:
        write_atomic(_path(folder, topic), json.dumps(value))


def _path(folder: Path, topic: Topic) -> Path:
    # A file for each topic, so that two windows never write back each other's stale values.
    key = hashlib.sha256(os.fsencode(os.path.normcase(str(folder)))).hexdigest()[:16]
    return user_path("bookmarks", f"{key}-{topic}.json")
