"""Finds code that may not be passed on in one program with code that is under the GPL."""

import re
from pathlib import Path

# Either can be linked into another library, so files are judged by their content.
_MARKS = {
    "Intel's IPP, which is closed": re.compile(rb"ippicv[a-z]*[A-Z]"),
    "OpenSSL before version 3": re.compile(rb"OpenSSL [01]\.\d\.\d+[-\w]* +\w+ \w{3} \d{4}"),
}
_BINARY = re.compile(r"\.(dll|exe|pyd|so)(\.|$)", re.IGNORECASE)


def conflicts_in(folder: Path) -> list[str]:
    """Return a sentence for each conflicting part of each binary file in the folder."""
    found = []
    for file in sorted(folder.rglob("*")):
        if _BINARY.search(file.name) and file.is_file():
            content, name = file.read_bytes(), file.relative_to(folder).as_posix()
            found += [
                f"{name} holds {part}." for part, mark in _MARKS.items() if mark.search(content)
            ]
    return found
