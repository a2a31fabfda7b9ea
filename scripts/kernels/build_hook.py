"""Hatch runs this while pip, pipx or uv builds the package, so an install has its kernels.

DIVSEG_KERNELS says for what: `native` for this processor (the default), `portable` for every
processor of this architecture, or `none`.
"""

import os
import runpy
import subprocess
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

_CHOICES = ("native", "portable", "none")
# Large, and not needed to reach any kernel.
_UNNEEDED = (
    "av",
    "huggingface_hub",
    "imagecodecs",
    "pillow-heif",
    "PyMaxflow",
    "PySide6-Essentials",
    "qtawesome",
    "shapely",
)


class KernelHook(BuildHookInterface):
    _scratch: tempfile.TemporaryDirectory[str] | None = None

    def dependencies(self) -> list[str]:
        if _choice() == "none":
            return []
        requirements = self.metadata.core.dependencies_complex
        unneeded = {name.lower().replace("_", "-") for name in _UNNEEDED}
        return [text for text, parsed in requirements.items() if parsed.name not in unneeded]

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if _choice() == "none":
            return
        # The checkout is not on the path of the build's own process.
        compiling = runpy.run_path(str(Path(self.root, "scripts", "kernels", "compiling.py")))
        out = None
        if version != "editable":
            self._scratch = tempfile.TemporaryDirectory()
            out = Path(self._scratch.name)
            build_data["force_include"][str(out)] = "divseg_engine/machine-code"
        try:
            compiling["compile_kernels"](out, portable=_choice() == "portable")
        except subprocess.CalledProcessError:
            self.app.display_warning("The kernels did not compile. divseg's first start will try.")

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        if self._scratch:
            self._scratch.cleanup()


def _choice() -> str:
    choice = os.environ.get("DIVSEG_KERNELS") or "native"
    if choice not in _CHOICES:
        raise ValueError(f"DIVSEG_KERNELS must be one of {', '.join(_CHOICES)}, not {choice!r}")
    return choice
