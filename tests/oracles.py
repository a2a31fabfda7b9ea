"""PyMaxflow checks our kernel, where it is installed and its integers have 64 bits."""

import ctypes
from importlib.util import find_spec

import pytest

HAS_PYMAXFLOW = find_spec("maxflow") is not None and ctypes.sizeof(ctypes.c_long) == 8
BACKENDS = ("divseg", "pymaxflow") if HAS_PYMAXFLOW else ("divseg",)
# Without it, a test still compares two different methods.
ORACLE_BACKEND = BACKENDS[-1]
needs_pymaxflow = pytest.mark.skipif(not HAS_PYMAXFLOW, reason="PyMaxflow cannot be used here")
