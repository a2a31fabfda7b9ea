"""Opening projects and photos off the GUI thread."""

import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from PySide6.QtCore import QObject, Signal

from divseg_engine.dataset.labels.photo_labels import PhotoLabels
from divseg_engine.dataset.project.photo_list import photos_in_turn
from divseg_engine.dataset.project.project import Project, Version, locate_photo
from divseg_engine.dataset.storage import bookmarks
from divseg_engine.errors import InputError
from divseg_engine.files.long_paths import long_path
from divseg_engine.images.display import Display, DisplayChoices
from divseg_engine.images.photo import Photo
from divseg_engine.tasks import CancelToken, check_cancelled
from divseg_gui.state.prepared import Prepared
from divseg_gui.state.workers import Workers


@dataclass(frozen=True)
class Loaded:
    name: str
    prepared: Prepared
    version: Version
    # Tells whether the photo's file has been replaced since.
    file_state: object
    display: Display
    choices: DisplayChoices


@dataclass(frozen=True)
class Opened:
    project: Project
    first: Loaded
    # A photo that was opened by itself. Then only its own folder is listed.
    beside: str | None
    class_name: str | None
    writable: bool
    # Why each photo that came before `first` could not be read.
    unreadable: dict[str, str]


def load_photo(project: Project, name: str, cancel: CancelToken) -> Loaded:
    photo = project.photo(name)
    state, pixels = photo.revision(), photo.pixels()
    check_cancelled(cancel)
    blank = PhotoLabels(pixels.shape[1], pixels.shape[0], photo.fingerprint())
    prepared, version = Prepared(pixels, cancel), project.load(name, blank)
    return Loaded(name, prepared, version, state, photo.display, photo.choices(pixels))


def open_path(
    path: Path, in_use: Mapping[Path, Project], rebuild: bool, cancel: CancelToken
) -> Opened:
    """Open a folder or a photo. The rest of the folder is left for later, however large it is."""
    path = long_path(path)
    folder, beside = (path, None) if os.path.isdir(path) else locate_photo(path)  # noqa: PTH112
    project = in_use.get(folder.resolve()) or Project.open(folder, rebuild=rebuild)
    unreadable: dict[str, str] = {}
    for name in [beside] if beside else _starting_points(project.folder, cancel):
        try:
            if name not in unreadable:
                first = load_photo(project, name, cancel)
                class_name = bookmarks.recall(project.folder, "class")
                return Opened(project, first, beside, class_name, project.is_writable(), unreadable)
        except InputError as error:
            unreadable[name] = str(error)
    raise InputError(next(iter(unreadable.values()), f"{path}: this folder holds no photos"))


def _starting_points(folder: Path, cancel: CancelToken) -> Iterator[str]:
    last = bookmarks.recall(folder, "photo")
    if last and Photo(folder / last).revision():
        yield last
    yield from photos_in_turn(folder, cancel)


class Loader(QObject):
    """Holds the few photos that are wanted now or soon, and loads each at most once."""

    loaded = Signal(object)  # Loaded
    failed = Signal(object, object)  # the photo's name, and the error

    def __init__(self, workers: Workers, parent: QObject) -> None:
        super().__init__(parent)
        self._workers = workers
        self.ready: dict[str, Loaded] = {}
        self._requests: dict[str, int] = {}

    @property
    def busy(self) -> bool:
        return bool(self._requests)

    def keep_only(self, wanted: Callable[[str], bool]) -> None:
        self.ready = {name: photo for name, photo in self.ready.items() if wanted(name)}
        for name in [name for name in self._requests if not wanted(name)]:
            self._workers.drop(self._requests.pop(name))

    def load(self, project: Project, name: str) -> None:
        """One of the signals follows, at once if the photo is here already."""
        if name in self.ready:
            self.loaded.emit(self.ready[name])
        elif name not in self._requests:
            self._requests[name] = self._workers.start(
                lambda job: load_photo(project, name, job.cancel),
                self._done,
                lambda error: self._failed(name, error),
            )

    def _done(self, photo: Loaded) -> None:
        del self._requests[photo.name]
        self.ready[photo.name] = photo
        self.loaded.emit(photo)

    def _failed(self, name: str, error: BaseException) -> None:
        del self._requests[name]
        self.failed.emit(name, error)
