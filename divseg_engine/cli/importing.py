"""`divseg import`."""

from argparse import Namespace

from divseg_engine.cli.console import print_report, progress_bar, say
from divseg_engine.dataset.exchange.formats.catalogue import ImportOptions
from divseg_engine.dataset.exchange.importing import apply_import, plan_import
from divseg_engine.dataset.exchange.intake.plan import NothingImported
from divseg_engine.dataset.exchange.intake.undo import undo_import
from divseg_engine.dataset.project.project import Project
from divseg_engine.errors import InputError


def run(arguments: Namespace) -> int:
    if arguments.folder.is_file():
        raise InputError(
            f"{arguments.folder}: not a folder; name the folder for the photos first, and this "
            "file with --from"
        )
    project = Project.open(arguments.folder, arguments.labels)
    if arguments.undo:
        if arguments.source or arguments.format or arguments.dry_run:
            raise InputError(
                "--undo takes the last import back, and no --from, --format or --dry-run"
            )
        with progress_bar("Taking back") as progress:
            report = undo_import(project, progress)
        print_report(report)
    else:
        _import(project, arguments)
    return 0


def _import(project: Project, arguments: Namespace) -> None:
    options = ImportOptions(
        arguments.format,
        arguments.source or arguments.folder,
        arguments.class_name,
        arguments.classes,
        arguments.instances,
        arguments.done,
        arguments.encoding,
        arguments.background.lower(),
        arguments.with_photos,
        arguments.as_is,
    )
    try:
        with progress_bar("Reading") as progress:
            plan = plan_import(project, options, progress)
    except NothingImported as error:
        if error.report:
            print_report(error.report)
        raise
    with plan:
        if arguments.dry_run:
            print_report(plan.report(project.classes, done=False))
            return
        with progress_bar("Importing") as progress:
            report = apply_import(project, plan, progress)
    print_report(report)
    if plan.has_changed:
        say("`divseg import FOLDER --undo` takes this back.")
