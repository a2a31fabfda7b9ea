"""Writes the licences of all that a build holds, going by the files that it was made from."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
from collections import defaultdict
from collections.abc import Iterable
from importlib.metadata import Distribution, distribution, distributions
from pathlib import Path

import spdx

from scripts.standalone.contents import ROOT, Entry

UNKNOWN = "NO LICENCE IS KNOWN"

_HERE = Path(__file__).parent
_NOTICE = re.compile(r"licen[cs]e|copying|notice|authors|patents", re.IGNORECASE)
_CODE = (".py", ".pyc", ".pyi")
_LIBRARY = re.compile(r"\.dll$|^lib\w.*\.so(\.|$)", re.IGNORECASE)
# Their wheels bring the notices of the libraries in them.
_WITH_OWN_NOTICES = "imagecodecs llvmlite numpy onnxruntime opencv-python-headless pillow"
_SPDX_FIELD = re.compile(r"<<var;[^>]*?original=(.*?);match=.*?>>|<<(?:begin|end)Optional.*?>>")


def write(folder: Path, contents: Iterable[tuple[str, str, str]]) -> None:
    entries = [entry for entry in map(Entry._make, contents) if entry.kind != "SYMLINK"]
    owners = _owners()
    # PyInstaller's own code starts the program.
    names = {owners.get(_spelling(entry.source), "") for entry in entries} | {"pyinstaller"}
    packages = [distribution(name) for name in sorted(names - {"", "divseg"}, key=str.lower)]
    _copy(ROOT / "LICENSE", folder / "divseg" / "LICENSE")
    _copy(_python_licence(), folder / "Python" / "LICENSE.txt")
    for entry in entries:
        if entry.kind == "BINARY" and not entry.is_from_a_wheel:
            _copy_system_notice(Path(entry.source), folder / "system")
    parts = [
        (_HERE / "passing-on.txt").read_text("utf-8"),
        f"Python {sys.version.split()[0]} and its packages\n{'-' * 30}\n",
        *(_package(package, folder) for package in packages),
        f"Native libraries and fonts\n{'-' * 26}\n",
        *_libraries(entries, owners, folder),
    ]
    (folder / "README.txt").write_text("\n".join(parts), "utf-8")


def _owners() -> dict[str, str]:
    """The package that each installed file belongs to."""
    owners: dict[str, str] = {}
    for package in distributions():
        name, root = package.name, _spelling(str(package.locate_file("")))
        owners |= {os.path.normcase(Path(root, file)): name for file in package.files or ()}
    return owners


def _spelling(path: str) -> str:
    return os.path.normcase(os.path.realpath(path))


def _package(package: Distribution, folder: Path) -> str:
    for file in package.files or ():
        is_notice = _NOTICE.search(file.name) or "licenses" in file.parts
        if is_notice and file.suffix not in _CODE:
            inner = file.parts[1:] if file.parts[0].endswith(".dist-info") else file.parts
            _copy(Path(str(package.locate_file(file))), folder.joinpath(package.name, *inner))
    facts = package.metadata
    stated = [*facts.get_all("License-Expression", []), *facts.get_all("License", [])]
    classes = [each for each in facts.get_all("Classifier", []) if each.startswith("License")]
    short = [each for each in stated if "\n" not in each] + [c.split(" :: ")[-1] for c in classes]
    address = f"https://pypi.org/project/{package.name}/{package.version}/"
    licence = short[0] if short else "see its folder"
    return f"{package.name} {package.version}\n    Licence: {licence}\n    Source:  {address}\n"


def _libraries(entries: list[Entry], owners: dict[str, str], folder: Path) -> Iterable[str]:
    known = tomllib.loads((_HERE / "libraries.toml").read_text("utf-8"))
    patterns = {name: re.compile(f"(lib)?({row['files']})", re.I) for name, row in known.items()}
    files = defaultdict(list)
    for entry in entries:
        if entry.kind.startswith("PY"):
            continue
        is_library = _LIBRARY.search(entry.file_name)
        if not (is_library or entry.kind == "EXTENSION" or entry.file_name.endswith(".ttf")):
            continue
        owner = owners.get(_spelling(entry.source), "").lower().replace("_", "-")
        spellings = entry.file_name, entry.name
        if name := next((n for n, p in patterns.items() if any(map(p.match, spellings))), None):
            files[name].append(entry.name)
        elif is_library:
            has_notices = owner in _WITH_OWN_NOTICES.split()
            files[f"With notices in {owner}'s folder" if has_notices else UNKNOWN].append(
                entry.name
            )
    if UNKNOWN in files:
        print(f"Add these to libraries.toml: {', '.join(files[UNKNOWN])}", file=sys.stderr)
    for name in sorted(files, key=lambda name: (name not in known, name.lower())):
        row = known.get(name, {})
        for text in row.get("texts", ()):
            _write_standard_text(text, folder / "texts")
        facts = [
            f"{key.title() + ':':9}{row[key]}" for key in ("licence", "authors", "source") if row
        ]
        yield "\n    ".join([name, *facts, *sorted(files[name])]) + "\n"


def _write_standard_text(name: str, folder: Path) -> None:
    (licence,) = (each for each in spdx.licenses() if each["id"] == name)
    text = _SPDX_FIELD.sub(lambda field: (field[1] or "").strip(), spdx.License(licence).template)
    folder.mkdir(exist_ok=True)
    (folder / f"{name}.txt").write_text(text, "utf-8")


def _python_licence() -> Path:
    folders = Path(sysconfig.get_path("stdlib")), Path(sys.base_prefix)
    return next(file for folder in folders for file in folder.glob("LICENSE*.txt"))


def _copy_system_notice(library: Path, folder: Path) -> None:
    """Debian's own notice for one of its libraries. Elsewhere the standard texts must do."""
    if library.parent.name.endswith("-linux-gnu") and shutil.which("dpkg-query"):
        command = ["dpkg-query", "--search", f"*-linux-gnu/{library.name}"]
        answer = subprocess.run(command, capture_output=True, text=True, check=False).stdout
        package = answer.partition(":")[0]
        if package and (notice := Path("/usr/share/doc", package, "copyright")).is_file():
            _copy(notice, folder / f"{package}.txt")


def _copy(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(source, target)
