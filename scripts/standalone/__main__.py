"""Build with the packages of this Python. `scripts/build_standalone.py` installs them first."""

import argparse
import os
import platform
import shutil
import subprocess
import sys
import tarfile
from importlib.metadata import version
from pathlib import Path

import PyInstaller.__main__

from scripts.kernels.compiling import compile_kernels
from scripts.standalone import desktop_files
from scripts.standalone.conflicts import conflicts_in
from scripts.standalone.contents import ROOT


def main() -> None:
    parser = argparse.ArgumentParser("python -m scripts.standalone", description=__doc__)
    parser.add_argument("--out", type=Path, default=ROOT / "dist")
    parser.add_argument("--work", type=Path, default=ROOT / "build" / "standalone")
    parser.add_argument("--run-first", type=Path, help="a script to run at each start of the build")
    arguments = parser.parse_args()
    out, work = arguments.out.resolve(), arguments.work.resolve()
    work.mkdir(parents=True, exist_ok=True)

    print("Compiling the kernels.", flush=True)
    compile_kernels(work / "machine-code", portable=True)
    desktop_files.draw_icons(work)
    print("Gathering the program.", flush=True)
    # A conda Python on Windows keeps its libraries here, and PyInstaller looks along the path.
    if (libraries := Path(sys.base_prefix, "Library", "bin")).is_dir():
        os.environ["PATH"] = os.pathsep.join([str(libraries), os.environ.get("PATH", "")])
    options = ["--noconfirm", "--log-level=WARN", f"--distpath={out}", f"--workpath={work}"]
    for_spec = [work, *([arguments.run_first.resolve()] if arguments.run_first else [])]
    spec = Path(__file__).with_name("divseg.spec")
    PyInstaller.__main__.run([*options, str(spec), "--", *map(str, for_spec)])
    folder = out / "divseg"
    if conflicts := conflicts_in(folder):
        shutil.rmtree(folder)
        sys.exit("\n".join(["the build conflicts with the GPL, and was removed:", *conflicts]))
    desktop_files.add_to(folder, work)
    _require_start(folder)
    print("Packing.", flush=True)
    archive = _pack(folder)
    size = sum(file.lstat().st_size for file in folder.rglob("*"))
    print(f"{folder}: {size / 1e6:.0f} MB\n{archive}: {archive.stat().st_size / 1e6:.0f} MB")


def _require_start(folder: Path) -> None:
    """PyInstaller only warns of a library that it did not find."""
    command = [str(folder / "divseg"), "--version"]
    run = subprocess.run(command, input="", capture_output=True, text=True, check=False)
    if run.returncode:
        sys.exit(f"the build does not start:\n{run.stdout}{run.stderr}")


def _pack(folder: Path) -> Path:
    system = f"{platform.system()}-{platform.machine()}".lower()
    stem = folder.with_name(f"divseg-{version('divseg')}-{system}")
    if sys.platform == "win32":
        return Path(shutil.make_archive(str(stem), "zip", folder.parent, folder.name))
    path = Path(f"{stem}.tar.xz")
    with tarfile.open(path, "w:xz", preset=1) as archive:
        archive.add(folder, folder.name, filter=_for_anyone)
    return path


def _for_anyone(entry: tarfile.TarInfo) -> tarfile.TarInfo:
    entry.uid, entry.gid, entry.uname, entry.gname = 0, 0, "", ""
    entry.mode = 0o755 if entry.mode & 0o100 else 0o644
    return entry


if __name__ == "__main__":
    main()
