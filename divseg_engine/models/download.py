"""Fetching pretrained files from their maker. Nothing here runs unasked."""

import hashlib
import os
import tempfile
import time
from collections.abc import Generator
from contextlib import closing, suppress
from http import HTTPStatus
from pathlib import Path

from divseg_engine.errors import InputError
from divseg_engine.models.weights import FILE_NAME, Weights
from divseg_engine.tasks import CancelToken, Progress, check_cancelled

_CHUNK = 1 << 17  # bytes
_PARTIAL = ".partial-"
_ABANDONED = 3600  # seconds without a write, after which no download is still at a file


def download(
    weights: Weights, progress: Progress | None = None, cancel: CancelToken | None = None
) -> Path:
    """Fetch the file, unless a sound copy is there, and return its folder.

    The file gets its name only once it is whole and checked, so a failure leaves nothing behind.
    """
    if (found := weights.find()) is not None:
        with suppress(InputError):
            return weights.checked(found).parent
    folder = weights.download_folder
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _clear_abandoned(folder)
        with tempfile.TemporaryDirectory(prefix=_PARTIAL, dir=folder) as partial:
            _fetch(weights, Path(partial) / FILE_NAME, progress, cancel)
            (Path(partial) / FILE_NAME).replace(folder / FILE_NAME)
        weights.folder_note.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot save the model: {error.strerror or error}") from error
    return folder


def _clear_abandoned(folder: Path) -> None:
    """A process that is killed cannot remove its half file."""
    for path in list(folder.glob(f"{_PARTIAL}*/{FILE_NAME}")):
        with suppress(OSError):
            if time.time() - path.stat().st_mtime > _ABANDONED:
                path.unlink()
                path.parent.rmdir()


def _fetch(
    weights: Weights, path: Path, progress: Progress | None, cancel: CancelToken | None
) -> None:
    check_cancelled(cancel)
    digest = hashlib.sha256()
    with path.open("wb") as file, closing(_chunks(weights)) as chunks:
        for chunk in chunks:
            check_cancelled(cancel)
            file.write(chunk)
            digest.update(chunk)
            if file.tell() > weights.size:
                break
            if progress is not None:
                progress(file.tell(), weights.size)
        file.flush()
        os.fsync(file.fileno())
    if digest.hexdigest() != weights.sha256:
        raise _failure(weights, "the file arrived cut off or damaged")


def _chunks(weights: Weights) -> Generator[bytes, None, None]:
    # The hub's client knows the user's mirror, proxy and offline settings. It is slow to import.
    from huggingface_hub import constants, get_session, hf_hub_url

    url = hf_hub_url(weights.repository, FILE_NAME, revision=weights.revision)
    timeout = constants.HF_HUB_DOWNLOAD_TIMEOUT
    try:
        with get_session().stream("GET", url, follow_redirects=True, timeout=timeout) as response:
            if response.status_code != HTTPStatus.OK:
                raise ConnectionError(f"the server answered {response.status_code}")
            yield from response.iter_bytes(_CHUNK)
    except Exception as error:  # The client's errors share no base across its versions.
        raise _failure(weights, " ".join(str(error).split()) or type(error).__name__) from error


def _failure(weights: Weights, cause: str) -> InputError:
    return InputError(
        f"Could not download {weights.repository} ({cause}). The basic model still works."
    )
