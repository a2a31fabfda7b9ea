"""The longest turn of the event loop in each step of a sitting, in a folder of 20,000 photos.

The photos are numbered as frames, and each has three drafts, one of them of a track. So the list,
the review and the timeline all have their most to do.
"""

import argparse
import statistics
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from PIL import Image
from PySide6.QtCore import QPoint, QTimer
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication, QDialog

from benchmarks.gui.solve_stall import watch
from benchmarks.timing import machine, print_table
from divseg_engine.core.resources import asset_path
from divseg_engine.project.labels.photo_labels import LabelObject
from divseg_engine.project.labels.strokes import Stroke, StrokeKind
from divseg_engine.project.project import LabelProject
from divseg_gui.app.application import start_qt
from divseg_gui.app.garbage_collection import GarbageCollector
from divseg_gui.document.photo_list import PhotoFilter
from divseg_gui.features.review.widgets.draft_box import DraftBox
from tests.gui.driver import LEFT, NO_KEYS, User, scratch_folder

FRAME_MS = 1000 / 60
_SHAPE = 400, 600
_DABS = ((290, 150), 60), ((380, 290), 30), ((180, 300), 40)
_LEAST_SECONDS = 0.1  # for what a step paints, and puts off
_RUNNING_SECONDS = 1.5  # of work that would go on for long

Steps = dict[str, Callable[[], object]]


def make_folder(folder: Path, count: int) -> Path:
    """The photos are links to one file, and so are their labels."""
    folder.mkdir()
    first, *others = (f"frame_{number:06}.jpg" for number in range(count))
    with Image.open(asset_path("samples", "coffee.png")) as sample:
        sample.convert("RGB").save(folder / first)
    project = LabelProject.open(folder)
    class_id = project.ensure_classes(["cup"])["cup"]
    masks = (Stroke(StrokeKind.BRUSH, (at,), radius).covers(_SHAPE) for at, radius in _DABS)
    tracked, *drafts = (
        LabelObject(index + 1, class_id, mask, draft=True, source="find", score=0.6 + index / 10)
        for index, mask in enumerate(masks)
    )
    objects = [replace(tracked, source="track", track=1), *drafts]
    project.update(first, lambda labels: labels.with_all(objects))
    for name in others:
        (folder / name).hardlink_to(folder / first)
        project.labels_path(name).hardlink_to(project.labels_path(first))
    return folder


