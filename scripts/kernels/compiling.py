"""Runs the compiler in a process of its own for each processor. Needs only the standard library."""

import os
import platform
import subprocess
import sys
from pathlib import Path

_ROOT = Path(__file__).resolve().parents[2]
_IS_X86 = platform.machine().lower() in ("x86_64", "amd64")
# NumPy itself needs the second.
_PORTABLE = ("x86-64-v3", "x86-64-v2") if _IS_X86 else ("generic",)


def compile_kernels(out: Path | None = None, portable: bool = False) -> None:
    """For this processor or for all of its architecture, into `out` or else the checkout."""
    command = [sys.executable, "-m", "scripts.kernels", *(["--out", str(out)] if out else [])]
    # Shipped code must not depend on the builder's own settings or libraries.
    variables = {key: value for key, value in os.environ.items() if not key.startswith("NUMBA_")}
    variables["NUMBA_DISABLE_INTEL_SVML"] = "1"
    families = [{"NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": ""} for name in _PORTABLE]
    runs = [
        subprocess.Popen(command, cwd=_ROOT, env=variables | processor)
        for processor in (families if portable else [{}])
    ]
    if status := max((run.wait() for run in runs), key=abs):
        raise subprocess.CalledProcessError(status, command)
