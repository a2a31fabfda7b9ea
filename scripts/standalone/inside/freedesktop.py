"""The menu entry, "Open with" and the `divseg` command on a Linux desktop."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import platformdirs


def place() -> Path:
    return Path.home() / ".local" / "lib" / "divseg"


def register(folder: Path) -> str:
    """Returns how to run the commands."""
    program, link = folder / "divseg", _link()
    entry = (folder / "divseg.desktop").read_text("utf-8")
    entry = entry.replace("Exec=divseg", f"Exec={_as_string(_as_argument(str(program)))}")
    entry = entry.replace("Icon=divseg", f"Icon={_as_string(str(folder / 'divseg.png'))}")
    _entry().parent.mkdir(parents=True, exist_ok=True)
    _entry().write_text(entry, "utf-8", "surrogateescape")
    _tell_the_desktop()
    if not os.path.lexists(link):
        link.parent.mkdir(parents=True, exist_ok=True)
        link.symlink_to(program)
    if not _leads_to(program):
        return f"{link} is another install, and stays. This one's commands are in {program}."
    return f"For the commands, see `{'divseg' if shutil.which('divseg') else link} --help`."


def unregister(folder: Path) -> None:
    if _leads_to(folder / "divseg"):
        _link().unlink()
    if _entry().exists():
        _entry().unlink()
        _tell_the_desktop()


def _entry() -> Path:
    return platformdirs.user_data_path() / "applications" / "divseg.desktop"


def _link() -> Path:
    return Path.home() / ".local" / "bin" / "divseg"


def _leads_to(program: Path) -> bool:
    return _link().is_symlink() and _link().readlink() == program


def _tell_the_desktop() -> None:
    """GTK's desktops read "Open with" from a cache, and bring the tool that writes it."""
    search_path = os.pathsep.join([*os.get_exec_path(), os.defpath])
    if tool := shutil.which("update-desktop-database", path=search_path):
        subprocess.run([tool, "--quiet", _entry().parent], check=False)


def _as_argument(text: str) -> str:
    return '"' + re.sub(r'["`$\\]', r"\\\g<0>", text).replace("%", "%%") + '"'


def _as_string(text: str) -> str:
    return text.replace("\\", "\\\\").replace("\n", "\\n")
