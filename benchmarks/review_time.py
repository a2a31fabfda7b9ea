"""How long each step of a review holds the GUI thread, among 20 and among 20,000 drafted photos.

A figure is that thread's CPU time for the key itself, or for the longest turn of the event loop
until all has settled, whichever is more. It is the median over the repeats.
"""

import argparse
import os
import random
import statistics
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from PySide6.QtWidgets import QApplication

from benchmarks.folder import FEW, MANY, make_folder
from benchmarks.timing import machine, print_table
from benchmarks.user import User, scratch_folder
from divseg_engine.dataset.labels.photo_labels import LabelObject
from divseg_engine.dataset.project.project import Project
from divseg_engine.masks.mask import Mask
from divseg_gui.application import start_qt
from divseg_gui.shell.collector import Collector
from divseg_gui.state.workbench.listing import PhotoFilter

SIZE = (600, 400)
DRAFTS_A_PHOTO = 100
# So many photos have label files of their own, and the others links to those.
_KINDS = 20

Step = tuple[str, Callable[[], object]]


def drafted_folder(folder: Path, count: int) -> Path:
    project, rng = Project.open(make_folder(folder, count, SIZE, labelled=False)), random.Random(0)
    names, class_id = project.photos(), project.ensure_classes(["cell"])["cell"]
    for number, name in enumerate(names):
        if number >= _KINDS:
            project.labels_path(name).hardlink_to(project.labels_path(names[rng.randrange(10, 20)]))
            continue
        # The later photos have fewer, or making and reading the folder would take minutes.
        cells = range(DRAFTS_A_PHOTO if number < 10 else 3)
        boxes = [
            (60 * (n % 10), 40 * (n // 10), 60 * (n % 10) + 44, 40 * (n // 10) + 30) for n in cells
        ]
        masks = (Mask.from_box(box, SIZE[::-1]) for box in boxes)
        project.put_drafts(
            name, "suggest", [LabelObject(0, class_id, m, score=rng.random()) for m in masks]
        )
    return folder


def steps(user: User) -> Iterator[Step]:
    def key(title: str, name: str) -> Step:
        return title, partial(user.press, name)

    overview = user.workbench.overview
    yield key("Next draft", "Down")
    yield key("Accept a draft", "Return")
    yield key("Reject a draft", "Del")
    yield key("Undo", "Ctrl+Z")
    yield key("Accept the rest, and go on", "Shift+D")
    yield "Filter by drafts", partial(overview.set_filter, "", PhotoFilter.DRAFTS)
    yield "Filter off", partial(overview.set_filter, "", PhotoFilter.ALL)
    yield "Sort by doubt", partial(user.command, "doubtful_first")
    yield "Drafts arrive in the sorted list", partial(_draft_last_photo, user)
    yield "Sort by name", partial(user.command, "doubtful_first")
    yield key("Open the sheet", "Ctrl+R")
    if sheet := QApplication.activeModalWidget():
        user.wait_until(sheet.isActiveWindow)
    yield key("Accept the sheet's view", "Y")
    yield key("Take that back", "Ctrl+Z")
    user.press("Esc")
    user.activate()


def _draft_last_photo(user: User) -> None:
    project, name = user.document.project, user.workbench.overview.names[-1]
    draft = LabelObject(0, 1, Mask.from_box((9, 300, 99, 399), SIZE[::-1]), score=random.random())
    user.session.workers.start(
        lambda _: project.put_drafts(name, "script", [draft]),
        lambda _: user.workbench.drafts_arrived(name),
    )


def longest_hold(user: User, step: Callable[[], object]) -> float:
    def cpu(work: Callable[[], object]) -> float:
        start = time.thread_time()
        work()
        return time.thread_time() - start

    holds = [cpu(step), cpu(user.breathe)]
    while not user.settled:
        time.sleep(0.002)
        holds.append(cpu(user.breathe))
    return max(holds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3, help="at most 9")
    arguments = parser.parse_args()
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    holds: dict[str, dict[int, list[float]]] = defaultdict(lambda: defaultdict(list))
    with scratch_folder() as scratch:
        start_qt()
        user = User()
        user.settle()
        Collector(user.window)
        for count in (FEW, MANY):
            user.open(drafted_folder(scratch / str(count), count))
            for _ in range(arguments.repeats):
                for title, step in steps(user):
                    holds[title][count].append(longest_hold(user, step))
        user.close()
    rows = [
        (title, *(f"{1000 * statistics.median(times):.1f} ms" for times in by_count.values()))
        for title, by_count in holds.items()
    ]
    title = f"The longest hold, with {DRAFTS_A_PHOTO} drafts in the open photo. {machine()}"
    print_table(title, ("Step", f"{FEW} photos", f"{MANY:,} photos"), rows)


if __name__ == "__main__":
    main()
