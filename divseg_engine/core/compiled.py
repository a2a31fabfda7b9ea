"""The ways in which divseg compiles a function."""

import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache

from divseg_engine.core.shipped_kernels import (
    FOLDER,
    KernelShipment,
    ShippedKernels,
    prepare_runtime,
    source_digests,
)

F = TypeVar("F", bound=Callable[..., Any])

_CHECKSUM = b"\ndivseg-crc:"


class _CheckedFiles(IndexDataCacheFile):
    """Files that are damaged, or were compiled from other sources, count as absent."""

    def _checksum(self, data: bytes) -> bytes:
        return zlib.crc32(data + repr(self._source_stamp).encode()).to_bytes(4)

    def _dump(self, content: object) -> bytes:
        data = super()._dump(content)
        return data + _CHECKSUM + self._checksum(data)  # unpickling ignores what follows

    def _load_data(self, name: str) -> object:
        data, _, checksum = Path(self._data_path(name)).read_bytes().partition(_CHECKSUM)
        return pickle.loads(data) if checksum == self._checksum(data) else None

    def _load_index(self) -> dict[object, str]:
        try:
            return dict(super()._load_index())
        except Exception:  # unpickling raises errors of every type
            return {}


class _MendingCache(FunctionCache):
    """What cannot be loaded is compiled and written anew. What cannot be written is still used."""

    def __init__(self, function: Callable[..., Any], sources: list[str]) -> None:
        super().__init__(function)
        # numba's own stamp covers only the kernel's file, and not the steps that it imports.
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, sources)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            prepare_runtime(context)
            return self._load_overload(signature, context)
        except Exception:
            return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(OSError):
            super().save_overload(*arguments)


class KernelCache(NullCache):
    """Looks among the shipped kernels first, and then in numba's own cache."""

    # A build puts a `KernelShipment` here, which then takes the place of numba's cache.
    shipped = ShippedKernels(FOLDER)

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        # Read on import, because an update may replace the files while this process runs.
        self._sources: list[str] = []
        with suppress(KeyError, OSError):  # The function has no source file.
            self._sources = source_digests(Path(function.__globals__["__file__"]))

    @cached_property
    def _local(self) -> Any:
        """Made on first need, because numba creates its folder at once."""
        # If neither the install folder nor the user's cache can be written, compile at each start.
        with suppress(RuntimeError):
            if self._sources:
                return _MendingCache(self._function, self._sources)
        return NullCache()

    def load_overload(self, signature: Any, context: Any) -> Any:
        found = self.shipped.load(self._function, signature, context)
        if found or isinstance(self.shipped, KernelShipment):
            return found
        return self._local.load_overload(signature, context)

    def save_overload(self, signature: Any, result: Any) -> None:
        if isinstance(self.shipped, KernelShipment):
            self.shipped.save(self._function, signature, result)
        else:
            self._local.save_overload(signature, result)


def kernel(function: F) -> F:
    """Run without the GIL. Code that was not shipped is compiled on first call and kept on disk."""
    compiled = numba.njit(nogil=True, error_model="numpy")(function)
    compiled._cache = KernelCache(function)
    return cast(F, compiled)


def step(function: F) -> F:
    """Compile a part of a kernel, which is inlined there and never called from Python."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(F, numba.njit(error_model="numpy", **options)(function))


def read_only(array: np.ndarray) -> np.ndarray:
    """Return a contiguous read-only view, so that a kernel is compiled for one array type only."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view
