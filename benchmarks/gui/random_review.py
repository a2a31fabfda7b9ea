"""The random gestures of a review, for the random user and for the window that is killed."""

import random
from dataclasses import replace
from pathlib import Path

from PySide6.QtWidgets import QApplication, QMessageBox

from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.project.labels.job_notes import NO_JOB_NOTES
from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels
from divseg_engine.project.project import LabelProject
from tests.gui.driver import User

OTHER_PROGRAM = "script"
REVIEW_KEYS = ("Down", "Down", "Up", "Return", "Return", "Del", "Y", "Shift+Y", "Shift+D")
_SHEET_KEYS = ("Right", "Right", "Shift+Right", "Ctrl+A", "Return", "Del", "Y", "Ctrl+Z", "T")


def put_drafts(folder: Path, rng: random.Random) -> None:
    """A few boxes on one photo, as another program would put them."""
    project = LabelProject.open(folder)
    name = rng.choice(project.photos())
    height, width = shape = project.photo(name).header().shape
    class_id = project.ensure_classes(["drafted"])["drafted"]
    corners = [(rng.randrange(width - 8), rng.randrange(height - 8)) for _ in range(3)]
    boxes = [(x, y, x + width // 6, y + height // 6) for x, y in corners]
    drafts = [LabelObject(0, class_id, Mask.from_box(b, shape), score=rng.random()) for b in boxes]
    project.put_drafts(name, OTHER_PROGRAM, drafts)


def in_order(labels: PhotoLabels) -> PhotoLabels:
    """Drafts that came from outside may stand elsewhere in the file than in the window."""
    return replace(labels, objects=tuple(sorted(labels.objects, key=lambda item: item.id)))


def persons_work(labels: PhotoLabels) -> PhotoLabels:
    """Without what background work writes to the file before the window shows it."""
    drafts = (item for item in labels.drafts if item.source in (OTHER_PROGRAM, "suggest"))
    labels = labels.without({item.id for item in drafts if labels.is_untouched(item)})
    return replace(in_order(labels), job_notes=NO_JOB_NOTES)


def answer_question(user: User, rng: random.Random) -> None:
    """Take any way out of a question, if one is open."""
    if isinstance(box := QApplication.activeModalWidget(), QMessageBox):
        rng.choice(box.buttons()).click()
        user.activate()


def work_the_sheet(user: User, rng: random.Random, presses: int) -> None:
    user.wait_until(lambda: not user.session.queue.has_backlog)
    answer_question(user, rng)
    user.press("Ctrl+R")
    if sheet := QApplication.activeModalWidget():
        user.wait_until(sheet.isActiveWindow)
        for key in rng.choices(_SHEET_KEYS, k=presses):
            user.wait_until(
                lambda: user.session.saver.all_saved and not user.features.sheet.is_reading
            )
            user.press(key)
        user.press(rng.choice(("Esc", "F")))
        if sheet := QApplication.activeModalWidget():
            sheet.close()
        user.activate()
