"""Running a command in a process of its own, which dies at a chosen step of its file changes."""

import os
import signal
import sys
from itertools import count

import pytest

from divseg_engine.cli.main import main

NEEDS_FORK = [
    pytest.mark.skipif(sys.platform != "linux", reason="forks a process that has threads"),
    pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork:DeprecationWarning"),
]
_CHANGES = ("os.rename", "os.remove", "os.rmdir", "os.mkdir", "os.link")


def killed_at(step, *command):
    """Whether the command was killed, just before its `step`-th change, or else ended well."""
    if (child := os.fork()) == 0:
        steps = count()

        def watch(event, _):
            if event in _CHANGES and next(steps) == step:
                os.kill(os.getpid(), signal.SIGKILL)

        try:
            sys.addaudithook(watch)
            os._exit(main(list(map(str, command))))
        finally:
            os._exit(1)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert status in (0, -signal.SIGKILL)
    return status != 0
