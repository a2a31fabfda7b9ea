"""Locates and verifies the pretrained files on this machine."""

import hashlib
import os
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from itertools import chain
from pathlib import Path

from divseg_engine.core.errors import InputError
from divseg_engine.core.resources import user_path

FILE_NAME = "model.safetensors"
# All pretrained files have the same name, so a folder with several holds them renamed or in
# subfolders. The last pattern is the layout of Hugging Face's own cache.
_FILE_PATTERNS = (
    "*.safetensors",
    "*/*.safetensors",
    "*/*/*.safetensors",
    "*/snapshots/*/*.safetensors",
)


@dataclass(frozen=True, eq=False)
class Weights:
    """One file on Hugging Face. Our own networks are trained on the outputs of exactly this one."""

    repository: str
    revision: str
    sha256: str
    size: int  # bytes

    @property
    def download_folder(self) -> Path:
        return user_path("models", self.repository.rpartition("/")[2])

    @property
    def folder_note(self) -> Path:
        """The file that names the user's own copy of the repository."""
        return Path(f"{self.download_folder}-folder.txt")

    def find(self) -> Path | None:
        """Return the folder that holds the file: the user's own, or else the download folder."""
        folders = [self.download_folder]
        with suppress(OSError):
            folders.insert(0, Path(os.fsdecode(self.folder_note.read_bytes())))
        return next(filter(self.seems_in, folders), None)

    def seems_in(self, folder: Path) -> bool:
        """Return whether the folder holds a file of the right size."""
        return self._file_in(folder) is not None

    def is_intact(self) -> bool:
        """Return whether the file is there and has the right SHA-256."""
        try:
            self.checked(self.find() or self.download_folder)
        except InputError:
            return False
        return True

    def checked(self, folder: Path) -> Path:
        """Return the file in the folder after verifying it, or raise `InputError`.

        Each file is hashed only once per process, unless it changes.
        """
        path = self._file_in(folder) or folder / FILE_NAME
        try:
            status = path.stat()
            _verify(
                self, path, (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
            )
        except OSError as error:
            raise InputError(f"{path}: {error.strerror or error}") from error
        return path

    def use_folder(self, folder: Path) -> Path:
        """Verify the file in this folder, and read it from there from now on."""
        found, note = self.checked(folder).parent.absolute(), self.folder_note
        try:
            note.parent.mkdir(parents=True, exist_ok=True)
            note.write_bytes(os.fsencode(found))
        except OSError as error:
            raise InputError(f"{note}: {error.strerror or error}") from error
        return found

    def _file_in(self, folder: Path) -> Path | None:
        with suppress(OSError):
            for path in chain([folder / FILE_NAME], *map(folder.glob, _FILE_PATTERNS)):
                is_hidden = any(part.startswith(".") for part in path.relative_to(folder).parts)
                with suppress(OSError):
                    if not is_hidden and path.stat().st_size == self.size:
                        return path
        return None


@cache
def _verify(weights: Weights, path: Path, version: tuple[int, ...]) -> None:
    """Compare the file's hash. Only success is cached, and a changed file has a new `version`."""
    with path.open("rb") as file:
        if hashlib.file_digest(file, "sha256").hexdigest() != weights.sha256:
            raise InputError(f"{path}: damaged, or not the weights of {weights.repository}")
