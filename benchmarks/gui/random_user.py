"""A seeded random user works the real window, and after every action the window is checked."""

import argparse
import gc
import random
import shutil
import sys
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np
import psutil
from PySide6.QtWidgets import QApplication

from benchmarks.gui.random_review import (
    REVIEW_KEYS,
    answer_question,
    in_order,
    persons_work,
    put_drafts,
    work_the_sheet,
)
from benchmarks.timing import machine, print_table
from divseg_engine.core.resources import asset_path
from divseg_engine.core.tasks import CancelToken
from divseg_engine.project.labels.photo_labels import PhotoLabels
from divseg_engine.project.project import LabelProject
from divseg_gui.app.application import start_qt
from divseg_gui.core.tools import Point
from divseg_gui.features.segment.request import solve
from tests.gui.driver import LEFT, RIGHT, User, scratch_folder

# Each group of keys, with how often one of them is pressed.
_KEYS = {
    "pick": (12, "1 2 3 4 5 9 Left Right Shift+Left Shift+Right"),
    "undo": (10, "Ctrl+Z Ctrl+Z Ctrl+Shift+Z"),
    "accept": (7, "Return"),
    "drop": (4, "Esc Del"),
    "change photo": (6, "A D N"),
    "change M": (4, ", ."),
    "tool": (8, "Q Q Q Q W C B E P U S X Shift+X [ ]"),
    "object": (6, "J J F M H K Ctrl+D"),
    "shape": (4, "Shift+Up Shift+Down Shift+H Shift+M Shift+K Alt+1 Alt+2"),
    "review": (10, " ".join(REVIEW_KEYS)),
    "find more, suggest": (2, "Shift+F Shift+F Ctrl+G"),
    "view": (4, "R V O Z Ctrl+F Shift+L Shift+O"),
}


class RandomUser:
    def __init__(self, folder: Path, seed: int) -> None:
        self._folder, self._random = folder, random.Random(seed)
        self.done: Counter[str] = Counter()
        self._errors: list[BaseException] = []
        self._actions: dict[str, tuple[float, Callable[[], object]]] = {
            "draw": (20, self._draw),
            "click": (8, lambda: self.user.dab(self._point())),
            "zoom": (2, lambda: self.user.wheel(self._point(), self._random.randint(-2, 2))),
            "switch model": (3, self._switch_model),
            "drafts from outside": (3, lambda: put_drafts(folder, self._random)),
            "sheet": (1.5, lambda: work_the_sheet(self.user, self._random, presses=5)),
            "close mid-solve": (0.7, self.close_mid_solve),
            "wait and compare": (6, self._compare),
            **{name: (share, self._presser(keys)) for name, (share, keys) in _KEYS.items()},
        }
        self._start()

    def act(self, count: int) -> None:
        """Raises `AssertionError`, or whatever the window raised."""
        usual_hook, sys.excepthook = sys.excepthook, lambda _, error, __: self._errors.append(error)
        try:
            shares = [share for share, _ in self._actions.values()]
            for name in self._random.choices(list(self._actions), shares, k=count):
                self._actions[name][1]()
                self.done[name] += 1
                self.user.process_events()
                answer_question(self.user, self._random)
                self._check_shown()
            self._compare()
        finally:
            sys.excepthook = usual_hook
            if self._errors:
                raise self._errors[0]

    def _start(self) -> None:
        self.user = User()
        self.user.session.workers.failed.connect(self._errors.append)
        self.user.open(self._folder)

    def _point(self) -> Point:
        size, draw = self.user.canvas.size(), self._random.uniform
        view = self.user.canvas.view
        return view.to_photo(
            *(draw(0.1, 0.9) * n * view.ratio for n in (size.width(), size.height()))
        )

    def _presser(self, keys: str) -> Callable[[], object]:
        return lambda: self.user.press(self._random.choice(keys.split()))

    def _draw(self) -> None:
        start, towards = np.array(self._point()), np.array(self._point())
        end = start + 0.3 * (towards - start)
        self.user.drag([tuple(start), tuple(end)], self._random.choice([LEFT, LEFT, RIGHT]))
        if menu := QApplication.activePopupWidget():
            menu.close()

    def _switch_model(self) -> None:
        model = self._random.choice(["auto", "basic", "superpixel"])
        measure = self._random.choice(["hamming", "power", "linear"])
        switches = {
            name: self._random.random() < 0.5 for name in ("doubtful_first", "use_examples")
        }
        self.user.session.settings.update(model=model, measure=measure, **switches)

    def close_mid_solve(self) -> None:
        self.user.wait_until(lambda: not self.user.session.queue.has_backlog)
        answer_question(self.user, self._random)
        self.user.press("Q")
        self._draw()
        self.user.window.close()
        self.user.wait_until(self.user.window.isHidden)
        document = self.user.document
        self.user.close()
        self._check_disk(document.name, document.labels, persons_work)
        self._start()

    def _check_shown(self) -> None:
        """The proposals in view were asked for with this photo and these strokes."""
        proposer, document = self.user.features.proposer, self.user.document
        assert not self._errors and not proposer.problem, proposer.problem
        if self.user.features.picker.masks:
            assert (
                proposer.request and proposer.request.prepared is self.user.session.photo.prepared
            )
            draft, prompt = self.user.session.selection.current_draft, proposer.request.prompt
            assert prompt and prompt.previous == draft.mask if draft else prompt == document.prompt
            assert len(self.user.features.picker.masks) <= self.user.session.settings.values.m
        assert all(mask.shape == document.shape for mask, _ in self.user.canvas.scene.proposals)

    def _compare(self) -> None:
        """The proposals equal those of a fresh solve, and the disk equals the screen."""
        self.user.settle()
        answer_question(self.user, self._random)
        self.user.command("reload")
        self.user.settle()
        session, features, document = self.user.session, self.user.features, self.user.document
        request, answer = features.proposer.request, features.proposer.answer
        assert not document.unfinished.waiting
        if request and answer:
            fresh, _ = solve(request, answer.model, session.workers.solver, CancelToken())
            expected = tuple(map(document.obey, fresh.masks.read_all()))
            assert features.picker.masks == tuple(filter(None, expected))
        self._check_disk(document.name, document.labels, in_order)
        project, overview = LabelProject.open(self._folder), session.overview
        on_disk = [labels for name in project.photos() if (labels := project.read(name))]
        assert overview.draft_count == sum(len(labels.drafts) for labels in on_disk)
        assert not (
            features.review.is_moving or features.training.busy or session.activities.latest
        )

    def _check_disk(
        self, name: str, shown: PhotoLabels, part: Callable[[PhotoLabels], PhotoLabels]
    ) -> None:
        stored = LabelProject.open(self._folder).read(name) or shown.blank
        assert part(stored) == part(shown)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--actions", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    with scratch_folder() as scratch:
        folder = Path(shutil.copytree(asset_path("samples"), scratch / "photos"))
        start_qt()
        roamer, process, rows = RandomUser(folder, arguments.seed), psutil.Process(), []
        for _ in range(10):
            roamer.act(arguments.actions // 10)
            gc.collect()
            megabytes = process.memory_info().rss >> 20
            rows.append((roamer.done.total(), megabytes, process.num_threads()))
        roamer.user.close()
    print_table(f"No error and no stale result ({machine()})", ("actions", "MB", "threads"), rows)
    print_table("The actions", ("action", "count"), roamer.done.most_common())


if __name__ == "__main__":
    main()
