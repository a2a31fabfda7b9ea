"""Kills `divseg import` and `divseg export` at random moments, and checks what they leave.

After a killed import, the labels must be all as before or all as after a whole import. After a
killed export, the folder must hold the old dataset or the new, whole. Either command must then
succeed when it is run again.

Most of a small run is Python's start, so each kill is timed from the command's first write.
"""

import argparse
import hashlib
import os
import random
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from contextlib import redirect_stdout
from dataclasses import dataclass
from io import StringIO
from pathlib import Path

import numpy as np
from PIL import Image

from benchmarks.timing import machine, print_table
from divseg_engine import InputError, Project
from divseg_engine.cli.main import main as divseg

SIDE = 96  # pixels
KILLS, ENDED = "Kills", "Runs that ended before their kill"
OLD, NEW = "Kills that left the old state", "Kills that left the new state"
MIXED, STUCK = "Kills that left anything else", "Kills after which a second run went wrong"

_WORK_FOLDERS = ".divseg-partial-*"


@dataclass(frozen=True)
class Trial:
    command: list[str]
    # The folder that the command changes, and what is compared of it.
    place: Path
    state: Callable[[], object]


def run(root: Path, kills: int, seed: int = 0, photos: int = 40) -> dict[str, Counter[str]]:
    folder, out, rng = root / "project" / "photos", root / "sets" / "out", random.Random(seed)
    _write_photos(folder, root / "first", root / "second", photos)
    export = ["export", str(folder), "--format", "png", "--out", str(out)]
    out.parent.mkdir()
    _run_here(["import", str(folder), "--from", str(root / "first"), "--class", "cat"])
    _run_here(export)
    command = ["import", str(folder), "--from", str(root / "second"), "--class", "dog"]
    return {
        "import": _kill_often(Trial(command, folder.parent, lambda: _labels(folder)), kills, rng),
        "export": _kill_often(Trial(export, out.parent, lambda: _files(out)), kills, rng),
    }


def _write_photos(folder: Path, first: Path, second: Path, count: int) -> None:
    """Write the photos, and two folders with a mask for each. The masks do not overlap."""
    for place in (folder, first, second):
        place.mkdir(parents=True)
    for number in range(count):
        noise = np.random.default_rng(number).integers(0, 256, (6, 6, 3), np.uint8)
        Image.fromarray(noise).resize((SIDE, SIDE)).save(folder / f"photo-{number}.jpg")
        for place, left in ((first, 4), (second, SIDE // 2)):
            mask = np.zeros((SIDE, SIDE), np.uint8)
            top = number * 17 % (SIDE // 2)
            mask[top : top + 30, left : left + 30] = 255
            Image.fromarray(mask).save(place / f"photo-{number}.png")


def _kill_often(trial: Trial, kills: int, rng: random.Random) -> Counter[str]:
    """Each kill starts from the same files. At the end, the command has run to its end."""
    start, old = trial.place.with_name(f"{trial.place.name}-before"), trial.state()
    shutil.copytree(trial.place, start)
    seconds = _run_for(trial, None)
    new = trial.state()
    if seconds is None or new == old:
        raise RuntimeError(f"divseg {trial.command[0]} changed nothing")
    counts: Counter[str] = Counter()
    while counts[KILLS] < kills:
        shutil.rmtree(trial.place)
        shutil.copytree(start, trial.place)
        if (taken := _run_for(trial, rng.uniform(0, seconds))) is not None:
            counts[ENDED] += 1
            seconds = taken
            continue
        found = trial.state()
        counts.update([KILLS, OLD if found == old else NEW if found == new else MIXED])
        counts[STUCK] += _run_here(trial.command) != 0 or trial.state() != new
    return counts


def _run_for(trial: Trial, seconds: float | None) -> float | None:
    """Kill the command that long after its first write. If it ends first, return its time."""
    command = [sys.executable, "-m", "divseg_engine.cli", *trial.command]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None and not _is_writing(trial.place):
            time.sleep(0.002)
        start = time.monotonic()
        try:
            if process.wait(seconds):
                raise RuntimeError(f"divseg {trial.command[0]} failed")
        except subprocess.TimeoutExpired:
            process.kill()
            return None
    return time.monotonic() - start


def _is_writing(place: Path) -> bool:
    homes = place, place / "out", place / "photos" / "divseg-labels"
    return any(any(home.glob(_WORK_FOLDERS)) for home in homes)


def _run_here(command: list[str]) -> int:
    with redirect_stdout(StringIO()):
        return divseg(command)


def _labels(folder: Path) -> object:
    try:
        project = Project.open(folder)
        objects = {name: project.objects(name, drafts=True) for name in project.photos()}
        return project.classes(), objects
    except InputError as error:
        return str(error)


def _files(folder: Path) -> object:
    work = list(folder.glob(_WORK_FOLDERS))
    files = (x for x in folder.rglob("*") if x.is_file() and not any(map(x.is_relative_to, work)))
    return {file: hashlib.sha256(file.read_bytes()).digest() for file in files}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100, help="of each command")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--photos", type=int, default=40)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as root:
        os.environ["DIVSEG_HOME"] = str(Path(root, "home"))
        counts = run(Path(root), arguments.kills, arguments.seed, arguments.photos)
    names = KILLS, OLD, NEW, MIXED, STUCK, ENDED
    rows = [(name, *(each[name] for each in counts.values())) for name in names]
    print_table(f"Kills during import and export. {machine()}", ("", *counts), rows)
    return int(any(each[MIXED] + each[STUCK] for each in counts.values()))


if __name__ == "__main__":
    raise SystemExit(main())
