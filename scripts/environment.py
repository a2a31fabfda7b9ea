"""Sets a checkout up: a virtual environment in `.venv`, and the system libraries that Qt needs.

It runs before anything is installed, so it uses the standard library alone.
"""

from __future__ import annotations

import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
LEAST_PYTHON = (3, 11)


def program(environment: Path, name: str) -> str:
    """The path of a virtual environment's command."""
    return str(environment / ("Scripts" if os.name == "nt" else "bin") / name)


def require_python() -> None:
    if sys.version_info < LEAST_PYTHON:
        found = sys.version.split()[0]
        sys.exit(f"divseg needs Python {'.'.join(map(str, LEAST_PYTHON))} or later, not {found}")


def set_up(extra: str | None, with_display: bool) -> Path:
    """Install whatever is missing, and return the environment."""
    require_python()
    install_system_libraries(with_display)
    environment = ROOT / ".venv"
    if not shutil.which(program(environment, "pip")):
        made = subprocess.run([sys.executable, "-m", "venv", "--clear", environment], check=False)
        if made.returncode:
            sys.exit("could not make .venv. On Debian or Ubuntu: sudo apt install python3-venv")

    # An editable install names the checkout's path, so a moved checkout is installed again.
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    stamp = environment / f"installed-{extra or 'app'}"
    if not stamp.is_file() or stamp.read_text("ascii") != wanted:
        print("Installing divseg into .venv and compiling it. This happens once.", flush=True)
        pip = [program(environment, "python"), "-m", "pip", "install", "--quiet", "--editable"]
        if subprocess.run([*pip, f".[{extra}]" if extra else "."], cwd=ROOT).returncode:
            sys.exit("the installation failed: pip's message above says why")
        stamp.write_text(wanted, "ascii")
    _compile_what_changed(environment)
    return environment


def _compile_what_changed(environment: Path) -> None:
    """Bring the kernels and the bytecode up to date, as after a `git pull`. Both only save time."""
    packages = ROOT / "divseg_engine", ROOT / "divseg_gui"
    files = sorted(file for package in packages for file in package.rglob("*.py"))
    wanted = hashlib.sha256(repr([file.stat().st_mtime for file in files]).encode()).hexdigest()
    stamp = environment / "compiled"
    if os.access(ROOT, os.W_OK) and (not stamp.is_file() or stamp.read_text("ascii") != wanted):
        print("Compiling what has changed.", flush=True)
        for step in ["compileall", "-q", *map(str, packages)], ["scripts.kernels"]:
            subprocess.run([program(environment, "python"), "-m", *step], cwd=ROOT, check=False)
        stamp.write_text(wanted, "ascii")


def install_system_libraries(with_display: bool) -> None:
    """Only with apt. Elsewhere the app itself says what to install."""
    if not shutil.which("apt-get"):
        return
    sys.path.insert(0, str(ROOT))
    from divseg_gui.app.system_check import missing_debian_packages

    packages = missing_debian_packages(with_display)
    sudo = [] if os.geteuid() == 0 else ["sudo"]
    if packages and (not sudo or shutil.which("sudo")):
        print(f"Installing system libraries for Qt: {' '.join(packages)}", flush=True)
        for step in ["update"], ["install", "--yes", *packages]:
            subprocess.run([*sudo, "apt-get", "-qq", *step], check=False)
