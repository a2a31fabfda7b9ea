"""How long after Enter an accepted object counts as an example, in the real window.

The last photo of a set is open, and some or all of the others are labelled and done.
"""

import os
import shutil
import statistics
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

from benchmarks.timing import data_parser, machine, print_table
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.project.labels.photo_labels import LabelObject
from divseg_engine.project.project import LabelProject
from divseg_gui.app.application import start_qt
from evaluation.episodes import LABELLED, load_samples
from evaluation.public_sets import photo_paths
from tests.gui.driver import User, scratch_folder

REPEATS = 3


def make_project(folder: Path, data: Path, name: str, labelled: int) -> Path:
    """Returns the last photo, which has one draft."""
    folder.mkdir()
    project = LabelProject.open(folder)
    class_id = project.ensure_classes([name])[name]
    *others, last = zip(photo_paths(data, name), load_samples(data, name), strict=True)
    for path, sample in [*others[:labelled], last]:
        shutil.copyfile(path, folder / path.name)
        masks = enumerate(map(Mask.from_array, sample.masks), 1)
        objects = tuple(LabelObject(number, class_id, mask) for number, mask in masks)
        if path == last[0]:
            project.put_drafts(path.name, "script", objects[:1])
        else:
            project.update(path.name, partial(replace, objects=objects, done=True))
    return folder / last[0].name


def seconds_to_learn(user: User) -> float:
    training = user.features.training
    user.session.selection.select([user.document.labels.drafts[0].id])
    user.settle()
    assert training.trainer
    before, start = training.trainer.stamp, time.perf_counter()
    user.press("Return")
    user.wait_until(lambda: not training.busy)
    seconds = time.perf_counter() - start
    assert training.trainer.stamp != before
    user.press("Ctrl+Z")
    return seconds


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--sets", nargs="+", default=["pedestrians", "nuclei"])
    parser.add_argument("--model", default="full")
    arguments, rows = parser.parse_args(), []
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    with scratch_folder(with_models=True) as scratch:
        start_qt()
        user = User()
        user.session.settings.update(model=arguments.model)
        for name in arguments.sets:
            for count in (LABELLED, len(photo_paths(arguments.data, name)) - 1):
                user.open(make_project(scratch / f"{name}-{count}", arguments.data, name, count))
                seconds = statistics.median(seconds_to_learn(user) for _ in range(REPEATS))
                rows.append((name, count, f"{seconds:.2f}"))
        user.close()
    print_table(f"{arguments.model}. {machine()}", ("Set", "Photos done", "Seconds"), rows)


if __name__ == "__main__":
    main()
