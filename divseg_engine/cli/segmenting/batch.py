"""Segmenting a folder of photos: all cores, past bad files, and on from where it stopped."""

from argparse import Namespace
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

from divseg_engine.cli.console import BAD_INPUT, complain, print_report, progress_bar
from divseg_engine.cli.segmenting.memory import fitting_jobs
from divseg_engine.cli.segmenting.pools import dask_pool, local_pool
from divseg_engine.cli.segmenting.request import (
    PhotoRequest,
    PhotoResult,
    RunOptions,
    display_changes,
)
from divseg_engine.cli.segmenting.results import Drafts, ResultFolder
from divseg_engine.core.errors import InputError
from divseg_engine.core.files.listing import PHOTO_SUFFIXES
from divseg_engine.core.files.names import folded
from divseg_engine.core.report import Report, counted
from divseg_engine.formats.common.source import files_under
from divseg_engine.imaging.photo import Photo
from divseg_engine.imaging.probability_file import PROBABILITY_SUFFIXES
from divseg_engine.models import registry
from divseg_engine.project.photo_index import PhotoAbsent, PhotoIndex, companion_references
from divseg_engine.project.project import Project
from divseg_engine.transfer.exporting.plan import check_output_folder


@dataclass(frozen=True)
class _Task:
    photo: str
    request: PhotoRequest
    results: ResultFolder | None


def run_batch(arguments: Namespace, folders: dict[str, Path], settings: RunOptions) -> int:
    project = Project.open(arguments.photo, arguments.labels)
    batch = _Batch(project, arguments)
    tasks = batch.plan(folders, _with_model_fixed(settings, here=not arguments.scheduler))
    if tasks:
        scheduler = arguments.scheduler
        pool = dask_pool(scheduler) if scheduler else local_pool(_jobs(arguments.jobs, tasks))
        with pool as workers, progress_bar("Segmenting", logged=True) as progress:
            outcomes = workers.outcomes((task, task.request) for task in tasks)
            for done, (task, outcome) in enumerate(outcomes, 1):
                batch.save(task, outcome)
                progress(done, len(tasks))
    print_report(batch.report())
    return BAD_INPUT if batch.failures else 0


def _jobs(wanted: int | None, tasks: list[_Task]) -> int:
    photos = [Photo(task.request.files["photo"]) for task in tasks]
    return fitting_jobs(wanted, registry.named(tasks[0].request.settings.model), photos)


def _with_model_fixed(settings: RunOptions, *, here: bool) -> RunOptions:
    """Settle `auto` once for all workers, and fail once rather than for every photo."""
    if here or settings.model == registry.AUTO:
        return replace(settings, model=registry.resolve(settings.model).name)
    return settings


