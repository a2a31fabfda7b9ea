"""Installs the build for one user, and removes it. Labels, settings and models stay."""

import os
import shutil
import stat
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from divseg_engine.cli.console import BAD_INPUT, print_error
from divseg_engine.core.errors import InputError

if sys.platform == "win32":
    from scripts.standalone.inside import windows as desktop
else:
    from scripts.standalone.inside import freedesktop as desktop

# On Windows `uninstall.cmd` removes these, once the program has ended.
_IN_USE = "_internal", "divseg.exe", "uninstall.cmd"


def main(task: str, build: Path) -> int:
    """`build` is the folder of the running program."""
    try:
        {"install": _install, "uninstall": _uninstall}[task](build, desktop.place())
    except (InputError, OSError) as error:
        print_error(f"could not {task}: {error}")
        return BAD_INPUT
    return 0


def _install(build: Path, place: Path) -> None:
    if build != place.resolve():
        _require_replaceable(place)
        # An earlier version stays until the new one is whole.
        fresh = place.with_name(f".{place.name}-new")
        _remove(fresh)
        try:
            fresh.mkdir(parents=True)
            # By name, so that photos which someone keeps beside the program stay out.
            for part in filter(_is_part, build.iterdir()):
                _copy(part, fresh / part.name)
            _remove_parts(place)
            place.mkdir(exist_ok=True)
            for part in fresh.iterdir():
                part.rename(place / part.name)
        finally:
            _remove(fresh)
    print(f'divseg is installed in {place}. It is in the menu, and under "Open with".')
    print(desktop.register(place))


def _uninstall(build: Path, place: Path) -> None:
    _require_replaceable(place)
    desktop.unregister(place)
    if not place.exists():
        print("divseg is not installed for this user.")
        return
    is_locked = sys.platform == "win32" and build == place.resolve()
    _remove_parts(place, _IN_USE if is_locked else ())
    if not any(place.iterdir()):
        place.rmdir()
    print("divseg is removed. Your labels, settings and downloaded models are kept.")


def _is_part(path: Path) -> bool:
    programs = "divseg", "divseg.exe", "divseg-window.exe"
    desktop_files = "divseg.desktop", "divseg.png", "divseg.ico", "README.txt"
    is_script = path.stem in ("install", "uninstall") and path.suffix in (".sh", ".cmd")
    return is_script or path.name in ("_internal", "docs", "licences", *programs, *desktop_files)


def _require_replaceable(place: Path) -> None:
    is_ours = (place / "_internal" / "divseg_engine").is_dir()
    if place.exists() and not is_ours and any(map(_is_part, place.iterdir())):
        raise InputError(f"{place} holds something other than divseg's standalone build")
    if any(program.parent == place.resolve() for program in _other_programs()):
        raise InputError("divseg is running. Close it, and try again.")


def _other_programs() -> Iterator[Path]:
    for process in psutil.process_iter():
        # Where the system will not name a program, psutil may raise a plain OSError.
        with suppress(psutil.Error, OSError):
            if process.pid != os.getpid():
                yield Path(process.exe())


def _copy(source: Path, target: Path) -> None:
    if source.is_dir():
        shutil.copytree(source, target, symlinks=True)
    else:
        shutil.copy2(source, target)
    _make_writable(target)


def _make_writable(top: Path) -> None:
    """A copy from a read-only disk could otherwise never be removed."""
    for path in (top, *top.rglob("*")):
        if not path.is_symlink():
            path.chmod(path.stat().st_mode | stat.S_IWUSR)


def _remove_parts(place: Path, but: tuple[str, ...] = ()) -> None:
    # Last goes what marks the folder as ours, so that an interrupted removal can be repeated.
    for part in sorted(filter(_is_part, place.glob("*")), key=lambda p: p.name == "_internal"):
        if part.name not in but:
            _remove(part)


def _remove(path: Path) -> None:
    if path.is_dir():
        _make_writable(path)
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
