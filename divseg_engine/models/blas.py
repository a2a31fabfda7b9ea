"""Keeps numpy's small matrix products off its BLAS library's threads."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_turn = threading.Lock()
# The limit is the whole process's, so the first of overlapping uses sets it and the last lifts it.
_uses: list[Any] = []


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Once woken, OpenBLAS's threads spin, and take the cores from the network that runs next."""
    with _turn:
        _uses.append(None if _uses else _libraries().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _turn:
            if (limit := _uses.pop()) is not None:
                limit.restore_original_limits()


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()
