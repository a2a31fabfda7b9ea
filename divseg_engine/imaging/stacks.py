"""Finding out which image files are stacks, without decoding them."""

import re
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.fingerprint import revision
from divseg_engine.core.files.long_paths import long_path
from divseg_engine.imaging.image_file import open_image

_SUFFIXES = ".tif", ".tiff", ".gif", ".png", ".webp", ".avif"
_HEAD_BYTES = 2048
# The start of a PNG or WebP that is no animation. This spares most of a folder the full header.
_STILL = re.compile(rb"\x89PNG(?:(?!acTL).)*?IDAT|RIFF....WEBPVP8[ L]", re.DOTALL)


def stack_shape(path: Path) -> tuple[int, ...]:
    """Return the number of planes on each axis of a stack, or () for any other file.

    A file that cannot be read, or is over a limit, counts as one photo. Opening it says why.
    """
    return _stack_shape(path, revision(path)) if may_be_stack(path.name) else ()


def is_volume(stack: Path) -> bool:
    """Return whether the planes count as depths: those of a TIFF that does not call them times."""
    with suppress(InputError), open_image(stack) as file:
        return file.layout is not None and not file.layout.axes.endswith("T")
    return False


def may_be_stack(name: str) -> bool:
    return name.lower().endswith(_SUFFIXES)


@lru_cache(maxsize=1 << 17)
def _stack_shape(path: Path, revision: object) -> tuple[int, ...]:
    with suppress(InputError, OSError):
        if long_path(path).is_file():
            with long_path(path).open("rb", buffering=0) as head:
                if _STILL.match(head.read(_HEAD_BYTES)):
                    return ()
            with open_image(path) as file:
                return file.stack_shape
    return ()
