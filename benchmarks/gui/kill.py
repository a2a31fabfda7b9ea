"""Kills the window at random moments of editing, and checks what it leaves on disk.

The window's process reports each state before it is handed to the saver, and each time that the
status line says "Saved". A file must then hold the last state shown as saved, or a later one.
Drafts arrive from outside meanwhile, and are reviewed with the keys and on the sheet.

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
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import psutil
from PIL import Image
from PySide6.QtWidgets import QApplication

from benchmarks.gui.random_review import (
    REVIEW_KEYS,
    answer_question,
    persons_work,
    put_drafts,
    work_the_sheet,
)
from benchmarks.timing import machine, print_table
from divseg_engine.core.errors import InputError
from divseg_engine.core.files.atomic import TEMPORARY_SUFFIX, write_atomic
from divseg_engine.core.files.listing import LABELS_FOLDER
from divseg_engine.project.document import Document
from divseg_engine.project.labels.classes import Classes
from divseg_engine.project.labels.photo_labels import PhotoLabels
from divseg_engine.project.project import LabelProject
from divseg_gui.app.application import start_qt
from divseg_gui.app.garbage_collection import GarbageCollector
from divseg_gui.document.pending_changes import ChangeOf
from tests.gui.driver import LEFT, RIGHT, User

PHOTOS = ("a.png", "b.png", "more/a.png")
SIDE = 96  # pixels
LONGEST_LIFE_SECONDS = 0.4
UNREADABLE, LOST = "Unreadable files", "Photos that lost a gesture shown as saved"
CHECKED = "Times that new edits were shown as saved"
KILLS, CPU = "Kills", "CPU milliseconds of the killed windows"
GESTURES, IN_WRITE = "Edits made", "Kills that left a half-written temporary file"
VERDICTS = "Of those, changes to the verdicts on drafts"

_KEYS = ("Return", "Return", "Ctrl+Z", "Ctrl+Shift+Z", "A", "D", "Ctrl+D", "J", "Del", "F", "2")
_SAVED = None  # the report that the window shows "Saved"

State = tuple[PhotoLabels, list[str]]
News = tuple[str, State] | None


def state_of(labels: PhotoLabels, classes: Classes) -> State:
    """With class names for ids, because a new class gets its id when it is saved."""
    labels = persons_work(labels)
    objects, rejected = (
        tuple(replace(item, class_id=0) for item in items)
        for items in (labels.objects, labels.rejected)
    )
    names = [classes[item.class_id].name for item in (*labels.objects, *labels.rejected)]
    return replace(labels, objects=objects, rejected=rejected), names


def edit_until_killed(folder: Path, seed: int, reports: Connection) -> None:
    os.environ.update(QT_QPA_PLATFORM="offscreen", DIVSEG_HOME=str(folder.parent / "home"))
    if QApplication.instance() is None:
        start_qt()
    rng, user = random.Random(seed), User(900, 600)
    GarbageCollector(user.window)
    saver = user.session.saver
    save, save_changes = saver.save, saver.save_changes

    def report_and_save(document: Document) -> None:
        reports.send((document.name, state_of(document.labels, document.project.classes)))
        save(document)

    def report_and_save_verdicts(
        project: LabelProject, names: list[str], change_of: ChangeOf
    ) -> None:
        for name in names:
            changed = change_of(name)(project.load(name).labels)
            reports.send((name, state_of(changed, project.classes)))
        save_changes(project, names, change_of)

    saver.save = report_and_save  # type: ignore[method-assign]
    saver.save_changes = report_and_save_verdicts  # type: ignore[method-assign]
    put_drafts(folder, rng)
    user.open(folder)
    while True:
        if user.window.panels.save_state.word.text() == "Saved":
            reports.send(_SAVED)
        _gesture(user, rng)
        answer_question(user, rng)
        for _ in range(rng.randrange(4)):
            time.sleep(0.001)
            user.process_events()


def _gesture(user: User, rng: random.Random) -> None:
    chance = rng.random()
    if chance < 0.3:
        user.press(rng.choice("QBB"))
        points = [(rng.uniform(0, SIDE), rng.uniform(0, SIDE)) for _ in range(rng.randint(1, 2))]
        user.drag(points, rng.choice((LEFT, LEFT, RIGHT)))
    elif chance < 0.35:
        user.window.panels.class_panel.edits.add(f"class {rng.randrange(1000)}")
    elif chance < 0.42:
        put_drafts(user.document.project.folder, rng)
    elif chance < 0.47:
        work_the_sheet(user, rng, presses=3)
    elif chance < 0.7:
        user.press(rng.choice((*REVIEW_KEYS, "Shift+F", "Ctrl+G")))
    else:
        user.press(rng.choice(_KEYS))


def run(root: Path, kills: int, seed: int = 0, least_edits: int = 0) -> Counter[str]:
    """Each life goes on with the project that the last one left, and so does a later run."""
    folder, tally = root / "photos", root / "counts.json"
    counts: Counter[str] = Counter(json.loads(tally.read_bytes()) if tally.exists() else {})
    if not counts:
        _write_photos(folder)
    while counts[KILLS] < kills and not counts[UNREADABLE]:
        try:
            counts += _kill_once(folder, random.Random(f"{seed} {counts[KILLS]}"), least_edits)
        except InputError as error:
            print(error, file=sys.stderr)
            counts[UNREADABLE] += 1
        counts[KILLS] += 1
        write_atomic(tally, json.dumps(counts))
    return counts


def _write_photos(folder: Path) -> None:
    for number, name in enumerate(PHOTOS):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        noise = np.random.default_rng(number).integers(0, 256, (6, 6, 3), np.uint8)
        Image.fromarray(noise).resize((SIDE, SIDE)).save(folder / name)


def _kill_once(folder: Path, rng: random.Random, least_edits: int) -> Counter[str]:
    allowed = {name: [state] for name, state in _read(folder).items()}
    left_before = set(folder.rglob(f"*{TEMPORARY_SUFFIX}"))
    reports, cpu_seconds = _one_life(folder, rng, least_edits)
    counts = Counter({CPU: round(1000 * cpu_seconds)})
    for report in reports:
        if report is _SAVED:
            allowed = {name: states[-1:] for name, states in allowed.items()}
        else:
            counts[GESTURES] += 1
            counts[VERDICTS] += _verdicts(report[1]) != _verdicts(allowed[report[0]][-1])
            allowed[report[0]].append(report[1])
    counts[CHECKED] = sum(a is not _SAVED and b is _SAVED for a, b in pairwise(reports))
    counts[IN_WRITE] = int(not left_before.issuperset(folder.rglob(f"*{TEMPORARY_SUFFIX}")))
    found = _read(folder)
    counts[LOST] = sum(found[name] not in allowed[name] for name in PHOTOS)
    return counts


def _verdicts(state: State) -> tuple[int, int]:
    labels, _ = state
    return sum(bool(item.source) for item in labels.accepted), len(labels.rejected)


def _one_life(folder: Path, rng: random.Random, least_edits: int) -> tuple[list[News], float]:
    """What the window reported, and the CPU seconds that it took."""
    context: Any = multiprocessing.get_context("spawn")
    if sys.platform == "linux":  # A fork server spares each life the imports and the kernels.
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(["benchmarks.gui.kill_template"])
    inbox, outbox = context.Pipe(duplex=False)
    process = context.Process(target=edit_until_killed, args=(folder, rng.getrandbits(32), outbox))
    process.start()
    outbox.close()
    with inbox:
        try:
            reports = [inbox.recv()]
            while len(reports) - reports.count(_SAVED) < least_edits:
                reports.append(inbox.recv())
            deadline = time.monotonic() + rng.uniform(0, LONGEST_LIFE_SECONDS)
            while (left := deadline - time.monotonic()) > 0 and inbox.poll(left):
                reports.append(inbox.recv())
            cpu_seconds = sum(psutil.Process(process.pid).cpu_times()[:2])
        finally:
            process.kill()
            process.join()
        with suppress(EOFError, OSError):  # the last report may be cut off
            while True:
                reports.append(inbox.recv())
    return reports, cpu_seconds


def _read(folder: Path) -> dict[str, State]:
    # As the person whose window was killed, since an unfinished object is that person's own.
    with patch.dict(os.environ, DIVSEG_HOME=str(folder.parent / "home")):
        project = LabelProject.open(folder, folder / LABELS_FOLDER)
    labels = {name: project.read(name) or project.load(name).labels for name in PHOTOS}
    return {name: state_of(each, project.classes) for name, each in labels.items()}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--edits", type=int, default=6, help="that each life makes at least")
    parser.add_argument("--work", type=Path, help="keeps the project and the counts so far")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as root:
        counts = run(arguments.work or Path(root), arguments.kills, arguments.seed, arguments.edits)
    rows = [
        (name, counts[name]) for name in (GESTURES, VERDICTS, CHECKED, IN_WRITE, UNREADABLE, LOST)
    ]
    each = counts[CPU] / 1000 / max(counts[KILLS], 1)
    title = f"{counts[KILLS]:,} kills, at {each:.2f} CPU seconds a life. {machine()}"
    print_table(title, ("", "Count"), rows)
    return int(counts[UNREADABLE] + counts[LOST] > 0)


if __name__ == "__main__":
    raise SystemExit(main())
