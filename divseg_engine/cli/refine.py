"""`divseg refine`: redraws a folder's rough masks."""

from argparse import Namespace

from divseg_engine.cli.console import BAD_INPUT, print_error, print_report, progress_bar
from divseg_engine.cli.model import download_advice
from divseg_engine.core.errors import InputError
from divseg_engine.core.report import counted
from divseg_engine.jobs.refining import RefineJob, dropped_pieces, write_outlines
from divseg_engine.jobs.workers import WorkerOptions
from divseg_engine.models import registry
from divseg_engine.project.labels.findings import Finding
from divseg_engine.project.project import LabelProject
from divseg_engine.project.storage.undo_records import recording


@recording("refine")
def run(arguments: Namespace) -> int:
    project = LabelProject.open(arguments.folder, arguments.labels)
    model, scan = registry.resolve(arguments.model).name, project.scan()
    class_ids = {project.classes.required(name).id for name in arguments.class_names or ()}
    labelled = {*scan.problems, *(name for name, each in scan.summaries.items() if each.counts)}
    if not labelled:
        raise InputError(f"{project.folder}: there is nothing to refine: no photo has an object")
    pieces = 0

    def store(findings: list[Finding]) -> None:
        nonlocal pieces
        if not arguments.dry_run:
            write_outlines(project, findings)
        pieces += sum(len(dropped_pieces(x.item.mask, x.redrawn)) for x in findings if x.redrawn)

    job = RefineJob(
        project, model, lambda _, x: not class_ids or x.class_id in class_ids, store, print_error
    )
    workers = WorkerOptions(arguments.jobs, arguments.scheduler, print_error)
    with progress_bar("Refining", logged=True) as progress:
        job.run([x for x in scan.names if x in labelled], workers=workers, progress=progress)
    report = job.report("Would redraw" if arguments.dry_run else "Redrew")
    if pieces:
        report.notes.append(
            "A whole piece that a new outline leaves out becomes a draft. Accept or reject it "
            f"in the window, or exports leave its photo out ({counted(pieces, 'piece')})."
        )
    if report.classes and not arguments.dry_run:
        report.notes.append("`divseg undo` takes this back.")
    report.notes += download_advice(arguments.model)
    print_report(report)
    return BAD_INPUT if job.failures else 0
