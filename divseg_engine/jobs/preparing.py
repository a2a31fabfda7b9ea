"""Computing a folder's features ahead of time, into the feature cache."""

from collections.abc import Callable, Sequence

from divseg_engine.core.errors import InputError
from divseg_engine.core.report import Report, counted
from divseg_engine.core.tasks import Progress
from divseg_engine.imaging.photo import Photo
from divseg_engine.jobs.photo_job import scan_photos
from divseg_engine.jobs.workers import naming_photo
from divseg_engine.models import cache, registry
from divseg_engine.models.registry import Choice
from divseg_engine.project.project import LabelProject
from divseg_engine.segment.segmenter import Segmenter


def photos_to_prepare(project: LabelProject) -> list[Photo]:
    """Return the photos in order. Those that are done come last, in case not all fit the cache."""
    scan = scan_photos(project)
    done = {name for name, summary in scan.summaries.items() if summary.done}
    return [project.photo(name) for name in sorted(scan.names, key=done.__contains__)]


class CacheFiller:
    """Prepares photos, and stops before one would evict an earlier one of the same run."""

    def __init__(self, choice: Choice, on_warning: Callable[[str], object]) -> None:
        if not cache.limit():
            raise InputError(f"the feature cache is off, because {cache.SIZE_VARIABLE} is 0")
        # Damaged weights are reported once here, and not for every photo.
        for weights, folder in registry.folders(choice).items():
            weights.checked(folder or weights.download_folder)
        self._model, self._on_warning = choice.name, on_warning
        self._capacity = cache.capacity()
        self._entries: set[str] = set()
        # The bytes that all photos so far take in the cache, and those of the largest one.
        self._used = self._largest = 0
        self._photos = self._computed = self._found = self.failed = 0
        self._has_warned = False

    def run(self, photos: Sequence[Photo], progress: Progress) -> None:
        self._photos = len(photos)
        for photo in photos:
            if self._seen >= self._goal:
                break
            self._prepare(photo)
            progress(self._seen, self._goal)

    @property
    def _seen(self) -> int:
        return self._computed + self._found + self.failed

    @property
    def _goal(self) -> int:
        """How many photos this run will get to, if each is as large as the largest so far."""
        if not self._largest:
            return self._photos
        return min(self._photos, self._seen + max(self._capacity - self._used, 0) // self._largest)

    def _prepare(self, photo: Photo) -> None:
        try:
            with naming_photo(photo.path), cache.recording() as uses:
                Segmenter(photo.pixels(), self._model).prepare()
        except InputError as error:
            self.failed += 1
            self._on_warning(str(error))
            return
        size = sum(use.size for use in uses)
        if size > self._capacity:
            raise InputError(f"{cache.folder()}: not one photo fits. {self._advice(size)}")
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
        if self._goal < self._photos and not self._has_warned:
            self._has_warned = True
            self._on_warning(
                f"only about {self._goal:,} of {self._photos:,} photos fit in the cache"
            )

    def report(self) -> Report:
        parts = [f"Prepared {counted(self._computed, 'photo')} for `{self._model}`"]
        parts += [f"found {self._found:,} ready"] if self._found else []
        parts += [f"{self.failed:,} failed"] if self.failed else []
        report = Report(", ".join(parts))
        if left := self._photos - self._seen:
            report.notes.append(
                f"The folder does not fit in the cache, which leaves {counted(left, 'photo')}. "
                f"The window prepares those as you go. {self._advice(self._largest)}"
            )
        return report

    def _advice(self, size: int) -> str:
        needed = f"All need about {self._photos * size / cache.GIGABYTE:.3g} GB"
        if self._capacity < cache.limit():
            return (
                f"{needed}, and the disk is nearly full: {cache.FOLDER_VARIABLE} moves the cache."
            )
        return f"{needed}, and {cache.SIZE_VARIABLE} allows {cache.limit() / cache.GIGABYTE:g}."
