"""How many worker processes fit in this machine's memory."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from divseg_engine.core.errors import InputError
from divseg_engine.core.tasks import core_count
from divseg_engine.imaging.photo import Photo
from divseg_engine.models.registry import Choice

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@dataclass(frozen=True)
class WorkerMemoryParameters:
    """The parts of one worker's peak memory, in bytes, rounded up from measurements."""

    libraries: int = 500 * 10**6
    per_byte_of_weights: int = 2
    per_pixel: int = 25


_WORKER = WorkerMemoryParameters()


def process_count(
    wanted: int | None, choice: Choice, photos: Sequence[Photo], extra_bytes: int = 0
) -> int:
    """Return `wanted`, or else what the cores and the memory allow, but at most one per photo."""
    count = min(wanted or core_count(), len(photos))
    if wanted or count == 1:
        return count
    return min(count, affordable_workers(choice, photos, extra_bytes))


def affordable_workers(choice: Choice, photos: Iterable[Photo], extra_bytes: int = 0) -> int:
    """Return how many workers fit if each holds the largest photo. It is at least one."""
    weights = sum(each.size for each in choice.model.needs)
    pixels = max(map(_pixel_count, photos), default=0)
    peak = _WORKER.libraries + _WORKER.per_byte_of_weights * weights + _WORKER.per_pixel * pixels
    return max(1, free_memory() // (peak + extra_bytes))


def free_memory() -> int:
    """Return the free bytes. A container sees its host's memory, but is killed at its own limit."""
    free = psutil.virtual_memory().available
    for limit in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            free = min(free, int(Path(limit).read_text()) - psutil.Process().memory_info().rss)
    return free


def _pixel_count(photo: Photo) -> int:
    try:
        header = photo.header()
    except InputError:  # The photo's worker will report what is wrong.
        return 0
    return header.width * header.height
