"""Whether all dependencies resolve to wheels on a system, so that no user needs a compiler."""

import os
import re
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PYTHONS = ("3.11", "3.12", "3.13", "3.14")

# uv, because pip judges a dependency's markers by the system that it runs on.
_UV = (sys.executable, "-m", "uv", "--quiet", "pip")
_TARGETS = {
    "Linux on x86-64, glibc 2.34": ("x86_64-manylinux_2_34", PYTHONS),
    "Linux on Arm, glibc 2.39": ("aarch64-manylinux_2_39", PYTHONS),
    "macOS 14 on Arm": ("aarch64-apple-darwin", PYTHONS),
    # onnxruntime gave up Intel Macs before Python 3.14.
    "macOS 14 on Intel": ("x86_64-apple-darwin", PYTHONS[:3]),
    "Windows on x86-64": ("x86_64-pc-windows-msvc", PYTHONS),
}


def obstacle(python: str, target: str | None = None) -> str | None:
    """Why the dependencies have no wheels for this Python, on `target` or else on this system."""
    options = ["--python-version", python, *(["--python-platform", target] if target else [])]
    run = subprocess.run(
        [*_UV, "compile", "--only-binary", ":all:", *options, ROOT / "pyproject.toml"],
        env=os.environ | {"MACOSX_DEPLOYMENT_TARGET": "14.0"},
        capture_output=True,
        text=True,
        check=False,
    )
    if run.returncode and "No solution found" not in run.stderr:
        sys.exit(run.stderr)
    return re.sub(r"\s+", " ", run.stderr).strip() if run.returncode else None


def install(*options: str | Path, extras: Iterable[str] = ("test",)) -> None:
    """Install the wheels that divseg and its tests need. divseg itself is read from here."""
    wanted = ["--requirements", str(ROOT / "pyproject.toml"), *(f"--extra={e}" for e in extras)]
    subprocess.run([*_UV, "install", "--only-binary", ":all:", *wanted, *options], check=True)
    itself = [*_UV, "install", "--no-deps", "--editable", ROOT, *options]
    subprocess.run(itself, env=os.environ | {"DIVSEG_KERNELS": "none"}, check=True)


def report() -> int:
    failures = 0
    for name, (target, pythons) in _TARGETS.items():
        for python in pythons:
            reason = obstacle(python, target)
            print(f"{name}, Python {python}: {reason or 'all are wheels'}", flush=True)
            failures += reason is not None
    return int(failures > 0)
