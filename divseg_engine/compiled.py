"""The one way in which divseg compiles a function."""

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
