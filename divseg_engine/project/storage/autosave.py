"""Saving in the background, and keeping whatever could not be saved for another try."""

import threading
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

Key = TypeVar("Key", bound=Hashable)
Save = Callable[[], object]


class Autosave(Generic[Key]):
    """Runs saves one at a time on a thread that lives only while there is work.

    Each save has a key, and writes the latest state, so several quick gestures cost one write.
    `on_change` is called from that thread after each attempt.
    """

    def __init__(self, on_change: Callable[[], object] = lambda: None) -> None:
        self._on_change = on_change
        self._lock = threading.Lock()
        self._waiting: dict[Key, Save] = {}
        self._running: set[Key] = set()
        self._failed: dict[Key, tuple[Save, Exception]] = {}
        self._thread: threading.Thread | None = None
        self._working = False

    @property
    def unsaved(self) -> set[Key]:
        """The keys whose latest state is not yet on disk."""
        with self._lock:
            return {*self._waiting, *self._running, *self._failed}

    @property
    def busy(self) -> bool:
        """Whether a save is running or waits for its turn."""
        with self._lock:
            return bool(self._waiting or self._running)

    @property
    def failures(self) -> dict[Key, Exception]:
        """Why each key's last attempt failed."""
        with self._lock:
            return {key: error for key, (_, error) in self._failed.items()}

    def request(self, key: Key, save: Save) -> None:
        with self._lock:
            self._waiting[key] = save
            if not self._working:
                # Not a daemon: the interpreter waits for the last write before it exits.
                self._thread = threading.Thread(target=self._work, name="divseg-autosave")
                self._thread.start()
                self._working = True

    def retry(self) -> None:
        with self._lock:
            failed = dict(self._failed)
        for key, (save, _) in failed.items():
            self.request(key, save)

    def flush(self, timeout: float | None = None) -> bool:
        """Try all failed saves again, wait for them, and return whether everything is on disk."""
        self.retry()
        self.wait(timeout)
        return not self.unsaved

    def wait(self, timeout: float | None = None) -> None:
        if self._thread:
            self._thread.join(timeout)

    def _work(self) -> None:
        while task := self._take():
            key, save = task
            failure = None
            try:
                save()
            except Exception as error:  # whatever went wrong, the work must be kept and shown
                failure = error
            with self._lock:
                self._running.clear()
                if failure:
                    self._failed[key] = save, failure
                else:
                    self._failed.pop(key, None)
            self._on_change()

    def _take(self) -> tuple[Key, Save] | None:
        with self._lock:
            if not self._waiting:
                self._working = False
                return None
            key = next(iter(self._waiting))
            self._running.add(key)
            return key, self._waiting.pop(key)
