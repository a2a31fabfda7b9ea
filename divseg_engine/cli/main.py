"""Runs a command, and turns its result or its error into an exit status."""

import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module

from divseg_engine.cli.arguments import COMMANDS, parse
from divseg_engine.cli.console import BAD_INPUT, print_error
from divseg_engine.core.errors import InputError
from divseg_engine.project.storage.waiting import Listener, listening

# Shells report these exit statuses for SIGINT and SIGPIPE.
_INTERRUPTED = 130
_PIPE_CLOSED = 141


def main(argv: Sequence[str] | None = None) -> int:
    try:
        arguments = parse(sys.argv[1:] if argv is None else argv)
        module = COMMANDS[arguments.command].module
        with _termination_as_interrupt(), listening(Listener(_report_wait)):
            return import_module(f"divseg_engine.cli.{module}").run(arguments)
    except SystemExit as end:  # argparse raises this after --help and --version.
        return int(end.code or 0)
    except InputError as error:
        print_error(str(error))
        return BAD_INPUT
    except BrokenPipeError:  # The reader of the output has closed it, as `head` does.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    except OSError as error:
        print_error(f"{error.filename}: {error.strerror}" if error.filename else str(error))
        return BAD_INPUT
    except MemoryError:
        print_error("there is not enough memory")
        return BAD_INPUT
    except KeyboardInterrupt:
        print_error("stopped")
        return _INTERRUPTED


def _report_wait(reason: str | None) -> None:
    if reason:
        print_error(f"{reason}. Ctrl+C stops this command.")


@contextmanager
def _termination_as_interrupt() -> Iterator[None]:
    """Treat SIGTERM like Ctrl+C, so that a command that a scheduler ends can clean up."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
