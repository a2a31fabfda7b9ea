"""`divseg import`: adds another tool's labels to a folder of photos."""

from argparse import Namespace

from divseg_engine.cli.console import print_error, print_line, print_report, progress_bar
from divseg_engine.core.errors import InputError
from divseg_engine.formats.catalogue import REPLACE, ImportOptions
from divseg_engine.jobs.sources.boxes import box_outliner
from divseg_engine.project.project import LabelProject
from divseg_engine.project.undo import undo_import
from divseg_engine.transfer.importing.plan import NothingImported
from divseg_engine.transfer.importing.steps import apply_import, plan_import
from divseg_engine.transfer.importing.summary import import_report


def run(arguments: Namespace) -> int:
    if arguments.folder.is_file():
        raise InputError(
            f"{arguments.folder}: not a folder; name the folder for the photos first, and this "
            "file with --from"
        )
    project = LabelProject.open(arguments.folder, arguments.labels)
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


def _import(project: LabelProject, arguments: Namespace) -> None:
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
        arguments.boxes,
        arguments.tracks,
        on_conflict=arguments.on_conflict,
        first_frame=arguments.first_frame,
    )
    outliner = box_outliner(arguments.model) if options.boxes and not arguments.dry_run else None
    try:
        with progress_bar("Reading") as progress:
            plan = plan_import(project, options, progress)
    except NothingImported as error:
        if error.report:
            print_report(error.report)
        raise
    with plan:
        if arguments.dry_run or plan.needs_choice:
            print_report(import_report(plan, project.classes, done=False))
            plan.require_choice()
            return
        title = "Outlining" if plan.has_boxes else "Importing"
        try:
            with progress_bar(title, logged=plan.has_boxes) as progress:
                report = apply_import(project, plan, progress, outliner=outliner)
        except KeyboardInterrupt:
            if plan.has_changed:
                print_error("the photos that are finished stay; import again to go on")
            raise
    print_report(report)
    if options.on_conflict != REPLACE and any(photo.outcome.slight for photo in plan.photos):
        print_line("`--on-conflict replace` takes the file's version of almost equal objects.")
    if plan.has_changed:
        print_line("`divseg undo FOLDER` takes this back.")
