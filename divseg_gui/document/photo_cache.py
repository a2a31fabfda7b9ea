"""Holds the decoded photos that are open or prefetched."""

from collections.abc import Callable

from PySide6.QtCore import QObject, Signal

from divseg_engine.project.project import LabelProject
from divseg_gui.core.workers import Workers
from divseg_gui.document.loading import LoadedPhoto, load_photo


class PhotoCache(QObject):
    """Loads each photo at most once, on a worker."""

    loaded = Signal(object)  # Loaded
    failed = Signal(object, object)  # the photo's name, and the error

    def __init__(self, workers: Workers, parent: QObject) -> None:
        super().__init__(parent)
        self._workers = workers
        self.ready: dict[str, LoadedPhoto] = {}
        self._requests: dict[str, int] = {}

    @property
    def busy(self) -> bool:
        return bool(self._requests)

    def keep_only(self, wanted: Callable[[str], bool]) -> None:
        self.ready = {name: photo for name, photo in self.ready.items() if wanted(name)}
        for name in [name for name in self._requests if not wanted(name)]:
            self._workers.drop(self._requests.pop(name))

    def load(self, project: LabelProject, name: str) -> None:
        """Load a photo. `loaded` or `failed` follows, at once if the photo is already cached."""
        if name in self.ready:
            self.loaded.emit(self.ready[name])
        elif name not in self._requests:
            self._requests[name] = self._workers.start(
                lambda job: load_photo(project, name, job.cancel),
                self._on_loaded,
                lambda error: self._on_failed(name, error),
            )

    def _on_loaded(self, photo: LoadedPhoto) -> None:
        del self._requests[photo.name]
        self.ready[photo.name] = photo
        self.loaded.emit(photo)

    def _on_failed(self, name: str, error: BaseException) -> None:
        del self._requests[name]
        self.failed.emit(name, error)