class _Batch:
    def __init__(self, project: Project, arguments: Namespace) -> None:
        self._project = project
        self._out: Path | None = arguments.out
        self._changes = display_changes(arguments)
        self._redo: bool = arguments.redo
        self._class_name: str | None = arguments.class_name if arguments.drafts else None
        self._drafts: Drafts | None = None
        self._notes: Counter[str] = Counter()
        self._skipped: list[str] = []
        self._segmented = self._drafted = self.failures = 0

    def plan(self, folders: dict[str, Path], settings: RunOptions) -> list[_Task]:
        """The photos that have a file to guide them, and no results yet."""
        photos = self._project.photos()
        if self._out:
            check_output_folder(self._project, photos, self._out.resolve())
        guides = self._pair(photos, folders)
        if self._class_name is not None:
            self._drafts = Drafts(self._project, self._class_name, redo=self._redo)
        places = _result_places(photos)
        tasks = []
        for photo, files in guides.items():
            shown = self._project.photo(photo)
            files = {"photo": shown.path} | files
            request = PhotoRequest(files, settings, bool(self._out), shown.display, self._changes)
            results = ResultFolder(self._out / places[photo], request) if self._out else None
            try:
                if self._is_wanted(photo, results):
                    if results:
                        results.check()
                    tasks.append(_Task(photo, request, results))
                else:
                    self._notes["Left as they are, because they have their results"] += 1
            except InputError as error:
                self._fail(str(error))
        return tasks

    def _is_wanted(self, photo: str, results: ResultFolder | None) -> bool:
        if results and (self._redo or not results.is_current()):
            return True
        return self._drafts is not None and self._drafts.is_wanted(photo)

    def _pair(self, photos: list[str], folders: dict[str, Path]) -> dict[str, dict[str, Path]]:
        """Each photo's files by role. With no folders, the box or the clicks serve every photo."""
        root = self._project.folder.resolve()
        listed = {role: _guide_files(role, folder, root) for role, folder in folders.items()}
        guiding = {file for files in listed.values() for file in files}
        photos = [photo for photo in photos if root / photo not in guiding]
        if not photos:
            raise InputError(f"{self._project.folder}: it holds no photos")
        index = PhotoIndex(root, photos)
        by_role = {role: self._match(index, files) for role, files in listed.items()}
        paired = {
            photo: {role: found[photo] for role, found in by_role.items() if photo in found}
            for photo in photos
        }
        guided = {photo: files for photo, files in paired.items() if files or not folders}
        if not guided:
            places = " or ".join(map(str, folders.values()))
            raise InputError(f"{places}: no file there is named like a photo in {root}")
        lack = f"Left out, because they have no {' or '.join(folders)} file"
        self._notes[lack] = len(paired) - len(guided)
        return guided

    def _match(self, index: PhotoIndex, files: list[Path]) -> dict[str, Path]:
        claims = defaultdict(list)
        for file in files:
            try:
                match = index.find(companion_references(file))
                claims[match.photo].append((match.score, file))
            except PhotoAbsent as error:
                self._skipped.append(f"{file}: {error}")
            except InputError as error:
                self._fail(f"{file}: {error}")
        matched = {}
        for photo, rivals in claims.items():
            (score, file), *others = sorted(rivals, reverse=True)
            if others and others[0][0] == score:
                self._fail(f"{file}: {others[0][1]} is for {photo} too; remove one of them")
            else:
                matched[photo] = file
                self._skipped += [f"{other}: {file} fits {photo} better" for _, other in others]
        return matched

    def save(self, task: _Task, outcome: PhotoResult | str) -> None:
        if isinstance(outcome, str):
            self._fail(outcome)
            return
        try:
            if self._drafts:
                self._drafted += self._drafts.save(task.photo, outcome)
            if task.results:
                task.results.save(outcome)
        except InputError as error:
            self._fail(str(error))
            return
        self._segmented += 1
        self._notes["The first choice is empty"] += not outcome.first_choice

    def _fail(self, reason: str) -> None:
        self.failures += 1
        complain(reason)

    def report(self) -> Report:
        parts = [f"Segmented {counted(self._segmented, 'photo')}"]
        parts += [f"added {counted(self._drafted, 'draft')}"] if self._drafts else []
        parts += [f"{self.failures:,} failed"] if self.failures else []
        report = Report(", ".join(parts), skipped=self._skipped)
        report.note_counts(self._notes, "photo")
        return report


def _guide_files(role: str, folder: Path, root: Path) -> list[Path]:
    if not folder.is_dir():
        raise InputError(f"{folder}: for a folder of photos, --{role} must name a folder")
    folder = folder.resolve()
    files = files_under(folder, PHOTO_SUFFIXES | set(PROBABILITY_SUFFIXES))
    if not root.is_relative_to(folder):
        return files
    # Among the photos themselves, only `a_scribbles.png` and the like can be told from one.
    return [file for file in files if len(companion_references(file)) > 1 or file.suffix == ".npy"]


def _result_places(photos: list[str]) -> dict[str, str]:
    """A photo's path without its extension, unless that is another photo's or a folder's too."""
    stems = {photo: str(PurePosixPath(photo).with_suffix("")) for photo in photos}
    folders = {str(folder) for photo in photos for folder in PurePosixPath(photo).parents}
    uses = Counter(map(folded, (*stems.values(), *folders, *photos)))
    return {photo: stem if uses[folded(stem)] == 1 else photo for photo, stem in stems.items()}
