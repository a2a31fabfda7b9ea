"""Fetching pretrained files from their maker. Nothing here runs unasked.

A file gets its name only once it is whole and checked. Until then it is a part, from which the
next download goes on.
"""

import hashlib
import re
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from http import HTTPStatus
from pathlib import Path
from typing import Any, BinaryIO

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.atomic import rename, sync
from divseg_engine.core.files.locks import LockBusy, file_lock
from divseg_engine.core.tasks import CancelToken, Progress, check_cancelled
from divseg_engine.models.weights import FILE_NAME, Weights

_ATTEMPTS = 5  # connections, as long as each gets further than the last
_WAIT = 0.2  # seconds between looks at another process's download

# Told how many bytes of one file are there. Raises `Cancelled`.
_Step = Callable[[int], None]


class _TransferFailed(Exception):
    """The fault is the network's or the server's, not the disk's."""


def remaining(wanted: Iterable[Weights]) -> int:
    """The bytes still to fetch of the files that are absent. It reads no file."""
    return sum(weights.size - _held(weights) for weights in wanted if weights.find() is None)


def download_all(
    wanted: Iterable[Weights], progress: Progress | None = None, cancel: CancelToken | None = None
) -> None:
    """Fetch each file that is absent or damaged. `progress` counts the bytes of them all."""
    lacking = [weights for weights in dict.fromkeys(wanted) if not weights.is_sound()]
    held = {weights: _held(weights) for weights in lacking}
    total = sum(weights.size for weights in lacking)

    def step(count: int) -> None:
        check_cancelled(cancel)
        held[weights] = count
        if progress is not None:
            progress(sum(held.values()), total)

    for weights in lacking:
        check_cancelled(cancel)
        try:
            _install(weights, step)
        except _TransferFailed as error:
            onward = " The next try goes on from where this one stopped." * bool(_held(weights))
            raise InputError(
                f"Could not download {weights.repository} ({error}).{onward} "
                "The basic model still works."
            ) from error
        except OSError as error:
            place, cause = weights.download_folder, error.strerror or error
            raise InputError(f"{place}: cannot save the model: {cause}") from error


def download(
    weights: Weights, progress: Progress | None = None, cancel: CancelToken | None = None
) -> Path:
    """Fetch one file, unless a sound copy is there, and return its folder."""
    download_all([weights], progress, cancel)
    return weights.find() or weights.download_folder


def _part(weights: Weights) -> Path:
    return weights.download_folder / f".{weights.sha256[:12]}.part"


def _held(weights: Weights) -> int:
    try:
        return min(_part(weights).stat().st_size, weights.size)
    except OSError:
        return 0


def _install(weights: Weights, step: _Step) -> None:
    folder = weights.download_folder
    folder.mkdir(parents=True, exist_ok=True)
    lock = folder / ".lock"
    with ExitStack() as afterwards, _turn(lock, lambda: step(_held(weights))):
        afterwards.callback(_remove_if_empty, lock)
        if not weights.is_sound():  # the process that had the turn may have fetched it
            for left in folder.glob(".partial-*"):  # by a killed download of version 0.1
                shutil.rmtree(left, ignore_errors=True)
            try:
                _fetch(weights, step)
            finally:
                _remove_if_empty(_part(weights))
            rename(_part(weights), folder / FILE_NAME)
            weights.folder_note.unlink(missing_ok=True)
    step(weights.size)


def _remove_if_empty(path: Path) -> None:
    with suppress(OSError):
        if not path.stat().st_size:
            path.unlink()


@contextmanager
def _turn(lock: Path, waiting: Callable[[], None]) -> Iterator[None]:
    """The system frees the lock of a process that is killed."""
    with ExitStack() as stack:
        while True:
            try:
                stack.enter_context(file_lock(lock, _WAIT))
                break
            except LockBusy:
                waiting()
        yield


def _fetch(weights: Weights, step: _Step) -> None:
    """Make the part whole and right."""
    # If an old part spoils the file, it is fetched once more from its start.
    for _ in range(2 if _held(weights) else 1):
        with _part(weights).open("a+b") as file:
            _complete(weights, file, step)
            file.seek(0)
            if hashlib.file_digest(file, "sha256").hexdigest() == weights.sha256:
                sync(file.fileno())
                return
        _part(weights).unlink()
    raise _TransferFailed("the file arrived damaged")


def _complete(weights: Weights, file: BinaryIO, step: _Step) -> None:
    for attempt in range(1, _ATTEMPTS + 1):
        if (before := _held(weights)) == weights.size:
            return
        try:
            _append(weights, file, step)
        except _TransferFailed:
            if _held(weights) <= before or attempt == _ATTEMPTS:
                raise


def _append(weights: Weights, file: BinaryIO, step: _Step) -> None:
    """Add what one connection brings."""
    with _response(weights, _held(weights)) as (count, chunks):
        file.truncate(count)
        for chunk in chunks:
            count += file.write(chunk)
            file.flush()
            if count > weights.size:
                return
            step(count)
    if count < weights.size:
        raise _TransferFailed("the file arrived cut off")


@contextmanager
def _response(weights: Weights, start: int) -> Iterator[tuple[int, Iterator[bytes]]]:
    """The bytes from `start` on, or from earlier if the server insists, and where they begin."""
    # The hub's client knows the user's mirror, proxy and offline settings. It is slow to import.
    from huggingface_hub import constants, get_session, hf_hub_url

    url = hf_hub_url(weights.repository, FILE_NAME, revision=weights.revision)

    def ask(first: int) -> Any:
        headers = {"Accept-Encoding": "identity"} | ({"Range": f"bytes={first}-"} if first else {})
        timeout = constants.HF_HUB_DOWNLOAD_TIMEOUT
        stream = get_session().stream(
            "GET", url, headers=headers, follow_redirects=True, timeout=timeout
        )
        return stack.enter_context(stream)

    def chunks() -> Iterator[bytes]:
        with _as_transfer_failure():
            yield from response.iter_bytes()

    with ExitStack() as stack:
        with _as_transfer_failure():
            response = ask(start)
            if start and not 0 <= _first_byte(response) <= start:
                response = ask(0)
        begins, length = _first_byte(response), response.headers.get("Content-Length", "")
        if not 0 <= begins <= start:
            raise _TransferFailed(f"the server answered {response.status_code}")
        # Such as a hotel's login page, which must not take the place of what has arrived.
        is_plain = length.isdecimal() and "Content-Encoding" not in response.headers
        if is_plain and response.status_code == HTTPStatus.OK and int(length) != weights.size:
            raise _TransferFailed("the server offers a file of another size, cut off or damaged")
        yield begins, chunks()


def _first_byte(response: Any) -> int:
    """Where in the file the answer begins, or -1 if it is no piece of the file."""
    if response.status_code == HTTPStatus.PARTIAL_CONTENT:
        found = re.match(r"bytes (\d+)-", response.headers.get("Content-Range", ""))
        return int(found[1]) if found else -1
    return 0 if response.status_code == HTTPStatus.OK else -1


@contextmanager
def _as_transfer_failure() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # The client's errors share no base across its versions.
        raise _TransferFailed(" ".join(str(error).split()) or type(error).__name__) from error
