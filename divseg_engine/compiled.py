"""The ways in which divseg compiles a function."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile on first call, to run without the GIL, and keep the result on disk."""
    try:
        return cast(F, numba.njit(nogil=True, cache=True, error_model="numpy")(function))
    except RuntimeError:
        # Neither the install folder nor the user's cache can be written: compile at each start.
        return cast(F, numba.njit(nogil=True, error_model="numpy")(function))


def step(function: F) -> F:
    """Compile a part of a kernel, which is inlined there and never called from Python."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(F, numba.njit(error_model="numpy", **options)(function))
