"""Exact diverse graph cuts, and masks from scribbles.

The names in `__all__` are the public API. Everything in the submodules is internal.
"""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

from divseg_engine.core.errors import Cancelled, InputError
from divseg_engine.core.tasks import CancelToken

if TYPE_CHECKING:
    from divseg_engine.diverse.energy import Energy
    from divseg_engine.diverse.measures import Hamming, Linear, Power, Tabulated
    from divseg_engine.diverse.path import solve_path
    from divseg_engine.diverse.solve import solve_diverse
    from divseg_engine.fewshot.examples import Examples
    from divseg_engine.imaging.photo import load_image
    from divseg_engine.project.public import Project
    from divseg_engine.segment.segmenter import Segmenter

# onnxruntime reads this when it is first imported. Worker processes inherit it.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

__all__ = [
    "CancelToken",
    "Cancelled",
    "Energy",
    "Examples",
    "Hamming",
    "InputError",
    "Linear",
    "Power",
    "Project",
    "Segmenter",
    "Tabulated",
    "load_image",
    "solve_diverse",
    "solve_path",
]

# Loaded on first use, so that `divseg --help` and the window's start do not wait for numba.
_HOMES = {
    "Energy": "diverse.energy",
    "Examples": "fewshot.examples",
    "Hamming": "diverse.measures",
    "Linear": "diverse.measures",
    "Power": "diverse.measures",
    "Project": "project.public",
    "Segmenter": "segment.segmenter",
    "Tabulated": "diverse.measures",
    "load_image": "imaging.photo",
    "solve_diverse": "diverse.solve",
    "solve_path": "diverse.path",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
