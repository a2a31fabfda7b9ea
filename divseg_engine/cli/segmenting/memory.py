"""How many workers this machine's memory holds."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

import psutil

from divseg_engine.core.errors import InputError
from divseg_engine.core.tasks import core_count
from divseg_engine.imaging.photo import Photo
from divseg_engine.models.registry import Choice

# A worker's peak, in bytes, rounded up from measurements.
_LIBRARIES = 500 * 10**6
_PER_BYTE_OF_WEIGHTS = 2
_PER_PIXEL = 25

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def fitting_jobs(wanted: int | None, choice: Choice, photos: Sequence[Photo]) -> int:
    """As many as `--jobs` asks for, or else as many as the cores and the memory allow."""
    jobs = min(wanted or core_count(), len(photos))
    return jobs if wanted or jobs == 1 else min(jobs, affordable_workers(choice, photos))


def affordable_workers(choice: Choice, photos: Iterable[Photo]) -> int:
    """At least one. Each is assumed to hold the largest of the photos."""
    weights = sum(each.size for each in choice.model.needs)
    largest = max(map(_pixels, photos), default=0)
    worker = _LIBRARIES + _PER_BYTE_OF_WEIGHTS * weights + _PER_PIXEL * largest
    return max(1, free_memory() // worker)


def free_memory() -> int:
    """A container sees its host's memory, and is killed at its own limit."""
    free = psutil.virtual_memory().available
    for limit in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            free = min(free, int(Path(limit).read_text()) - psutil.Process().memory_info().rss)
    return free


def _pixels(photo: Photo) -> int:
    try:
        header = photo.header()
    except InputError:  # its worker will say what is wrong
        return 0
    return header.width * header.height
