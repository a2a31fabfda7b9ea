"""Uses the standalone build as someone without Python would: unpack, run, install and remove."""

import configparser
import os
import shlex
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import psutil

from scripts.platforms.commands import use_the_commands
from scripts.platforms.sitting import label_a_photo
from scripts.platforms.systems import WINE, System, desktop, open_scratch, wine
from scripts.platforms.wheels import ROOT

_NOBODY = 65534
_LONG_AGO = 10**9
_OLD_PROCESSOR = "NUMBA_CPU_NAME=x86-64-v2", "NUMBA_CPU_FEATURES="


def on_linux(work: Path, archive: Path | None) -> None:
    """With no variables but a home and a display, no program on the path, and not as root."""
    if archive is None:
        subprocess.run([sys.executable, ROOT / "scripts" / "build_standalone.py"], check=True)
        archive = _newest(ROOT / "dist", "*.tar.xz")
    with open_scratch() as scratch, desktop() as screen:
        build, home = _unpacked(archive, scratch), scratch / "Zoë's home"
        home.mkdir()
        bare = ["env", "-i", f"HOME={home}", "PATH=/nowhere", f"DISPLAY={screen['DISPLAY']}"]
        if os.geteuid() == 0:
            os.chown(home, _NOBODY, _NOBODY)
            bare = ["setpriv", f"--reuid={_NOBODY}", f"--regid={_NOBODY}", "--clear-groups", *bare]
        system = System((), screen, standalone=[*bare, str(build / "divseg")])
        older = None
        if (build / "_internal" / "divseg_engine" / "machine-code" / "x86-64-v2").is_dir():
            older = replace(system, standalone=[*bare, *_OLD_PROCESSOR, str(build / "divseg")])
        use_the_commands(system, older)

        for _ in "first", "over the first":
            subprocess.run([*bare, build / "install.sh"], check=True)
        build.parent.rename(scratch / "gone")
        installed = home / ".local" / "lib" / "divseg"
        system = replace(system, standalone=[*bare, str(home / ".local" / "bin" / "divseg")])
        label_a_photo(system, work, [*bare, *_from_desktop_entry(home)], _require_own_libraries)
        _require_no_compiling(home)
        subprocess.run([*bare, installed / "uninstall.sh"], check=True)
        places = installed, home / ".local/bin/divseg", *home.rglob("divseg.desktop")
        _require(not any(map(os.path.lexists, places)), "the removal left something behind")
    print("The standalone build works.")


def on_wine(work: Path, archive: Path | None) -> None:
    (shared := work.with_name("wine")).mkdir(exist_ok=True)
    with wine(shared) as system, open_scratch() as scratch:

        def run(*command: str) -> subprocess.CompletedProcess[str]:
            variables = os.environ | system.variables
            return subprocess.run(command, cwd=ROOT, env=variables, check=False, text=True)

        if archive is None:
            places = {"--out": work / "dist", "--work": work / "build"}
            places["--run-first"] = Path(__file__).with_name("wine_start.py")
            options = [f"{option}={system.spell(path)}" for option, path in places.items()]
            run(*system.python, "-m", "scripts.standalone", *options).check_returncode()
            archive = _newest(work / "dist", "*.zip")
        # Windows has this library itself. Wine's own lacks functions that NumPy calls.
        drive = shared / "prefix" / "drive_c"
        shutil.copy(shared / "python" / "ucrtbase.dll", drive / "windows" / "system32")
        for earlier in list(drive.glob("users/**/*.nbi")):  # as the tests under Wine leave them
            earlier.unlink()
        build = _unpacked(archive, scratch)
        use_the_commands(replace(system, standalone=[*WINE, str(build / "divseg.exe")]))

        run(*WINE, str(build / "divseg.exe"), "--install").check_returncode()
        build.parent.rename(scratch / "gone")
        (installed,) = drive.glob("users/*/AppData/Local/Programs/divseg")
        (shortcut,) = drive.glob("users/*/AppData/Roaming/**/divseg.lnk")
        kind = r"HKCU\Software\Classes\divseg.media\shell\open\command"
        run(*WINE, "reg", "query", kind).check_returncode()
        system = replace(system, standalone=[*WINE, str(installed / "divseg.exe")])
        label_a_photo(system, work, [*WINE, str(installed / "divseg-window.exe")])
        _require_no_compiling(drive / "users")
        run(*WINE, "cmd", "/c", system.spell(installed / "uninstall.cmd"))
        is_registered = run(*WINE, "reg", "query", kind).returncode == 0
        # Wine keeps a running batch file open, so the empty folder stays.
        is_left = any(installed.glob("*")) or shortcut.exists() or is_registered
        _require(not is_left, "the removal left something behind")
    print("The standalone build works under Wine.")


def _newest(folder: Path, pattern: str) -> Path:
    return max(folder.glob(pattern), key=lambda path: path.stat().st_mtime)


def _unpacked(archive: Path, scratch: Path) -> Path:
    """In another place than it was made in, with other times, and read-only."""
    shutil.unpack_archive(archive, scratch / "Téléchargements (1)")
    build = scratch / "Téléchargements (1)" / "divseg"
    for path in (build, *build.rglob("*")):
        if not path.is_symlink():
            os.utime(path, (_LONG_AGO, _LONG_AGO))
            path.chmod(path.stat().st_mode & ~0o222)
    listing = (build / "licences" / "README.txt").read_text("utf-8")
    _require("NO LICENCE IS KNOWN" not in listing, "licences/README.txt lacks a licence")
    return build


def _from_desktop_entry(home: Path) -> list[str]:
    """The command that "Open with" runs, without its file."""
    file = home / ".local" / "share" / "applications" / "divseg.desktop"
    parser = configparser.ConfigParser(interpolation=None)
    parser.read_string(file.read_text("utf-8"))
    entry = parser["Desktop Entry"]
    _require(Path(entry["Icon"]).is_file(), "the desktop entry has no icon")
    _require("image/jpeg;" in entry["MimeType"], "the desktop entry is not offered for photos")
    if shutil.which("desktop-file-validate"):
        subprocess.run(["desktop-file-validate", file], check=True)
    return shlex.split(entry["Exec"])[:-1]


def _require_own_libraries(pid: int) -> None:
    process = psutil.Process(pid)
    _require(process.uids().effective != 0, "the window ran as root")
    own = Path(process.exe()).parent
    files = [Path(each.path) for each in process.memory_maps() if ".so" in each.path]
    borrowed = [str(file) for file in files if own not in file.parents]
    marks = "python", "site-packages", "libQt6"
    wrong = [file for file in borrowed if any(mark in file for mark in marks)]
    _require(not wrong, f"the window loaded files from outside the build: {wrong}")


def _require_no_compiling(home: Path) -> None:
    compiled = sorted(file.stem for file in home.rglob("*.nbi"))
    _require(not compiled, f"these kernels did not come compiled: {', '.join(compiled)}")


def _require(holds: bool, otherwise: str) -> None:
    if not holds:
        sys.exit(otherwise)
