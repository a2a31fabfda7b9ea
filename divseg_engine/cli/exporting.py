"""`divseg export`: writes a folder's labels as a dataset, or measures them."""

from argparse import Namespace
from dataclasses import replace

from divseg_engine.cli.console import print_report, progress_bar
from divseg_engine.core.errors import InputError
from divseg_engine.core.report import Report, counted
from divseg_engine.formats.catalogue import ExportOptions
from divseg_engine.imaging.calibration import parse_pixel_size
from divseg_engine.project.project import LabelProject
from divseg_engine.transfer.exporting.inventory import InventoryReader
from divseg_engine.transfer.exporting.plan import plan_export
from divseg_engine.transfer.exporting.write import write_export


def run(arguments: Namespace) -> int:
    project = LabelProject.open(arguments.folder, arguments.labels)
    options = ExportOptions(
        arguments.format,
        arguments.style,
        arguments.val,
        arguments.seed,
        arguments.only_done,
        arguments.keep_split,
        arguments.with_drafts,
        arguments.split_clips,
        with_incomplete=arguments.with_incomplete,
        allow_fewer=arguments.allow_fewer,
        keep_metadata=arguments.keep_metadata,
        eight_bit=arguments.eight_bit,
        test_share=arguments.test,
        classes=tuple(arguments.class_names or ()),
        simplify=arguments.simplify,
        pixel_size=None if arguments.pixel_size is None else parse_pixel_size(arguments.pixel_size),
    )
    with progress_bar("Checking") as progress:
        plan = plan_export(InventoryReader(project), arguments.out, options, progress)
    forecast = plan.report
    try:
        plan.check()
    except InputError:
        if forecast.left_out or forecast.skipped:
            print_report(replace(forecast, headline="Nothing is exported", notes=[], renamed=[]))
        raise
    print_report(forecast)
    report = forecast
    if not arguments.dry_run:
        with progress_bar("Exporting") as progress:
            report = write_export(plan, progress)
        notes = report.notes[len(forecast.notes) :]
        skipped = report.skipped[len(forecast.skipped) :]
        print_report(Report(report.headline, notes=notes, skipped=skipped))
    # A later export is compared with the one that it replaces, so deleted photos count only once.
    labelled = len(plan.inventory.photos) + len(plan.inventory.unusable)
    if 2 * len(report.skipped) > labelled and not (options.allow_fewer or plan.earlier.photos):
        raise InputError(
            f"{project.folder}: {len(report.skipped):,} of {counted(labelled, 'labelled photo')} "
            "are gone or cannot be used; --allow-fewer accepts the smaller set"
        )
    return 0
