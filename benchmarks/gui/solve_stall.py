"""The event loop's longest stall while a solve runs, as a share of the solve."""

import statistics
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
from PIL import Image
from PySide6.QtCore import QEventLoop, Qt, QTimer

from benchmarks.solver.speed import load_grids
from benchmarks.timing import data_parser, machine, print_table
from divseg_engine import Energy, Hamming, load_image, solve_diverse
from divseg_engine.core.resources import asset_path
from divseg_gui.app.application import start_qt
from divseg_gui.app.garbage_collection import GarbageCollector
from tests.gui.driver import User, scratch_folder

M, LAMBDA = 6, 40
_REPEATS = 7
_PHOTO_SIZES = ((600, 400), (4242, 2828))


class Watch(NamedTuple):
    """In seconds."""

    solve: float
    longest_stall: float
    # The loop's last turn, which comes after the solve and takes in its result.
    hand_over: float


def watch(begin: Callable[[], object], has_ended: Callable[[], bool]) -> Watch:
    """Run the event loop under a one-millisecond timer, from `begin` until the work has ended."""
    loop, timer = QEventLoop(), QTimer(interval=1, timerType=Qt.TimerType.PreciseTimer)

    def tick() -> None:
        ticks.append(time.perf_counter())
        if has_ended():
            loop.quit()

    timer.timeout.connect(tick)
    begin()
    ticks = [time.perf_counter()]
    timer.start()
    loop.exec()
    timer.stop()
    *during, last = np.diff(ticks).tolist()
    return Watch(sum(during), max(during, default=0), last)


def watch_solver(user: User, energy: Energy, backend: str) -> Watch:
    workers = user.session.workers
    solve = partial(solve_diverse, energy, M, Hamming(LAMBDA), executor=workers.solver)
    return watch(lambda: workers.start(lambda _: solve(backend=backend)), lambda: workers.idle)


def watch_stroke(user: User, index: int) -> Watch:
    height, width = user.document.shape
    user.press("Esc")
    user.settle()
    stroke = [(0.25 * width, (0.5 + index / 50) * height), (0.6 * width, 0.3 * height)]
    return watch(
        lambda: user.drag(stroke, after_move=user.process_events),
        lambda: not user.features.proposer.busy,
    )


def row(name: str, watches: list[Watch]) -> tuple[str, ...]:
    shares = [each.longest_stall / each.solve for each in watches]
    times = (f"{1000 * statistics.median(each):.1f}" for each in zip(*watches, strict=True))
    return name, *times, f"{statistics.median(shares):.1%}", f"{max(shares):.1%}"


def sample_at(size: tuple[int, int], folder: Path) -> Path:
    path = folder / f"{size[0]}x{size[1]}" / "photo.jpg"
    path.parent.mkdir()
    Image.fromarray(cv2.resize(load_image(asset_path("samples", "coffee.png")), size)).save(path)
    return path


def main() -> None:
    energies = [
        Energy.from_grid(*costs) for costs in load_grids(data_parser(__doc__).parse_args().data)
    ]
    start_qt()
    with scratch_folder() as scratch:
        user = User()
        user.settle()
        GarbageCollector(user.window)
        user.session.settings.update(m=M)
        rows = [
            row(
                f"grid energies, {name}",
                [watch_solver(user, each, name) for each in energies * times],
            )
            for name, times in (("divseg", 3), ("pymaxflow", 1))
        ]
        for size in _PHOTO_SIZES:
            user.open(sample_at(size, scratch))
            watches = [watch_stroke(user, index) for index in range(_REPEATS)]
            rows.append(row(f"a stroke on {size[0]}x{size[1]}", watches))
        user.close()
    header = "", "solve, ms", "longest stall, ms", "hand-over, ms", "stall / solve", "worst"
    print_table(f"Median stalls of the event loop at M={M} ({machine()})", header, rows)


if __name__ == "__main__":
    main()
