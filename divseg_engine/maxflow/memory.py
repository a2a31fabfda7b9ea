"""A pool of working memory, which one solve leaves to the next.

Fresh pages can cost a third of a solve, and the system gives them to one thread at a time.
"""

import weakref
from collections import deque
from contextlib import suppress

import numpy as np
from numpy.typing import DTypeLike

_SMALLEST, _LARGEST = 1 << 16, 1 << 24  # bytes of a block that is worth keeping
_MOST = 48 << 20  # bytes that are kept: a solve of half a megapixel

# It has no lock, because the garbage collector may return a block at any time.
_spare: deque[np.ndarray] = deque()


def scratch(count: int, dtype: DTypeLike) -> np.ndarray:
    """Return an array as `np.empty` does. Its memory returns to the pool with its last view."""
    size = count * np.dtype(dtype).itemsize
    if not _SMALLEST <= size <= _LARGEST:
        return np.empty(count, dtype)
    block = _taken(size)
    # Through a memoryview, so that views refer to this array and not to the block.
    array = np.frombuffer(block.data, dtype, count)
    weakref.finalize(array, _keep, block).atexit = False
    return array


def forget() -> None:
    """Empty the pool."""
    _spare.clear()


def _taken(size: int) -> np.ndarray:
    with suppress(IndexError):
        for _ in range(len(_spare)):
            block = _spare.popleft()
            if size <= len(block) <= 2 * size:
                return block
            _spare.append(block)
    return np.empty(size, np.uint8)


def _keep(block: np.ndarray) -> None:
    _spare.append(block)
    with suppress(IndexError, RuntimeError):  # Another thread is changing the pool.
        while sum(map(len, _spare)) > _MOST:
            _spare.popleft()
