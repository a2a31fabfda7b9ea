"""The record beside a photo's proposals, which says what `divseg segment` has written."""

from pathlib import Path
from typing import Any

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.text import MEGABYTE, read_json

RECORD = "proposals.json"
GALLERY = "gallery.png"


def proposal_name(number: int) -> str:
    return f"proposal-{number}.png"


def read_record(folder: Path) -> dict[str, Any]:
    """Return the folder's record. It is empty if the file is absent, or is not divseg's."""
    try:
        record = read_json(folder / RECORD, MEGABYTE)
    except InputError:
        return {}
    is_ours = (
        isinstance(record, dict)
        and {"signature", "model", "lambda"} <= record.keys()
        and isinstance(record.get("proposals"), list)
        and isinstance(record.get("sha256", {}), dict)
    )
    return record if is_ours else {}


def result_names(record: dict[str, Any]) -> list[str]:
    """Return the names of the images that were written with a record."""
    if not record:
        return []
    return [GALLERY, *map(proposal_name, range(1, len(record["proposals"]) + 1))]
