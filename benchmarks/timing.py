"""What every benchmark shares: its data argument, timing side by side, and printing tables."""

import argparse
import platform
import statistics
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TypeVar

K = TypeVar("K")

DEFAULT_DATA = Path(__file__).parents[2] / "shared" / "data"


def data_parser(description: str | None) -> argparse.ArgumentParser:
    """A parser that already takes `--data`, the folder of public test data."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--data", type=_folder, default=str(DEFAULT_DATA), help="the test data")
    return parser


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def side_by_side(rivals: Mapping[K, Callable[[], object]], repeats: int) -> dict[K, float]:
    """Each rival's median time in seconds. They take turns, so that drift hits all alike."""
    rounds = [[seconds(work) for work in rivals.values()] for _ in range(repeats)]
    return dict(zip(rivals, map(statistics.median, zip(*rounds, strict=True)), strict=True))


def peak_megabytes() -> float:
    """The most memory that this process has held."""
    if sys.platform == "win32":
        import psutil

        return psutil.Process().memory_info().peak_wset / 1e6
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def print_table(title: str, header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, as the docs hold them."""
    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def machine() -> str:
    # Imported late, since other checkouts' engines run with the rest of this module.
    from divseg_engine.core.tasks import core_count

    system = f"{platform.system()} {platform.machine()}"
    return f"{system}, {core_count()} cores, Python {platform.python_version()}"


def _folder(text: str) -> Path:
    if not Path(text).is_dir():
        raise argparse.ArgumentTypeError(f"{text} is no folder")
    return Path(text)
