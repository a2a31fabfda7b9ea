"""Checks whether a window can open before Qt aborts, and tells the user how to fix it."""

import ctypes
import os
import re
import sys
from collections.abc import Iterable
from importlib.util import find_spec
from pathlib import Path

CANNOT_START = 1  # the exit status

_PLUGIN_VARIABLES = ("QT_QPA_PLATFORM_PLUGIN_PATH", "QT_QPA_FONTDIR")

# Each system library that Qt needs on Linux, with its package on Debian and on Fedora.
_QT_LIBRARIES = {
    "libEGL.so.1": ("libegl1", "libglvnd-egl"),
    "libGL.so.1": ("libgl1", "libglvnd-glx"),
    "libdbus-1.so.3": ("libdbus-1-3", "dbus-libs"),
    "libfontconfig.so.1": ("libfontconfig1", "fontconfig"),
    "libglib-2.0.so.0": ("libglib2.0-0", "glib2"),
    "libxkbcommon.so.0": ("libxkbcommon0", "libxkbcommon"),
}
_X11_LIBRARIES = {
    "libX11-xcb.so.1": ("libx11-xcb1", "libX11-xcb"),
    "libxcb-cursor.so.0": ("libxcb-cursor0", "xcb-util-cursor"),
    "libxcb-icccm.so.4": ("libxcb-icccm4", "xcb-util-wm"),
    "libxcb-image.so.0": ("libxcb-image0", "xcb-util-image"),
    "libxcb-keysyms.so.1": ("libxcb-keysyms1", "xcb-util-keysyms"),
    "libxcb-randr.so.0": ("libxcb-randr0", "libxcb"),
    "libxcb-render-util.so.0": ("libxcb-render-util0", "xcb-util-renderutil"),
    "libxcb-shape.so.0": ("libxcb-shape0", "libxcb"),
    "libxcb-xkb.so.1": ("libxcb-xkb1", "libxcb"),
    "libxkbcommon-x11.so.0": ("libxkbcommon-x11-0", "libxkbcommon-x11"),
}
_HEADLESS = "The commands in `divseg --help` work without a window."


def find_obstacle() -> str | None:
    """Return a message that says why no window can open, or None if one can."""
    return _linux_obstacle() if sys.platform == "linux" else None


def forget_opencv_plugins() -> None:
    """Undo what importing `opencv-python` does: it points Qt at plugins of another Qt."""
    spec = find_spec("cv2")
    if spec is None or spec.origin is None:
        return
    for name in _PLUGIN_VARIABLES:
        value = os.environ.get(name)
        if value and Path(value).resolve().is_relative_to(Path(spec.origin).resolve().parent):
            del os.environ[name]


def missing_libraries(libraries: dict[str, tuple[str, str]]) -> str | None:
    """Return advice on installing the libraries that cannot be loaded, or None if all can."""
    missing = [name for name in libraries if not _can_load(name)]
    if not missing:
        return None
    debian, fedora = zip(*(libraries[name] for name in missing), strict=True)
    return (
        f"the window needs system libraries that are missing: {', '.join(missing)}\n"
        f"  Debian, Ubuntu:  sudo apt install {_join_unique(debian)}\n"
        f"  Fedora:          sudo dnf install {_join_unique(fedora)}\n{_HEADLESS}"
    )


def missing_debian_packages(with_display: bool) -> list[str]:
    """Return the packages that must be installed with apt before Qt can start."""
    libraries = _QT_LIBRARIES | (_X11_LIBRARIES if with_display else {})
    return sorted({debian for name, (debian, _) in libraries.items() if not _can_load(name)})


def no_platform_message(details: Iterable[str]) -> str:
    """Return the message for when Qt itself cannot open the display."""
    shown = {name: os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY")}
    shown["QT_QPA_PLATFORM"] = os.environ.get("QT_QPA_PLATFORM")
    settings = ", ".join(f"{name}={value!r}" for name, value in shown.items() if value)
    cause = next(iter(details), "no reason given")
    return (
        f"the window cannot open on this display ({settings or 'the default'}): {cause}\n"
        f"Start it from a desktop session, or connect with `ssh -X`. {_HEADLESS}"
    )


def _linux_obstacle() -> str | None:
    platform = re.split("[:;]", os.environ.get("QT_QPA_PLATFORM", ""))[0]
    if not platform:
        platform = "wayland" if os.environ.get("WAYLAND_DISPLAY") else "xcb"
    if platform == "xcb" and not os.environ.get("DISPLAY"):
        return (
            "there is no display to open the window on (DISPLAY and WAYLAND_DISPLAY are unset).\n"
            f"Start it from a desktop session, or connect with `ssh -X`. {_HEADLESS}"
        )
    return missing_libraries(_QT_LIBRARIES | (_X11_LIBRARIES if platform == "xcb" else {}))


def _can_load(library: str) -> bool:
    try:
        ctypes.CDLL(library)
    except OSError:
        return False
    return True


def _join_unique(packages: Iterable[str]) -> str:
    return " ".join(dict.fromkeys(packages))
