"""Opening projects and photos off the GUI thread."""

import os
import threading
from collections.abc import Mapping
from concurrent.futures import Future
from dataclasses import dataclass
from pathlib import Path

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.long_paths import long_path
from divseg_engine.core.tasks import CancelToken, check_cancelled
from divseg_engine.imaging.display import Display, DisplayChoices
from divseg_engine.imaging.other_files import why_no_photos
from divseg_engine.project.labels.photo_labels import PhotoLabels
from divseg_engine.project.photo_list import starting_points
from divseg_engine.project.project import LabelProject, Version, locate_photo
from divseg_engine.project.storage import bookmarks
from divseg_gui.document.precomputed_photo import PrecomputedPhoto


@dataclass(frozen=True)
class LoadedPhoto:
    name: str
    prepared: PrecomputedPhoto
    version: Version
    # The file's revision when it was read, which shows whether it has been replaced since.
    file_state: object
    display: Display
    choices: DisplayChoices


@dataclass(frozen=True)
class OpenedFolder:
    project: LabelProject
    first: LoadedPhoto
    # The photo's name, if a single photo was opened. Then only its own folder is listed.
    beside: str | None
    class_name: str | None
    writable: bool
    # Why each photo that came before `first` could not be read.
    unreadable: dict[str, str]


def load_photo(project: LabelProject, name: str, cancel: CancelToken) -> LoadedPhoto:
    """Decode a photo, build its display pyramid, and read its labels."""
    photo = project.photo(name)
    state, pixels = photo.revision(), photo.pixels()
    check_cancelled(cancel)
    blank = PhotoLabels(pixels.shape[1], pixels.shape[0], photo.fingerprint())
    prepared, version = PrecomputedPhoto(pixels, cancel), project.load(name, blank)
    return LoadedPhoto(name, prepared, version, state, photo.display, photo.choices(pixels))


def open_path(
    path: Path, in_use: Mapping[Path, LabelProject], rebuild: bool, cancel: CancelToken
) -> OpenedFolder:
    """Open a folder or a photo. The rest of the folder is left for later, however large it is."""
    path = long_path(path)
    folder, beside = (path, None) if os.path.isdir(path) else locate_photo(path)  # noqa: PTH112
    project = in_use.get(folder.resolve()) or LabelProject.open(
        folder, rebuild=rebuild, allow_missing=True
    )
    unreadable: dict[str, str] = {}
    for name in [beside] if beside else starting_points(project.folder, cancel):
        try:
            if name not in unreadable:
                first = load_photo(project, project.photo_for(name), cancel)
                class_name = bookmarks.recall(project.folder, "class")
                return OpenedFolder(
                    project, first, beside, class_name, project.is_writable(), unreadable
                )
        except InputError as error:
            unreadable[name] = str(error)
    raise InputError(next(iter(unreadable.values()), "") or why_no_photos(path))


def begin_opening(path: Path) -> Future[OpenedFolder]:
    """Run `open_path` on a new thread. This is for start-up, when no workers exist yet."""
    future: Future[OpenedFolder] = Future()

    def work() -> None:
        try:
            future.set_result(open_path(path, {}, False, CancelToken()))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=work, name="divseg-open", daemon=True).start()
    return future
