"""Whether the preview under the pointer delays a click, and how soon it shows."""

import argparse
import itertools
import statistics
import time
from collections import defaultdict

import numpy as np
from PySide6.QtTest import QTest

from benchmarks.gui.solve_stall import sample_at
from benchmarks.timing import machine, print_table, seconds
from divseg_gui.app.application import start_qt
from divseg_gui.app.garbage_collection import GarbageCollector
from divseg_gui.core.tools import Point
from tests.gui.driver import LEFT, NO_KEYS, User, scratch_folder

SIZES = {"0.24 MP": (600, 400), "12 MP": (4242, 2828)}
_SPOTS = (0.48, 0.37), (0.3, 0.75), (0.6, 0.7), (0.38, 0.55)  # of the sample's sides
_HOLDS = 0.0, 0.08  # seconds from the press to the release: none, and about a finger's


def pass_time(user: User, duration: float) -> None:
    end = time.perf_counter() + duration
    user.wait_until(lambda: time.perf_counter() >= end)


def click(user: User, point: Point, hold: float) -> float:
    """The seconds from the release to the proposals."""
    place = user.window.windowHandle(), LEFT, NO_KEYS, user.position(point)
    QTest.mousePress(*place)
    pass_time(user, hold)
    start = time.perf_counter()
    QTest.mouseRelease(*place)
    user.wait_until(lambda: user.features.proposer.answer)
    return time.perf_counter() - start


def afresh(user: User, *, previews: bool) -> None:
    user.hover(user.window.status)
    user.press("Esc")
    user.session.settings.update(preview_click=previews)
    user.settle()


def one_round(user: User, point: Point, elsewhere: Point, phase: float) -> dict[str, float]:
    """`phase` is the share of its solve that a preview has behind it at the press."""
    afresh(user, previews=True)
    user.move(point)
    shows = seconds(lambda: user.wait_until(lambda: user.features.previewer.shown))
    times = {"shows": shows, "shown": click(user, point, 0)}
    for hold, previews in itertools.product(_HOLDS, (False, True)):
        # A screen pixel further each time, since a prompt that is repeated is answered sooner.
        point, elsewhere = ((x + 1 / user.canvas.view.scale, y) for x, y in (point, elsewhere))
        afresh(user, previews=previews)
        user.move(elsewhere)
        pass_time(user, phase * shows)
        times[f"{previews} {hold}"] = click(user, point, hold)
    return times


def measure(user: User, rounds: int) -> list[str]:
    height, width = user.document.shape
    points = [(x * width, y * height) for x, y in _SPOTS]
    times: dict[str, list[float]] = defaultdict(list)
    for index, phase in enumerate([0.5, *np.linspace(0.05, 0.9, rounds)]):
        here, there = (points[(index + step) % len(points)] for step in (0, 1))
        for name, value in one_round(user, here, there, phase).items():
            times[name] += [value] if index else []  # The first round loads the networks.
    off, shown, shows = (statistics.median(times[n]) for n in ("False 0.0", "shown", "shows"))
    ratios = (np.median(np.divide(times[f"True {h}"], times[f"False {h}"])) for h in _HOLDS)
    return [f"{1000 * off:.0f}", *(f"{each:.2f}x" for each in ratios)] + [
        f"{1000 * each:.0f}" for each in (shown, shows)
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", default=["basic", "full"])
    parser.add_argument("--sizes", nargs="+", choices=SIZES, default=["0.24 MP"])
    parser.add_argument("--rounds", type=int, default=8)
    arguments = parser.parse_args()
    start_qt()
    with scratch_folder(with_models=True) as scratch:
        user, rows = User(), []
        user.settle()
        GarbageCollector(user.window)
        for size in arguments.sizes:
            user.session.settings.update(model=arguments.models[0])
            user.open(sample_at(SIZES[size], scratch))
            for model in arguments.models:
                user.session.settings.update(model=model)
                user.settle()
                rows.append(
                    (user.features.models.usable.name, size, *measure(user, arguments.rounds))
                )
        user.close()
    during = (f"in mid-preview, held {1000 * hold:.0f} ms" for hold in _HOLDS)
    header = "model", "photo", "off, ms", *during, "on what is shown, ms", "it shows after, ms"
    print_table(f"Median time from a click's release to its proposals ({machine()})", header, rows)


if __name__ == "__main__":
    main()
