"""What the commands print. Names from files stay plain text, on one line each."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any, TextIO

from divseg_engine.core.report import Report, one_line
from divseg_engine.core.tasks import Progress

# The exit status for input that cannot be used.
BAD_INPUT = 2

# How many lines of progress are printed where there is no terminal to draw a bar in.
_LOGGED_STEPS = 10
_BAR_FORMAT = "{desc} {bar} {n_fmt}/{total_fmt} {remaining}"

# A bar makes way for each line that is printed while it shows.
_shown_bars: list[Any] = []


def print_line(text: str, stream: TextIO | None = None) -> None:
    stream = stream or sys.stdout
    encoding = stream.encoding or "utf-8"
    line = one_line(text).encode(encoding, "backslashreplace").decode(encoding)
    with _shown_bars[-1].external_write_mode(stream) if _shown_bars else nullcontext():
        print(line, file=stream, flush=True)


def print_error(text: str) -> None:
    print_line(f"divseg: {text}", sys.stderr)


def print_report(report: Report) -> None:
    for line in report.lines():
        print_line(line)


@contextmanager
def progress_bar(title: str, *, logged: bool = False) -> Iterator[Progress]:
    """Show a bar if standard error is a terminal. Otherwise, if `logged`, print a few lines."""
    if not sys.stderr.isatty():
        yield _logger(title) if logged else lambda done, total: None
        return
    from tqdm import tqdm  # It is slow to import.

    def show(done: int, total: int) -> None:
        bar.total = total
        bar.update(done - bar.n)

    with tqdm(desc=title, bar_format=_BAR_FORMAT, leave=False, miniters=0) as bar:
        _shown_bars.append(bar)
        try:
            yield show
        finally:
            _shown_bars.pop()


def _logger(title: str) -> Progress:
    reached = 0

    def log(done: int, total: int) -> None:
        nonlocal reached
        if total and (step := done * _LOGGED_STEPS // total) > reached:
            reached = step
            print_line(f"{title}: {done}/{total}", sys.stderr)

    return log
