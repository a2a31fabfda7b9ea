"""Segmenting a folder from prompts. The results go to a folder of images, to drafts, or to both."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import Any

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.names import folded
from divseg_engine.core.report import Report, counted
from divseg_engine.core.tasks import Progress
from divseg_engine.imaging.display import Display
from divseg_engine.jobs.drafting import DraftingJob, DraftSource
from divseg_engine.jobs.photo_job import PhotoJob
from divseg_engine.jobs.segmenting.prompt_files import pair_prompt_files
from divseg_engine.jobs.segmenting.proposal_task import (
    ProposalOptions,
    ProposalResult,
    ProposalTask,
)
from divseg_engine.jobs.segmenting.result_folder import ResultFolder
from divseg_engine.jobs.sources.prompts import PromptSource
from divseg_engine.jobs.workers import WorkerOptions
from divseg_engine.models import registry
from divseg_engine.project.project import LabelProject
from divseg_engine.transfer.exporting.plan import check_output_folder


@dataclass(frozen=True)
class SegmentRequest:
    """What to segment with, and where the results go. It needs `out`, `class_name` or both."""

    options: ProposalOptions
    # By role, a file for one photo, or a folder of files for a folder of photos.
    prompt_paths: Mapping[str, Path]
    # The fields of `Display` that are to differ from how the project shows a photo.
    display_changes: dict[str, Any]
    # The folder for the images.
    out: Path | None
    # The class of the drafts.
    class_name: str | None

    def task(self, photo: Path, display: Display, prompt_files: Mapping[str, Path]) -> ProposalTask:
        files = {"photo": photo, **prompt_files}
        return ProposalTask(files, self.options, bool(self.out), display, self.display_changes)


def segment_folder(
    project: LabelProject,
    request: SegmentRequest,
    workers: WorkerOptions,
    *,
    redo: bool = False,
    on_failure: Callable[[str], object] | None = None,
    progress: Progress | None = None,
) -> tuple[Report, int]:
    """Segment the photos that have a prompt and no current results.

    Return the report, and the number of files that failed.
    """
    # A cluster may have a model that this machine lacks. `auto` must mean one model for all.
    if not workers.scheduler or request.options.model == registry.AUTO:
        model = registry.resolve(request.options.model).name
        request = replace(request, options=replace(request.options, model=model))
    photos, model = project.photos(), request.options.model
    if request.out:
        check_output_folder(project, photos, request.out.resolve())
    paired = pair_prompt_files(project.folder, photos, request.prompt_paths)
    tasks = {}
    for name, files in paired.by_photo.items():
        photo = project.photo(name)
        tasks[name] = request.task(photo.path, photo.display, files)

    drafts = None
    if request.class_name is not None:
        drafts = PromptDraftingJob(project, model, tasks, request.class_name, on_failure)
    job: _ResultFolderJob | PromptDraftingJob | None = drafts
    if request.out:
        places = {name: request.out / place for name, place in _result_places(photos).items()}
        job = _ResultFolderJob(project, model, tasks, places, drafts, on_failure)
    assert job is not None
    for message in paired.failures:
        job.fail(message)
    lack = f"Left out, because they have no {' or '.join(request.prompt_paths)} file"
    job.notes[lack] = paired.photos_without_prompt
    job.run(job.plan(tasks, redo=redo), workers=workers, progress=progress)

    parts = [f"Segmented {counted(job.finished, 'photo')}"]
    parts += [f"added {counted(drafts.drafts_by_class.total(), 'draft')}"] if drafts else []
    parts += [f"{len(job.failures):,} failed"] if job.failures else []
    report = Report(", ".join(parts), skipped=paired.unused)
    job.notes["The first choice is empty"] = job.empty
    report.note_counts(job.notes, "photo")
    return report, len(job.failures)


class PromptDraftingJob(DraftingJob):
    """The drafting job with a `PromptSource` for each photo. It adds the class if that is new."""

    def __init__(
        self,
        project: LabelProject,
        model: str,
        tasks: Mapping[str, ProposalTask],
        class_name: str,
        on_failure: Callable[[str], object] | None = None,
    ) -> None:
        class_id = project.ensure_classes([class_name])[class_name]
        self._sources = {name: PromptSource(task, class_id) for name, task in tasks.items()}
        super().__init__(project, model, self._sources.__getitem__, on_failure)

    def store_computed(self, name: str, result: ProposalResult) -> None:
        """Store the draft for proposals that have been computed already."""
        if task := self.task(name):
            self.store(name, task, self._sources[name].drafts_from(result))


class _ResultFolderJob(PhotoJob[ProposalTask, ProposalResult]):
    """Writes each photo's proposals as images, and passes them on to `drafts` if that is given."""

    def __init__(
        self,
        project: LabelProject,
        model: str,
        tasks: Mapping[str, ProposalTask],
        places: Mapping[str, Path],
        drafts: PromptDraftingJob | None,
        on_failure: Callable[[str], object] | None,
    ) -> None:
        super().__init__(project, model, on_failure)
        self._tasks, self._drafts = tasks, drafts
        self._folders = {name: ResultFolder(places[name], task) for name, task in tasks.items()}
        # How many photos' first choice is empty.
        self.empty = 0

    def plan(self, names: Iterable[str], *, redo: bool) -> list[str]:
        """Return the photos whose images or draft are missing or out of date."""
        drafts, due = self._drafts, []
        undrafted = set(drafts.plan(self._tasks)) if drafts else set()
        for name in names:
            try:
                is_stale = redo or not self._folders[name].is_up_to_date()
                if is_stale or (drafts and name in undrafted and drafts.task(name)):
                    due.append(name)
                else:
                    self.notes[DraftSource.up_to_date_note] += 1
            except InputError as error:
                self.fail(str(error))
        return due

    def task(self, name: str) -> ProposalTask:
        self._folders[name].check()
        return self._tasks[name]

    def store(self, name: str, task: ProposalTask, result: ProposalResult) -> None:
        if self._drafts:
            self._drafts.store_computed(name, result)
        self._folders[name].save(result)
        self.empty += not result.first_choice


def _result_places(photos: list[str]) -> dict[str, str]:
    """Return each photo's subfolder: its path, without the extension if that is still unique."""
    stems = {photo: str(PurePosixPath(photo).with_suffix("")) for photo in photos}
    folders = {str(folder) for photo in photos for folder in PurePosixPath(photo).parents}
    uses = Counter(map(folded, (*stems.values(), *folders, *photos)))
    return {photo: stem if uses[folded(stem)] == 1 else photo for photo, stem in stems.items()}
