"""`divseg segment`: proposals for one photo, or for each photo of a folder."""

from argparse import Namespace
from contextlib import suppress
from dataclasses import fields
from pathlib import Path

from divseg_engine.cli.console import BAD_INPUT, print_error, print_line, print_report, progress_bar
from divseg_engine.core.errors import InputError
from divseg_engine.core.files.results_record import proposal_name
from divseg_engine.core.report import counted
from divseg_engine.imaging.display import Display
from divseg_engine.jobs.segmenting.job import PromptDraftingJob, SegmentRequest, segment_folder
from divseg_engine.jobs.segmenting.proposal_task import PROMPT_FILE_ROLES, ProposalOptions
from divseg_engine.jobs.segmenting.result_folder import ResultFolder
from divseg_engine.jobs.workers import WorkerOptions
from divseg_engine.project.project import LabelProject, locate_photo
from divseg_engine.project.storage.undo_records import recording
from divseg_engine.segment.options import DEFAULT_POWER


@recording("segment")
def run(arguments: Namespace) -> int:
    request = _request(arguments)
    if not arguments.photo.is_dir():
        _segment_photo(arguments, request)
        return 0
    project = LabelProject.open(arguments.photo, arguments.labels)
    workers = WorkerOptions(arguments.jobs, arguments.scheduler, print_error)
    with progress_bar("Segmenting", logged=True) as progress:
        report, failures = segment_folder(
            project,
            request,
            workers,
            redo=arguments.redo,
            on_failure=print_error,
            progress=progress,
        )
    print_report(report)
    return BAD_INPUT if failures else 0


def _request(arguments: Namespace) -> SegmentRequest:
    paths = {role: path for role in PROMPT_FILE_ROLES if (path := getattr(arguments, role))}
    _check(arguments, paths)
    options = ProposalOptions(
        arguments.m,
        arguments.lam,
        arguments.spread,
        arguments.measure,
        arguments.power or DEFAULT_POWER,
        arguments.model,
        arguments.box,
        tuple(arguments.click or ()),
        arguments.class_index,
    )
    display = {part.name: getattr(arguments, part.name) for part in fields(Display)}
    changes = {name: value for name, value in display.items() if value is not None}
    class_name = arguments.class_name if arguments.drafts else None
    return SegmentRequest(options, paths, changes, arguments.out, class_name)


def _check(arguments: Namespace, paths: dict[str, Path]) -> None:
    if not (paths or arguments.box or arguments.click):
        raise InputError(
            "nothing marks the object; give --scribbles, --box, --click or --probability"
        )
    if not (arguments.out or arguments.drafts):
        raise InputError("say where the results go, with --out DIR or --drafts")
    if arguments.out and arguments.out.is_file():
        raise InputError(f"{arguments.out}: it is a file, and --out names a folder")
    if arguments.class_index is not None and "probability" not in paths:
        raise InputError("--class-index chooses from a --probability map, and none is given")
    if arguments.power is not None and arguments.measure != "power":
        raise InputError("--power is the exponent of --measure power, which is not chosen")
    if arguments.scheduler and not arguments.photo.is_dir():
        raise InputError(f"{arguments.photo}: --scheduler is for a folder of photos")


def _segment_photo(arguments: Namespace, request: SegmentRequest) -> None:
    folder, name = locate_photo(arguments.photo)
    display = Display()
    # Proposals need no labels, and a missing photo is reported when it is read.
    with suppress(InputError):
        display = LabelProject.open(folder, arguments.labels).photo(name).display
    task = request.task(arguments.photo, display, request.prompt_paths)
    results = ResultFolder(request.out, task) if request.out else None
    if results:
        results.check()
    result = task.run()
    record = result.record
    if results:
        results.save(result)
        print_line(
            f"Wrote {counted(record['m'], 'proposal')} to {request.out} (model {record['model']}, "
            f"lambda {record['lambda']:.3g}). The first choice is "
            f"{proposal_name(record['default'] + 1)}."
        )
    if request.class_name is not None:
        project = LabelProject.open(folder, arguments.labels)
        name = project.photo_for(name)
        job = PromptDraftingJob(project, record["model"], {name: task}, request.class_name)
        job.store_computed(name, result)
        added = job.photos_with_drafts
        print_line(
            "Added a draft." if added else "No draft: the mask is empty, or the photo is labelled."
        )
