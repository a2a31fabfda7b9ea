"""What the commands print. Names from files stay plain text, on one line each."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

from divseg_engine.core.report import Report, one_line
from divseg_engine.core.tasks import Progress

# The exit status for input that cannot be used.
BAD_INPUT = 2

# How many lines of progress are printed where there is no terminal to draw a bar in.
_LOGGED_STEPS = 10


def say(text: str, stream: TextIO | None = None) -> None:
    stream = stream or sys.stdout
    encoding = stream.encoding or "utf-8"
    line = one_line(text).encode(encoding, "backslashreplace").decode(encoding)
    print(line, file=stream, flush=True)


def complain(text: str) -> None:
    say(f"divseg: {text}", sys.stderr)


def print_report(report: Report) -> None:
    for line in report.lines():
        say(line)


@contextmanager
def progress_bar(title: str, *, logged: bool = False) -> Iterator[Progress]:
    """Show a bar if standard error is a terminal. Otherwise, if `logged`, print a few lines."""
    if not sys.stderr.isatty():
        yield _logger(title) if logged else lambda done, total: None
        return
    from rich import progress as rich
    from rich.console import Console

    columns = title, rich.BarColumn(), rich.MofNCompleteColumn(), rich.TimeRemainingColumn()
    with rich.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(title, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def _logger(title: str) -> Progress:
    reached = 0

    def log(done: int, total: int) -> None:
        nonlocal reached
        if total and (step := done * _LOGGED_STEPS // total) > reached:
            reached = step
            say(f"{title}: {done}/{total}", sys.stderr)

    return log
