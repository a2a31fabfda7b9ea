"""The time to open a stack, and the memory to read all of it, for 200 planes and for 2,000."""

import argparse
import statistics
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from benchmarks.project.export_memory import in_new_process, peak_megabytes
from benchmarks.timing import machine, print_table, seconds
from divseg_engine.core.tasks import CancelToken
from divseg_engine.project.project import LabelProject
from divseg_gui.document.loading import open_path

DEPTHS = 200, 2000
KINDS: dict[str, dict[str, Any]] = {
    "ImageJ": {"imagej": True, "metadata": {"axes": "ZYX"}},
    "OME, compressed": {"ome": True, "metadata": {"axes": "TYX"}, "compression": "zstd"},
    "No metadata": {"metadata": None},
}


def write_stack(folder: Path, depth: int, side: int, kind: str) -> None:
    folder.mkdir()
    plane = np.random.default_rng(0).poisson(300, (side, side)).astype(np.uint16)
    planes = (np.roll(plane, number) for number in range(depth))
    shape = depth, side, side
    tifffile.imwrite(folder / "a.tif", planes, shape=shape, dtype=np.uint16, **KINDS[kind])


def open_seconds(folder: Path, warm_up: Path) -> float:
    """Time what the window does to show the first plane and to list all, without imports."""

    def show(path: Path) -> None:
        open_path(path, {}, False, CancelToken()).project.scan()

    show(warm_up)
    return seconds(lambda: show(folder))


def reading_peak(folder: Path) -> float:
    project = LabelProject.open(folder)
    for name in project.photos():
        project.photo(name).pixels()
    return peak_megabytes()


def measure(kind: str, side: int, repeats: int) -> list[str]:
    with tempfile.TemporaryDirectory() as scratch:
        warm_up, *folders = (Path(scratch, str(depth)) for depth in (2, *DEPTHS))
        for folder in warm_up, *folders:
            write_stack(folder, int(folder.name), side, kind)
        rounds = [
            [in_new_process(open_seconds, x, warm_up) for x in folders] for _ in range(repeats)
        ]
        few, many = (1000 * statistics.median(times) for times in zip(*rounds, strict=True))
        small, large = (in_new_process(reading_peak, folder) for folder in folders)
    return [kind, f"{few:.0f}", f"{many:.0f}", f"{small:.0f}", f"{large:.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=256, help="of a 16-bit plane, in pixels")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--kind", choices=KINDS, action="append", help="(default: all)")
    arguments = parser.parse_args()
    titles = [f"{what}, {n:,} planes" for what in ("ms to open", "peak MB") for n in DEPTHS]
    rows = (measure(kind, arguments.side, arguments.repeats) for kind in arguments.kind or KINDS)
    print_table(f"Stacks of {arguments.side} pixels ({machine()})", ("TIFF", *titles), rows)


if __name__ == "__main__":
    main()
