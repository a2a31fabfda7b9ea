"""The `divseg` command: a headless command if one is named, and otherwise the window."""

import builtins
import gc
import importlib
import os
import sys
from pathlib import Path

from divseg_engine.core.files.long_paths import long_path
from divseg_engine.core.files.planes import file_of
from divseg_gui.app.system_check import CANNOT_START, find_obstacle

# This repeats the command line's table, which is too slow to import before the window opens.
COMMANDS = (
    "segment",
    "prepare",
    "suggest",
    "next",
    "check",
    "refine",
    "frames",
    "track",
    "model",
    "import",
    "export",
    "resolve",
    "undo",
)


def main(argv: list[str] | None = None) -> int:
    arguments = sys.argv[1:] if argv is None else argv
    if not _asks_for_window(arguments):
        from divseg_engine.cli import main as cli

        return cli.main(arguments)
    path = long_path(Path(arguments[0])) if arguments else None
    if path is not None and not file_of(path).exists():
        from divseg_engine.cli.console import BAD_INPUT

        commands = ", ".join(COMMANDS)
        message = f"{arguments[0]!r} is not a photo, folder or command ({commands})"
        print(f"divseg: {message}", file=sys.stderr)
        return BAD_INPUT
    if obstacle := find_obstacle():
        print(f"divseg: {obstacle}", file=sys.stderr)
        return CANNOT_START
    gc.disable()  # Start-up makes no garbage. `GarbageCollector` takes over afterwards.
    # OpenBLAS's threads would otherwise spin for a tenth of a second when NumPy or OpenCV loads.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
    _load_qt()  # This comes after the checks above, since Qt can abort the process.

    from divseg_gui.app.application import run

    return run(path)


def _load_qt() -> None:
    """Load PySide without its import hook, which reads the source of each module that is imported.

    The hook serves `from __feature__ import` and `import *`, and divseg uses neither.
    """
    plain_import = builtins.__import__
    importlib.import_module("PySide6.QtCore")
    builtins.__import__ = plain_import


def _asks_for_window(arguments: list[str]) -> bool:
    if len(arguments) != 1:
        return not arguments
    return arguments[0] not in COMMANDS and not arguments[0].startswith("-")
