"""Kills the window at random moments of tracking, and checks that the disk has all that it showed.

The window's process tracks two objects that cross. It reports each mark on the timeline and each
mask on the canvas, as it shows them. The next life goes on with the clip, and a finished clip is
replaced by a new one.

With `--work FOLDER`, a run that is stopped goes on from there, until `--kills` are done in all.
"""

import argparse
import json
import multiprocessing
import os
import random
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np
from PIL import Image
from PySide6.QtWidgets import QApplication

from benchmarks.quality.tracking.composed import Cutout, MovingObject, compose
from benchmarks.timing import machine, print_table
from divseg_engine.core.errors import InputError
from divseg_engine.core.files.atomic import write_atomic
from divseg_engine.imaging.clips import clips_of
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.project.labels.photo_labels import LabelObject
from divseg_engine.project.project import LabelProject
from divseg_engine.project.tracks.table import TrackTable
from divseg_engine.project.tracks.writing import read_table
from divseg_gui.app.application import start_qt
from tests.gui.driver import User

FRAMES, SHAPE = 30, (96, 160)
# A life lasts for up to so many new frames, and then up to so many seconds more.
MOST_FRAMES, MOST_SECONDS = 6, 0.2
KILLS, CLIPS = "Kills", "Clips tracked to their end"
IN_TRACKING = "Kills that left frames to track"
STATES, MASKS = "Timeline marks shown", "Masks shown on the canvas"
LOST, UNREADABLE = "Marks and masks that were lost or changed", "Unreadable files"


class Shown(NamedTuple):
    frame: int
    track: int
    # On the timeline, the state and the doubt. On the canvas, the mask.
    what: tuple[int, float] | Mask


def track_until_killed(folder: Path, reports: Connection) -> None:
    os.environ.update(QT_QPA_PLATFORM="offscreen", DIVSEG_HOME=str(folder.parent / "home"))
    if QApplication.instance() is None:
        start_qt()
    user = User(900, 600)
    user.open(folder)
    open_clip = user.features.tracks.open_clip
    assert open_clip.table is not None
    told = set(_marks(open_clip.table))
    user.press("Ctrl+T")
    while True:
        user.process_events()
        shown = set(_marks(open_clip.table))
        in_view = user.features.tracks.player.preview or user.document
        index = open_clip.table.clip.index_of[in_view.name]
        shown |= {Shown(index, each.track, each.mask) for each in in_view.objects if each.track}
        if news := shown - told:
            reports.send(news)
            told |= news
        time.sleep(0.002)


def _marks(table: TrackTable) -> Iterator[Shown]:
    for row in map(table.row, (1, 2)):
        for index in np.flatnonzero(row.states).tolist():
            yield Shown(
                index, row.track, (int(row.states[index]), float(row.review_priorities[index]))
            )


def run(root: Path, kills: int, seed: int = 0) -> Counter[str]:
    tally = root / "counts.json"
    counts: Counter[str] = Counter(json.loads(tally.read_bytes()) if tally.exists() else {})
    while counts[KILLS] < kills and not counts[UNREADABLE]:
        folder = root / f"clip-{counts[CLIPS]}"
        if not folder.exists():
            _write_clip(folder, counts[CLIPS])
        try:
            counts += _kill_once(folder, random.Random(f"{seed} {counts[KILLS]}"))
        except InputError as error:
            print(error, file=sys.stderr)
            counts[UNREADABLE] += 1
        counts[KILLS] += 1
        write_atomic(tally, json.dumps(counts))
    return counts


def _write_clip(folder: Path, seed: int) -> None:
    rng = np.random.default_rng(seed)

    def mottled(colour: tuple[int, int, int]) -> np.ndarray:
        return cv2.resize(rng.normal(colour, 15, (8, 8, 3)).clip(0, 255).astype(np.uint8), (64, 64))

    disc = np.hypot(*np.mgrid[-32:32, -32:32]) < 30
    actors = [
        MovingObject(Cutout(mottled((220, 60, 50)), disc), [(0.15, 0.4), (0.85, 0.45)], 0.35),
        MovingObject(Cutout(mottled((60, 80, 220)), disc), [(0.85, 0.6), (0.15, 0.55)], 0.35),
    ]
    frames, numbers = compose(mottled((70, 120, 70)), actors, FRAMES, SHAPE)
    folder.mkdir(parents=True)
    for index, frame in enumerate(frames):
        Image.fromarray(frame).save(folder / f"{index:05}.png")
    project = LabelProject.open(folder)
    class_id = project.ensure_classes(["disc"])["disc"]
    discs = [LabelObject(n, class_id, Mask.from_array(numbers[0] == n)) for n in (1, 2)]
    project.update("00000.png", lambda labels: labels.with_all(discs))


def _kill_once(folder: Path, rng: random.Random) -> Counter[str]:
    before, _ = stored(folder)
    shown = _one_life(folder, rng)
    after, is_finished = stored(folder)
    masks = sum(isinstance(each.what, Mask) for each in shown)
    counts = Counter({MASKS: masks, STATES: len(shown) - masks})
    # Going on must not undo what earlier lives did, either.
    counts[LOST] = len((before | shown) - after)
    counts[CLIPS if is_finished else IN_TRACKING] = 1
    return counts


def stored(folder: Path) -> tuple[set[Shown], bool]:
    """All that a new window would show, and whether tracking has been on every frame."""
    project = LabelProject.open(folder)
    (clip,) = clips_of(folder, project.photos())
    table = read_table(project, clip)
    found = set(_marks(table))
    for index, name in enumerate(clip.names):
        objects = labels.objects if (labels := project.read(name)) else ()
        found |= {Shown(index, each.track, each.mask) for each in objects if each.track}
    return found, all(table.row(track).states.all() for track in (1, 2))


def _one_life(folder: Path, rng: random.Random) -> set[Shown]:
    context: Any = multiprocessing.get_context("spawn")
    if sys.platform == "linux":
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(["benchmarks.gui.kill_template"])
    inbox, outbox = context.Pipe(duplex=False)
    process = context.Process(target=track_until_killed, args=(folder, outbox))
    process.start()
    outbox.close()
    shown: set[Shown] = set()
    with inbox:
        try:
            wanted, indices = rng.randint(1, MOST_FRAMES), set[int]()
            while len(indices) < wanted and FRAMES - 1 not in indices:
                shown |= inbox.recv()
                indices = {x.frame for x in shown if x.frame and isinstance(x.what, tuple)}
            deadline = time.monotonic() + rng.uniform(0, MOST_SECONDS)
            while (left := deadline - time.monotonic()) > 0 and inbox.poll(left):
                shown |= inbox.recv()
        finally:
            process.kill()
            process.join()
        with suppress(EOFError, OSError):  # the last report may be cut off
            while True:
                shown |= inbox.recv()
    return shown


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--work", type=Path, help="keeps the clips and the counts so far")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as root:
        counts = run(arguments.work or Path(root), arguments.kills, arguments.seed)
    rows = [(name, counts[name]) for name in (IN_TRACKING, CLIPS, STATES, MASKS, UNREADABLE, LOST)]
    print_table(f"{counts[KILLS]:,} kills. {machine()}", ("", "Count"), rows)
    return int(counts[UNREADABLE] + counts[LOST] > 0)


if __name__ == "__main__":
    raise SystemExit(main())
