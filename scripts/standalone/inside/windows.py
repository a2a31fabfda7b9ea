"""The Start menu, "Open with" and the list of installed programs, for one user of Windows."""

import ctypes
import os
import sys
import winreg
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

from scripts.standalone.inside.kinds import suffixes

assert sys.platform == "win32"  # which also keeps mypy away on other systems

_KIND = "divseg.media"
_CLASSES = r"Software\Classes"
_APPLICATION = rf"{_CLASSES}\Applications\divseg-window.exe"
_LISTING = r"Software\Microsoft\Windows\CurrentVersion\Uninstall\divseg"
_ASSOCIATIONS_CHANGED = 0x08000000


def place() -> Path:
    return Path(os.environ["LOCALAPPDATA"], "Programs", "divseg")


def register(folder: Path) -> str:
    """Offer divseg, and leave each kind's usual program as it is. Returns how to run commands."""
    from PySide6.QtCore import QFile

    window = folder / "divseg-window.exe"
    for key in rf"{_CLASSES}\{_KIND}", _APPLICATION:
        _write(rf"{key}\shell\open\command", {"": f'"{window}" "%1"'})
    _write(_APPLICATION, {"FriendlyAppName": "divseg"})
    _write(rf"{_APPLICATION}\SupportedTypes", dict.fromkeys(suffixes(), ""))
    for suffix in suffixes():
        _write(rf"{_CLASSES}\{suffix}\OpenWithProgids", {_KIND: ""})
    listing = {"DisplayName": "divseg", "DisplayVersion": version("divseg")}
    listing |= {"DisplayIcon": str(window), "InstallLocation": str(folder)}
    _write(_LISTING, listing | {"UninstallString": f'"{folder / "uninstall.cmd"}"'})
    _shortcut().parent.mkdir(parents=True, exist_ok=True)
    _shortcut().unlink(missing_ok=True)
    if not QFile.link(window.as_posix(), _shortcut().as_posix()):
        raise OSError(f"{_shortcut()} cannot be written")
    _tell_explorer()
    return f'For the commands, see "{folder / "divseg.exe"}" --help'


def unregister(folder: Path) -> None:
    for suffix in suffixes():
        name = rf"{_CLASSES}\{suffix}\OpenWithProgids"
        with suppress(FileNotFoundError), _opened(name) as key:
            winreg.DeleteValue(key, _KIND)
    for name in rf"{_CLASSES}\{_KIND}", _APPLICATION, _LISTING:
        with suppress(FileNotFoundError):
            _delete(name)
    _shortcut().unlink(missing_ok=True)
    _tell_explorer()


def _shortcut() -> Path:
    return Path(os.environ["APPDATA"], r"Microsoft\Windows\Start Menu\Programs\divseg.lnk")


def _opened(name: str) -> winreg.HKEYType:
    return winreg.OpenKey(winreg.HKEY_CURRENT_USER, name, access=winreg.KEY_ALL_ACCESS)


def _write(name: str, values: dict[str, str]) -> None:
    with winreg.CreateKey(winreg.HKEY_CURRENT_USER, name) as key:
        for value, text in values.items():
            winreg.SetValueEx(key, value, 0, winreg.REG_SZ, text)


def _delete(name: str) -> None:
    with _opened(name) as key:
        while winreg.QueryInfoKey(key)[0]:
            _delete(rf"{name}\{winreg.EnumKey(key, 0)}")
    winreg.DeleteKey(winreg.HKEY_CURRENT_USER, name)


def _tell_explorer() -> None:
    ctypes.windll.shell32.SHChangeNotify(_ASSOCIATIONS_CHANGED, 0, None, None)
