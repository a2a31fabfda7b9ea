"""What goes into the build beyond what PyInstaller finds, and what it finds and is left out."""

import re
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Iterable
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import imagecodecs.imagecodecs
from PyInstaller.depend.bindepend import get_imports
from PyInstaller.utils.hooks import copy_metadata

ROOT = Path(__file__).resolve().parents[2]
START = Path(__file__).with_name("inside") / "start.py"
SITE_PACKAGES = {Path(sysconfig.get_path(kind)).resolve() for kind in ("purelib", "platlib")}

_PACKAGES = "divseg_engine", "divseg_gui"
# Our dependencies import these if they can, for features that divseg does not use.
_UNWANTED = """
    _pytest dask distributed fsspec hf_xet hypothesis IPython jinja2 markupsafe matplotlib maxflow
    mypy numba.np.ufunc.omppool numba.np.ufunc.tbbpool numba.tests onnx pandas pydantic pytest
    PySide6.QtDBus PySide6.QtNetwork PySide6.QtTest qtawesome qtpy readline scipy setuptools sympy
    tkinter torch transformers
"""
_PLUGIN = re.compile(r"PySide6/(?:Qt/)?plugins/(.*)")
_WANTED_PLUGIN = re.compile(
    r"platforms/(lib)?q(xcb|wayland|wayland-generic|windows|offscreen)\.|(platformthemes|styles)/"
    r"|(iconengines|imageformats)/(lib)?qsvg|platforminputcontexts/lib(compose|ibus)"
    r"|wayland-decoration-client/|wayland-shell-integration/libxdg"
)
# Kept only if something else is linked to them.
_OPTIONAL = re.compile(r"(lib)?(Qt6|icu|opengl32sw)|libonnxruntime\.so|onnxruntime\.dll")
# Small helpers of Qt's that many desktops lack. The others must be the desktop's own: its drivers
# and themes would not work with the libraries of the machine that made the build.
_X11_HELPER = re.compile(r"libxkbcommon|libxcb-(cursor|icccm|image|keysyms|render-util|util|xkb)")
_ON_EVERY_LINUX = re.compile(r"lib(stdc\+\+|gcc_s|z)\.so")


class Entry(NamedTuple):
    """A row of PyInstaller's tables of contents."""

    name: str
    source: str
    kind: str

    @property
    def file_name(self) -> str:
        return Path(self.name).name

    @property
    def is_from_a_wheel(self) -> bool:
        return not SITE_PACKAGES.isdisjoint(Path(self.source).resolve().parents)


def hidden_modules() -> list[str]:
    """Those that are imported by their name."""
    own = [file.relative_to(ROOT).with_suffix("").parts for file in _sources()]
    names = [".".join(parts).removesuffix(".__init__") for parts in own if parts[-1] != "__main__"]
    return names + [f"imagecodecs.{name}" for name in _used_codecs()]


def unwanted_modules() -> list[str]:
    codecs = set(imagecodecs.imagecodecs._MODULES) - _used_codecs() - {""}
    return _UNWANTED.split() + [f"imagecodecs.{name}" for name in (*codecs, "numcodecs")]


def data_files(work: Path) -> list[tuple[str, str]]:
    """Each with the folder that it goes to."""
    fonts = _folder_of("qtawesome") / "fonts" / "materialdesignicons6-*"
    files = [
        (ROOT / "assets", Path("divseg_engine/assets")),
        (work / "machine-code", Path("divseg_engine/machine-code")),
        (fonts, Path("qtawesome/fonts")),
        # Kernels are found by their source, and the licence asks for it too.
        *((file, file.parent.relative_to(ROOT)) for file in _sources()),
    ]
    return [(str(file), str(folder)) for file, folder in files] + copy_metadata("divseg")


def needed(found: Iterable[tuple[str, str, str]], work: Path) -> list[Entry]:
    entries = [entry for entry in map(Entry._make, found) if _is_wanted(entry)]
    binaries = [entry for entry in entries if entry.kind in ("BINARY", "EXTENSION")]
    optional = {entry for entry in binaries if _OPTIONAL.match(entry.file_name)}
    foreign = {entry for entry in binaries if not entry.is_from_a_wheel}
    python = {entry for entry in foreign if entry.kind == "EXTENSION" or "libpython" in entry.name}
    dropped = optional - _linked_to(set(binaries) - optional, binaries)
    if sys.platform == "linux":
        helpers = {entry for entry in foreign if _X11_HELPER.match(entry.file_name)}
        dropped |= foreign - python - _linked_to(python, binaries) - helpers
        dropped |= {entry for entry in foreign if _ON_EVERY_LINUX.match(entry.file_name)}
    gone = {entry.name for entry in dropped}
    kept = [entry for entry in entries if entry.name not in gone]
    names = {entry.name for entry in kept}
    kept = [entry for entry in kept if entry.kind != "SYMLINK" or entry.source in names]
    return [_stripped(entry, work) if entry in python else entry for entry in kept]


def _is_wanted(entry: Entry) -> bool:
    name = Path(entry.name).as_posix()
    if plugin := _PLUGIN.match(name):
        return bool(_WANTED_PLUGIN.match(plugin[1]))
    # The second names the checkout. Through the third, Qt would mistake its own folder.
    is_qt_link = entry.kind == "SYMLINK" and entry.source.startswith("PySide6/Qt/")
    return not (name.endswith((".qm", "direct_url.json")) or is_qt_link)


def _linked_to(roots: Iterable[Entry], binaries: list[Entry]) -> set[Entry]:
    reached: set[Entry] = set()
    waiting = list(roots)
    while waiting:
        names = {Path(name).name.lower() for name, _ in get_imports(waiting.pop().source)}
        new = {entry for entry in binaries if entry.file_name.lower() in names} - reached
        reached |= new
        waiting += new
    return reached


def _stripped(entry: Entry, work: Path) -> Entry:
    """Without a debugger's tables. Only for Python's own files: `strip` breaks some of wheels'."""
    if sys.platform != "linux" or not shutil.which("strip"):
        return entry
    (folder := work / "stripped").mkdir(exist_ok=True)
    subprocess.run(["strip", "-o", folder / entry.file_name, entry.source], check=True)
    return entry._replace(source=str(folder / entry.file_name))


def _sources() -> list[Path]:
    return [file for package in _PACKAGES for file in sorted((ROOT / package).rglob("*.py"))]


def _used_codecs() -> set[str]:
    """The modules of imagecodecs that tifffile or divseg names, and those they fall back on."""
    source = (_folder_of("tifffile") / "tifffile.py").read_text("utf-8")
    homes = imagecodecs.imagecodecs._ATTRIBUTES
    named = {homes.get(name) for name in re.findall(r"imagecodecs\.(\w+)", source)}
    named |= {"_jpeg8", "_ljpeg", "_png", "_shared", "_shared_cython"}
    return {name for name in named if name and find_spec(f"imagecodecs.{name}")}


def _folder_of(package: str) -> Path:
    spec = find_spec(package)
    assert spec is not None and spec.origin is not None
    return Path(spec.origin).parent
