"""Finding and fetching the deep model's backbone. Nothing here runs unasked."""

import hashlib
import os
import tempfile
import time
from collections.abc import Generator
from contextlib import closing, suppress
from http import HTTPStatus
from pathlib import Path

from divseg_engine.errors import InputError
from divseg_engine.resources import user_path
from divseg_engine.tasks import CancelToken, Progress, check_cancelled

REPOSITORY = "facebook/dinov2-small"
WEIGHTS = "model.safetensors"
DOWNLOAD_BYTES = 88_249_960

# The deep head is trained on the features of exactly this file.
_REVISION = "ed25f3a31f01632728cabb09d1542f84ab7b0056"
_SHA256 = "ae1e99fcefd534ed978cdeb8326f08030c96e28b7a81ffcbc98a857c84d14be1"
_CHUNK = 1 << 17  # bytes
_PARTIAL = ".partial-"
_ABANDONED = 3600  # seconds without a write, after which no download is still at a file


def find_model() -> Path | None:
    """The folder that holds the backbone: the one the user named, or else the download's."""
    folders = [_download_folder()]
    with suppress(OSError):
        folders.insert(0, Path(os.fsdecode(_named_folder_note().read_bytes())))
    return next((folder for folder in folders if _looks_whole(folder / WEIGHTS)), None)


def checked_weights(folder: str | os.PathLike[str]) -> Path:
    """The weights file in the folder, if it is the right one to the last byte."""
    path = Path(folder) / WEIGHTS
    try:
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from error
    if digest != _SHA256:
        raise InputError(f"{path}: damaged, or not the weights of {REPOSITORY}")
    return path


def use_folder(folder: str | os.PathLike[str]) -> Path:
    """From now on, read the backbone from this copy of its repository."""
    found = checked_weights(folder).parent.absolute()
    note = _named_folder_note()
    try:
        note.parent.mkdir(parents=True, exist_ok=True)
        note.write_bytes(os.fsencode(found))
    except OSError as error:
        raise InputError(f"{note}: {error.strerror or error}") from error
    return found


def download_model(progress: Progress | None = None, cancel: CancelToken | None = None) -> Path:
    """Fetch the backbone, unless a sound copy is there, and return its folder.

    The file gets its name only once it is whole and checked, so a failure leaves nothing behind.
    """
    if (found := find_model()) is not None:
        with suppress(InputError):
            return checked_weights(found).parent
    folder = _download_folder()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _clear_abandoned(folder)
        with tempfile.TemporaryDirectory(prefix=_PARTIAL, dir=folder) as partial:
            _fetch(Path(partial) / WEIGHTS, progress, cancel)
            (Path(partial) / WEIGHTS).replace(folder / WEIGHTS)
        _named_folder_note().unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot save the model: {error.strerror or error}") from error
    return folder


def _clear_abandoned(folder: Path) -> None:
    """A process that is killed cannot remove its half file."""
    for path in list(folder.glob(f"{_PARTIAL}*/{WEIGHTS}")):
        with suppress(OSError):
            if time.time() - path.stat().st_mtime > _ABANDONED:
                path.unlink()
                path.parent.rmdir()


def _fetch(path: Path, progress: Progress | None, cancel: CancelToken | None) -> None:
    check_cancelled(cancel)
    digest = hashlib.sha256()
    with path.open("wb") as file, closing(_chunks()) as chunks:
        for chunk in chunks:
            check_cancelled(cancel)
            file.write(chunk)
            digest.update(chunk)
            if file.tell() > DOWNLOAD_BYTES:
                break
            if progress is not None:
                progress(file.tell(), DOWNLOAD_BYTES)
        file.flush()
        os.fsync(file.fileno())
    if digest.hexdigest() != _SHA256:
        raise _failure("the file arrived cut off or damaged")


def _chunks() -> Generator[bytes, None, None]:
    # The hub's client knows the user's mirror, proxy and offline settings. It is slow to import.
    from huggingface_hub import constants, get_session, hf_hub_url

    url = hf_hub_url(REPOSITORY, WEIGHTS, revision=_REVISION)
    timeout = constants.HF_HUB_DOWNLOAD_TIMEOUT
    try:
        with get_session().stream("GET", url, follow_redirects=True, timeout=timeout) as response:
            if response.status_code != HTTPStatus.OK:
                raise ConnectionError(f"the server answered {response.status_code}")
            yield from response.iter_bytes(_CHUNK)
    except Exception as error:  # The client's errors share no base across its versions.
        raise _failure(" ".join(str(error).split()) or type(error).__name__) from error


def _failure(cause: str) -> InputError:
    return InputError(f"Could not download {REPOSITORY} ({cause}). The basic model still works.")


def _looks_whole(path: Path) -> bool:
    try:
        return path.stat().st_size == DOWNLOAD_BYTES
    except OSError:
        return False


def _download_folder() -> Path:
    return user_path("models", "dinov2-small")


def _named_folder_note() -> Path:
    return user_path("models", "dinov2-small-folder.txt")