class Sitting:
    """Each step is an input, followed by all that it sets off."""

    def __init__(self, user: User, folder: Path) -> None:
        self._user, self._folder = user, folder
        self._until = 0.0
        user.features.suggester.detector.decline()  # Or Suggest would only ask a question.

    def once(self) -> Steps:
        return {"Open the folder": partial(self._user.session.opener.open, self._folder)}

    def steps(self) -> Steps:
        user, overview = self._user, self._user.session.overview
        photos, drafts = user.window.panels.photos, user.window.findChild(DraftBox)
        assert drafts is not None

        def key(name: str) -> Callable[[], object]:
            return partial(user.command, name)

        def running(name: str) -> None:
            user.command(name)
            self._until = time.perf_counter() + _RUNNING_SECONDS

        def stop_checking() -> None:
            user.features.checker.task.stop()
            self._close_dialog()

        def scroll() -> None:
            bar = photos.list.verticalScrollBar()
            bar.setValue((bar.value() + bar.maximum() // 3) % max(bar.maximum(), 1))

        return {
            "Next photo": key("next_photo"),
            "Scroll the list": scroll,
            "Find by name": partial(photos.search.setText, "1"),
            "Clear the search": photos.search.clear,
            "Filter the list": partial(overview.set_filter, "", PhotoFilter.DRAFTS),
            "Most uncertain first": key("doubtful_first"),
            "Back to names": key("doubtful_first"),
            "Drop the filter": partial(overview.set_filter, "", PhotoFilter.ALL),
            "Click": partial(user.dab, (500, 80)),
            "Pick": key("pick_2"),
            "Accept": key("accept"),
            "Undo": key("undo"),
            "Drop the strokes": key("discard"),
            "Next draft": key("next_draft"),
            "Accept a draft": key("accept"),
            "Reject a draft": key("delete_object"),
            "Raise the score threshold": partial(drafts.slider.setValue, 75),
            "Lower it": partial(drafts.slider.setValue, 0),
            "Done, and next photo": key("done_and_next"),
            "Choose the Regions tool": key("tool_regions"),
            "Stroke a region": partial(user.drag, [(30, 30), (200, 20)]),
            "Show the unlabelled pixels": key("show_gaps"),
            "Hide them": key("show_gaps"),
            "Undo the region": key("undo"),
            "Choose the Object tool": key("tool_object"),
            "Open the sheet": key("show_sheet"),
            "Accept all in view": partial(user.press, "Y"),
            "Close the sheet": self._close_dialog,
            "Suggest": partial(running, "suggest"),
            "Stop suggesting": user.features.suggester.stop,
            "Find the photo that teaches most": partial(running, "teaching_photo"),
            "Stop looking": user.session.activities.stop,
            "Check for mistakes": partial(running, "check_labels"),
            "Stop checking, and close": stop_checking,
            "Click on the timeline": self._click_the_timeline,
            "Most uncertain frame": key("doubtful_frame"),
            "Play": partial(running, "play"),
            "Pause": key("play"),
        }

    def last(self) -> Steps:
        """Return the steps that go through every photo's file."""
        user = self._user
        return {
            "Open the export dialog": partial(user.command, "export_dataset"),
            "Close it": self._close_dialog,
            "Read the folder again": user.session.folder.reload,
            "Raise the score threshold": partial(user.features.review.threshold.set, 75),
            "Reject all below it, in every photo": partial(user.command, "reject_below"),
        }

    def longest(self, step: Callable[[], object]) -> float:
        """The longest gap of a one-millisecond timer, whichever thread is to blame."""
        began, self._until = [], 0.0

        def begin() -> None:
            step()
            began.append(time.perf_counter())

        def has_ended() -> bool:
            now = time.perf_counter()
            is_over = now > self._until if self._until else self._user.settled
            return bool(began) and now > began[0] + _LEAST_SECONDS and is_over

        seen = watch(lambda: QTimer.singleShot(0, begin), has_ended)
        return max(seen.longest_stall, seen.hand_over)

    def _close_dialog(self) -> None:
        dialog = QApplication.activeModalWidget()
        assert isinstance(dialog, QDialog)
        dialog.reject()
        self._user.window.activateWindow()

    def _click_the_timeline(self) -> None:
        window, session = self._user.window, self._user.session
        rows, count = window.timeline.rows, len(session.overview.names)
        place = ((session.overview.place(session.navigator.target) or 0) + count // 4) % count
        spot: QPoint = rows.viewport().mapTo(window, rows.middle_of(place, None)).toPoint()
        QTest.mouseClick(window.windowHandle(), LEFT, NO_KEYS, spot)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--photos", type=int, default=20_000)
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    start_qt()
    with scratch_folder() as scratch:
        user = User(1440, 900)
        GarbageCollector(user.window)
        user.settle()
        sitting = Sitting(user, make_folder(scratch / "photos", arguments.photos))
        longest = {name: [sitting.longest(step)] for name, step in sitting.once().items()}
        for _ in range(arguments.rounds):
            for name, step in sitting.steps().items():
                longest.setdefault(name, []).append(sitting.longest(step))
        for name, step in sitting.last().items():
            longest.setdefault(name, []).append(sitting.longest(step))
        user.close()
    rows = [
        (name, *(f"{1000 * each:.1f}" for each in (statistics.median(times), max(times))))
        for name, times in longest.items()
    ]
    title = f"The longest turn, where a frame is {FRAME_MS:.1f} ms ({machine()})"
    print_table(title, ("step", "median, ms", "worst, ms"), rows)


if __name__ == "__main__":
    main()
