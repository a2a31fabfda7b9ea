"""Fetches pretrained files with Hugging Face's client. Nothing here runs unasked.

A file arrives in a hidden folder, and moves to its place only once its SHA-256 is right.
"""

import hashlib
import shutil
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from http import HTTPStatus
from pathlib import Path
from typing import Any, Self, cast

from divseg_engine.core.errors import Cancelled, InputError
from divseg_engine.core.files.atomic import rename, sync
from divseg_engine.core.files.locks import LockBusy, file_lock
from divseg_engine.core.tasks import CancelToken, Progress, check_cancelled
from divseg_engine.models.weights import FILE_NAME, Weights

# Progress and cancelling happen between chunks. The client's own 10 MB are too slow for that.
_CHUNK_BYTES = 1 << 16
# The client retries a server's error when it looks a file up, but not when it fetches the content.
_SERVER_ERROR_WAITS_SECONDS = (1, 2, 4, 8)
_LOCK_POLL_SECONDS = 0.2

# Takes the number of bytes of one file that have arrived. Raises `Cancelled`.
_Report = Callable[[int], None]


def remaining(wanted: Iterable[Weights]) -> int:
    """Return the total size of the files that are absent. It reads no file."""
    return sum(weights.size for weights in wanted if weights.find() is None)


def download_all(
    wanted: Iterable[Weights], progress: Progress | None = None, cancel: CancelToken | None = None
) -> None:
    """Fetch each file that is absent or damaged. `progress` counts the bytes of them all."""
    arrived = {weights: 0 for weights in wanted if not weights.is_intact()}
    total = sum(weights.size for weights in arrived)

    def report(weights: Weights, count: int) -> None:
        check_cancelled(cancel)
        arrived[weights] = min(count, weights.size)
        if progress is not None:
            progress(sum(arrived.values()), total)

    for weights in arrived:
        check_cancelled(cancel)
        try:
            _install(weights, partial(report, weights))
        except Cancelled:
            raise
        except Exception as error:  # The client's errors share no other base.
            raise InputError(_explain(weights, error)) from error


def download(
    weights: Weights, progress: Progress | None = None, cancel: CancelToken | None = None
) -> Path:
    """Fetch one file, unless an intact copy is there, and return its folder."""
    download_all([weights], progress, cancel)
    return weights.find() or weights.download_folder


def _install(weights: Weights, report: _Report) -> None:
    folder = weights.download_folder
    folder.mkdir(parents=True, exist_ok=True)
    with _lock(folder / ".lock", waiting=lambda: report(0)):
        if not weights.is_intact():  # The process that held the lock may have fetched it.
            with _empty_folder(folder / ".download") as staging:
                file = _fetch(weights, staging, report)
                with file.open("r+b") as content:
                    if hashlib.file_digest(content, "sha256").hexdigest() != weights.sha256:
                        raise ValueError("the file arrived damaged")
                    sync(content.fileno())
                rename(file, folder / FILE_NAME)
            weights.folder_note.unlink(missing_ok=True)
    report(weights.size)


def _fetch(weights: Weights, folder: Path, report: _Report) -> Path:
    from huggingface_hub import constants, errors, hf_hub_download  # It is slow to import.

    constants.HF_HUB_DISABLE_TELEMETRY = True
    constants.HF_HUB_DISABLE_XET = True  # A transfer through Xet cannot be cancelled.
    constants.DOWNLOAD_CHUNK_SIZE = _CHUNK_BYTES
    fetch = partial(
        hf_hub_download,
        weights.repository,
        FILE_NAME,
        revision=weights.revision,
        local_dir=folder,
        cache_dir=folder,  # A damaged file in the user's own cache would be copied at every try.
        tqdm_class=cast(Any, partial(_ProgressBar, report)),
    )
    for wait in _SERVER_ERROR_WAITS_SECONDS:
        try:
            return Path(fetch())
        except errors.HfHubHTTPError as error:
            if not error.response.is_server_error:
                raise
        report(0)
        time.sleep(wait)
    return Path(fetch())


class _ProgressBar:
    """Stands in for the tqdm bar that the client updates."""

    def __init__(self, report: _Report, initial: int = 0, **_: object) -> None:
        self._report, self._count = report, initial

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def update(self, count: int) -> None:
        self._count += count
        self._report(self._count)


@contextmanager
def _lock(path: Path, waiting: Callable[[], None]) -> Iterator[None]:
    """Hold the lock, and call `waiting` now and then while another process has it."""
    with ExitStack() as stack:
        while True:
            try:
                stack.enter_context(file_lock(path, _LOCK_POLL_SECONDS))
                break
            except LockBusy:
                waiting()
        yield


@contextmanager
def _empty_folder(folder: Path) -> Iterator[Path]:
    shutil.rmtree(folder, ignore_errors=True)  # A killed download leaves it behind.
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _explain(weights: Weights, error: Exception) -> str:
    if isinstance(error, OSError) and error.errno:  # The network's errors come without a number.
        return f"{weights.download_folder}: cannot save the model: {error.strerror}"
    cause = error.__cause__ or error
    status = getattr(getattr(cause, "response", None), "status_code", None)
    if status == HTTPStatus.UNAUTHORIZED:
        reason = "the server answered 401: check HF_TOKEN, or log in to Hugging Face again"
    elif status:
        reason = f"the server answered {status}"
    else:
        reason = " ".join(str(cause).split()) or type(cause).__name__
    return f"Could not download {weights.repository} ({reason}). The basic model still works."
