"""`divseg prepare`: the work that is done once a photo, ahead of time, into the feature cache."""

from argparse import Namespace
from pathlib import Path

from divseg_engine.cli.console import BAD_INPUT, complain, print_report, progress_bar, say
from divseg_engine.core.errors import InputError
from divseg_engine.core.report import Report, counted
from divseg_engine.imaging.photo import Photo
from divseg_engine.models import cache, registry
from divseg_engine.project.project import Project, locate_photo
from divseg_engine.segment.segmenter import Segmenter


def run(arguments: Namespace) -> int:
    photos = _photos(arguments.folder, arguments.labels)
    choice = registry.resolve(arguments.model)
    if not choice.model.needs:
        remedy = " Run `divseg model download` for a better one." * (
            arguments.model == registry.AUTO
        )
        say(f"The {choice.name} model needs nothing prepared.{remedy}")
        return 0
    if not cache.limit():
        raise InputError(f"the feature cache is off, because {cache.SIZE_VARIABLE} is 0")
    for weights, folder in registry.folders(choice).items():
        weights.checked(folder or weights.download_folder)  # fail once, not for every photo
    filling = _Filling(choice.name, len(photos))
    with progress_bar("Preparing", logged=True) as progress:
        for photo in photos:
            if not filling.has_room():
                break
            filling.add(photo)
            progress(filling.seen, filling.goal())
    print_report(filling.report())
    return BAD_INPUT if filling.failed else 0


def _photos(path: Path, labels: Path | None) -> list[Photo]:
    """In the window's order, but those that are done come last, in case not all fit."""
    if path.is_file():
        folder, name = locate_photo(path)
        return [Project.open(folder, labels).photo(name)]
    project = Project.open(path, labels)
    scan = project.scan()
    if not scan.names:
        raise InputError(f"{path}: it holds no photos")
    done = {name for name, summary in scan.summaries.items() if summary.done}
    return [project.photo(name) for name in sorted(scan.names, key=done.__contains__)]


class _Filling:
    """Stops before a photo would push an earlier one of the same run out of the cache."""

    def __init__(self, model: str, photos: int) -> None:
        self._model, self._photos = model, photos
        self._capacity = cache.capacity()
        self._entries: set[str] = set()
        self._used = self._largest = 0  # bytes: of all photos so far, and of one
        self._computed = self._found = self.failed = 0
        self._has_warned = False

    @property
    def seen(self) -> int:
        return self._computed + self._found + self.failed

    def goal(self) -> int:
        """How many photos this run will get to."""
        if not self._largest:
            return self._photos
        return min(self._photos, self.seen + max(self._capacity - self._used, 0) // self._largest)

    def has_room(self) -> bool:
        return self.seen < self.goal()

    def add(self, photo: Photo) -> None:
        try:
            with cache.recording() as uses:
                Segmenter(photo.pixels(), self._model).prepare()
        except (InputError, MemoryError) as error:
            self.failed += 1
            is_named = isinstance(error, InputError)
            complain(str(error) if is_named else f"{photo.path}: there is not enough memory")
            return
        size = sum(use.size for use in uses)
        if size > self._capacity:
            raise InputError(f"{cache.folder()}: not one photo fits. {self._remedy(size)}")
        if not all(use.kept for use in uses):
            raise InputError(
                f"{cache.folder()}: features cannot be saved there; it is read-only or its disk "
                f"is full. {cache.FOLDER_VARIABLE} names another folder."
            )
        is_new = any(use.computed for use in uses)
        self._computed += is_new
        self._found += not is_new
        self._used += sum(use.size for use in uses if use.key not in self._entries)
        self._entries.update(use.key for use in uses)
        self._largest = max(self._largest, size)
        if self.goal() < self._photos and not self._has_warned:
            self._has_warned = True
            complain(f"only about {self.goal():,} of {self._photos:,} photos fit in the cache")

    def report(self) -> Report:
        parts = [f"Prepared {counted(self._computed, 'photo')} for `{self._model}`"]
        parts += [f"found {self._found:,} ready"] if self._found else []
        parts += [f"{self.failed:,} failed"] if self.failed else []
        report = Report(", ".join(parts))
        if left := self._photos - self.seen:
            report.notes.append(
                f"The folder does not fit in the cache, which leaves {counted(left, 'photo')}. "
                f"The window prepares those as you go. {self._remedy(self._largest)}"
            )
        return report

    def _remedy(self, size: int) -> str:
        needed = f"All need about {self._photos * size / cache.GIGABYTE:.3g} GB"
        if self._capacity < cache.limit():
            return (
                f"{needed}, and the disk is nearly full: {cache.FOLDER_VARIABLE} moves the cache."
            )
        return f"{needed}, and {cache.SIZE_VARIABLE} allows {cache.limit() / cache.GIGABYTE:g}."
