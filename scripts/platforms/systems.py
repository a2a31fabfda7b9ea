"""Other systems on this machine, each with a virtual screen that xdotool can work."""

import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from scripts.platforms import wheels
from scripts.platforms.wheels import ROOT

_WIDTH, _HEIGHT = 2000, 1200  # Windows keeps a window within the screen, and a test needs 1920x1080
_PYTHONS_AHEAD = 2  # how many releases past the newest one that is known to work are tried
_WINDOWS_PYTHON = "3.11"
# Later releases need icuuc.dll and bcryptprimitives.dll, which Wine 8 lacks.
_FOR_WINE_8 = "PySide6-Essentials==6.8.3\nsafetensors==0.4.3\n"
# Python under Wine 8 does not start unless its output goes to pipes.
_THROUGH_PIPES = 'set -o pipefail; "$@" 2>&1 < /dev/null | cat'

WINE = ("bash", "-c", _THROUGH_PIPES, "wine", "wine")


@dataclass(frozen=True)
class System:
    python: Sequence[str]
    variables: dict[str, str]
    # How that system spells a path of this one.
    spell: Callable[[Path], str] = str
    # The command of a standalone build, which needs no Python.
    standalone: Sequence[str] = ()

    @property
    def divseg(self) -> Sequence[str]:
        return self.standalone or [*self.python, "-m", "divseg_gui"]


@contextmanager
def wine(work: Path) -> Iterator[System]:
    """Windows Python from conda-forge, with the Windows wheels, on Wine's own window system."""
    _require("wine", "wineserver", "micromamba", "openbox")
    home = work / "python"
    packages = home / "Lib" / "site-packages"
    variables = {
        "WINEPREFIX": str(work / "prefix"),
        "WINEDEBUG": "-all",
        # Without the debugger, whose dialog would keep a crashed program waiting.
        "WINEDLLOVERRIDES": "mscoree,mshtml,winemenubuilder.exe,winedbg.exe=",
        "LC_ALL": "C.UTF-8",
    }

    def set_up() -> None:
        python = f"python={_WINDOWS_PYTHON}"
        _from_conda_forge(home, "--platform", "win-64", python, "ucrt", "vc14_runtime")
        limits = work / "limits.txt"
        limits.write_text(_FOR_WINE_8, "ascii")
        target = "--python-platform", "windows", "--python-version", _WINDOWS_PYTHON
        extras = "test", "standalone"
        wheels.install("--target", packages, *target, "--constraints", limits, extras=extras)
        (packages / "divseg-checkout.pth").write_text(_on_drive_z(ROOT), "utf-8")
        subprocess.run(["wine", "winecfg", "-v", "win10"], env=os.environ | variables, check=True)

    _once(work, set_up)
    shutil.copyfile(Path(__file__).with_name("wine_start.py"), packages / "sitecustomize.py")
    # Microsoft's own C library, because Wine's lacks functions that NumPy calls.
    variables["WINEDLLOVERRIDES"] += ";ucrtbase=n,b"
    variables |= {"PYTHONPATH": ""}
    python = [*WINE, str(home / "python.exe")]
    with desktop() as screen:
        try:
            yield System(python, variables | screen, _on_drive_z)
        finally:
            subprocess.run(["wineserver", "--kill"], env=os.environ | variables, check=False)


@contextmanager
def wayland(work: Path) -> Iterator[System]:
    """This Python on Weston. Its headless back end has no input, so it draws on the screen."""
    _require("weston")
    with _screen() as screen, tempfile.TemporaryDirectory() as sockets:
        variables = screen | {"XDG_RUNTIME_DIR": sockets}
        weston = ["weston", "--backend=x11-backend.so", "--use-pixman", "--no-config"]
        weston += ["--socket=divseg", f"--width={_WIDTH}", f"--height={_HEIGHT}", "--idle-time=0"]
        with running([*weston, f"--log={work / 'weston.log'}"], variables):
            wait_until(Path(sockets, "divseg").exists, "Weston to start", 30)
            variables |= {"WAYLAND_DISPLAY": "divseg", "QT_QPA_PLATFORM": "wayland"}
            variables["PYTEST_PLUGINS"] = "scripts.platforms.wayland_input"
            yield System([sys.executable], variables)


@contextmanager
def newest_python(work: Path) -> Iterator[System]:
    """The newest Python for which every dependency has a wheel."""
    _require("micromamba", "openbox")
    python = work / "python" / "bin" / "python"

    def set_up() -> None:
        known = int(wheels.PYTHONS[-1].partition(".")[2])
        versions = (f"3.{minor}" for minor in range(known + _PYTHONS_AHEAD, known - 1, -1))
        version = next((each for each in versions if not wheels.obstacle(each)), None)
        if version is None:
            sys.exit(wheels.obstacle(wheels.PYTHONS[-1]))
        _from_conda_forge(work / "python", f"python={version}")
        wheels.install("--python", python)

    _once(work, set_up)
    with desktop() as screen:
        yield System([str(python)], screen | {"QT_QPA_PLATFORM": "xcb"})


@contextmanager
def running(command: Sequence[str], variables: dict[str, str]) -> Iterator[subprocess.Popen[bytes]]:
    with subprocess.Popen(command, cwd=ROOT, env=os.environ | variables) as process:
        try:
            yield process
        finally:
            process.terminate()


@contextmanager
def open_scratch() -> Iterator[Path]:
    """A temporary folder in which another user can work too."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o777)
        yield Path(folder).resolve()


def wait_until(holds: Callable[[], object], what: str, seconds: float) -> None:
    deadline = time.monotonic() + seconds
    while not holds():
        if time.monotonic() > deadline:
            sys.exit(f"waited {seconds} s for {what}")
        time.sleep(1)


@contextmanager
def _screen() -> Iterator[dict[str, str]]:
    _require("Xvfb", "xdotool")
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", f"{_WIDTH}x{_HEIGHT}x24", "-noreset"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            assert server.stdout is not None
            yield {"DISPLAY": f":{server.stdout.readline().strip()}", "WAYLAND_DISPLAY": ""}
        finally:
            server.terminate()


@contextmanager
def desktop() -> Iterator[dict[str, str]]:
    """With a window manager, without which no window gets the keyboard."""
    with _screen() as screen, running(["openbox"], screen):
        yield screen


def _once(work: Path, set_up: Callable[[], None]) -> None:
    """Set a system up, unless that has been done for these dependencies and this checkout."""
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    stamp = work / "installed"
    if not stamp.is_file() or stamp.read_text("ascii") != wanted:
        set_up()
        stamp.write_text(wanted, "ascii")


def _from_conda_forge(home: Path, *wanted: str) -> None:
    if not (home / "conda-meta").is_dir():
        places = "--root-prefix", str(home.with_name("mamba")), "--prefix", str(home)
        source = "--override-channels", "--channel", "conda-forge"
        subprocess.run(["micromamba", "create", "-qy", *places, *source, *wanted], check=True)


def _on_drive_z(path: Path) -> str:
    return f"Z:{path}".replace("/", "\\")


def _require(*programs: str) -> None:
    if missing := [name for name in programs if not shutil.which(name)]:
        sys.exit(f"this check needs {', '.join(missing)}; see docs/install.md")
