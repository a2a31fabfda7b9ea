"""The files beside the program: its icon, its desktop entry, and the scripts that install it."""

import shutil
import sys
from pathlib import Path

from PIL import Image, ImageQt
from PySide6.QtGui import QImage, QPainter
from PySide6.QtSvg import QSvgRenderer

from divseg_engine.core.resources import asset_path
from scripts.standalone.inside.kinds import media_types

_ICON_SIDE = 256
_ENTRY = """\
[Desktop Entry]
Type=Application
Name=divseg
GenericName=Photo labelling
Comment=Turn scribbles on photos and videos into masks
Exec=divseg %f
Icon=divseg
Terminal=false
StartupWMClass=divseg
Categories=Graphics;2DGraphics;
Keywords=segmentation;mask;label;annotation;dataset;
MimeType={types};
"""
_SHELL_SCRIPT = (
    '#!/bin/sh\ncase $0 in */*) cd "${{0%/*}}" || exit ;; esac\nexec ./divseg --{task}\n'
)
_BATCH_FILES = {
    "install.cmd": '@"%~dp0divseg.exe" --install\n@pause\n',
    # A running program cannot remove itself, and a batch file can only in its last line. The
    # folder goes only if nothing of the user's is in it.
    "uninstall.cmd": r"""@echo off
"%~dp0divseg.exe" --uninstall
if errorlevel 1 (pause & exit /b 2)
if not exist "%LOCALAPPDATA%\Programs\divseg\_internal" exit /b 0
cd /d "%LOCALAPPDATA%\Programs"
if errorlevel 1 exit /b 2
del divseg\divseg.exe
rmdir /s /q divseg\_internal
del divseg\uninstall.cmd & rmdir divseg & (goto) 2>nul
""",
}
_README = """\
divseg turns scribbles on photos into masks. Nothing else needs to be installed.

To try it, start {window} in this folder.
To get it into the menu and into "Open with", start {install}. That copies this folder
to {place}, for you alone, and needs no administrator.
{uninstall} takes it away again, and keeps your labels, settings and downloaded models.

`divseg --help` lists the commands. The manual is in the folder "docs".
Before you pass divseg on, read licences/README.txt.
"""


def draw_icons(work: Path) -> None:
    image = QImage(_ICON_SIDE, _ICON_SIDE, QImage.Format.Format_ARGB32)
    image.fill(0)
    with QPainter(image) as painter:
        QSvgRenderer(str(asset_path("icon.svg"))).render(painter)
    icon: Image.Image = ImageQt.fromqimage(image)
    for name in "divseg.png", "divseg.ico":
        icon.save(work / name)


def add_to(folder: Path, work: Path) -> None:
    shutil.copytree(Path(__file__).parents[2] / "docs", folder / "docs")
    if sys.platform == "win32":
        shutil.copy(work / "divseg.ico", folder)
        texts = dict(_BATCH_FILES)
        window, suffix, place = "divseg-window.exe", "cmd", r"%LOCALAPPDATA%\Programs\divseg"
    else:
        shutil.copy(work / "divseg.png", folder)
        texts = {f"{task}.sh": _SHELL_SCRIPT.format(task=task) for task in ("install", "uninstall")}
        texts["divseg.desktop"] = desktop_entry()
        window, suffix, place = "divseg", "sh", "~/.local/lib/divseg"
    scripts = {task: f"{task}.{suffix}" for task in ("install", "uninstall")}
    texts["README.txt"] = _README.format(window=window, place=place, **scripts)
    for name, text in texts.items():
        (folder / name).write_text(text, "utf-8")
    for name in scripts.values():
        (folder / name).chmod(0o755)


def desktop_entry() -> str:
    return _ENTRY.format(types=";".join(media_types()))
