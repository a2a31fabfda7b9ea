"""Ending the process while its threads are still at work."""

import os
import sys
from typing import NoReturn


def end_now(status: int) -> NoReturn:
    """Nothing is flushed or cleaned up."""
    if sys.platform == "win32":
        # There `os._exit` kills the other threads and then lets each library clean up, which
        # waits for ever if one of them held that library's lock.
        import _winapi

        _winapi.TerminateProcess(_winapi.GetCurrentProcess(), status)
    os._exit(status)
