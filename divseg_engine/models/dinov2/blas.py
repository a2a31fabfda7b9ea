"""Keeps numpy's small matrix products off its BLAS library's threads."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_turn = threading.Lock()  # the limit is the whole process's, so its uses must not overlap


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Once woken, OpenBLAS's threads spin, and take the cores from the network that runs next."""
    with _turn, _libraries().limit(limits=1, user_api="blas"):
        yield


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()
