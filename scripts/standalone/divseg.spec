# PyInstaller runs this, with the work folder and any scripts to run first as its arguments.
import sys
from pathlib import Path

from scripts.standalone import contents, licences

work, *run_first = sys.argv[1:]
found = Analysis(
    [str(contents.START)],
    pathex=[str(contents.ROOT)],
    hiddenimports=contents.hidden_modules(),
    excludes=contents.unwanted_modules(),
    datas=contents.data_files(Path(work)),
    runtime_hooks=run_first,
)
# That hook loads Qt for every command and worker. PySide6 finds its plug-ins without it.
scripts = [entry for entry in found.scripts if entry[0] != "pyi_rth_pyside6"]
files = contents.needed(found.binaries + found.datas, Path(work))
modules = PYZ(found.pure)

# On Windows a program either has a console, for the commands, or has none.
consoles = {"divseg": True} | ({"divseg-window": False} if sys.platform == "win32" else {})
icon = str(Path(work, "divseg.ico")) if sys.platform == "win32" else None
programs = [
    EXE(modules, scripts, exclude_binaries=True, name=name, console=console, icon=icon)
    for name, console in consoles.items()
]
COLLECT(*programs, files, name="divseg")
licences.write(Path(DISTPATH, "divseg", "licences"), [*files, *found.pure, *scripts])
