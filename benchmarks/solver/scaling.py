"""How the solver's time and memory grow with the pixels and with M."""

import tracemalloc
from collections import Counter
from functools import partial

import cv2
import numpy as np

from benchmarks.solver.rivals import GridCosts
from benchmarks.solver.speed import GRID_SETTINGS, load_grids, ours
from benchmarks.timing import data_parser, machine, print_table, side_by_side
from divseg_engine import Energy, Hamming, solve_diverse
from divseg_engine.maxflow.memory import forget

GROWTH = 10
REPEATS = 3


def tiled(costs: GridCosts) -> GridCosts:
    """Ten copies, 2 by 5, joined by the weights at their borders: more pixels of the same kind."""
    right = np.pad(costs.right, ((0, 0), (0, 1)), "edge")
    down = np.pad(costs.down, ((0, 1), (0, 0)), "edge")
    return GridCosts(
        np.tile(costs.unary, (2, 5, 1)), np.tile(right, (2, 5))[:, :-1], np.tile(down, (2, 5))[:-1]
    )


def enlarged(costs: GridCosts) -> GridCosts:
    """The same costs interpolated to ten times the pixels: the same photo, larger."""
    height, width = (round(side * GROWTH**0.5) for side in costs.unary.shape[:2])
    sizes = (width, height), (width - 1, height), (width, height - 1)
    return GridCosts(*(cv2.resize(plane, size) for plane, size in zip(costs, sizes, strict=True)))


def time_growth(grids: list[GridCosts]) -> None:
    m, lam = GRID_SETTINGS[1]
    totals: Counter[str] = Counter()
    for costs in grids:
        sizes = {"original": costs, "tiled": tiled(costs), "enlarged": enlarged(costs)}
        work = {name: partial(ours, each, m, lam) for name, each in sizes.items()}
        totals.update(side_by_side(work, REPEATS))
    rows = [[name, f"{totals[name] / totals['original']:.1f}x"] for name in ("tiled", "enlarged")]
    print_table(f"Time at M = {m} with {GROWTH} times the pixels", ("Grids", "Growth"), rows)


def peak_bytes(energy: Energy, m: int, lam: float, method: str, threads: int) -> int:
    """The solver keeps everything in NumPy arrays, all of which tracemalloc sees."""
    forget()
    tracemalloc.start()
    solve_diverse(energy, m, Hamming(lam), method, threads=threads)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def memory(costs: GridCosts) -> None:
    energy, pixels = Energy.from_grid(*costs), costs.unary[..., 0].size
    rows = [
        [f"{method}, {threads}"]
        + [
            f"{peak_bytes(energy, m, lam, method, threads) / pixels / threads:.0f}"
            for m, lam in GRID_SETTINGS
        ]
        for method in ("sequential", "parallel", "bisect")
        for threads in (1, 2)
    ]
    header = "Method, threads", *(f"M = {m}" for m, _ in GRID_SETTINGS)
    print_table("Peak bytes for each pixel and thread", header, rows)


def main() -> None:
    grids = load_grids(data_parser(__doc__).parse_args().data)
    print(machine())
    ours(grids[0], 3, 1)  # Compile before timing.
    time_growth(grids)
    memory(max(grids, key=lambda costs: costs.unary.size))


if __name__ == "__main__":
    main()
