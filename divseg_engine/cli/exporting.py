"""`divseg export`."""

from argparse import Namespace

from divseg_engine.cli.console import print_report, progress_bar
from divseg_engine.dataset.exchange.exporting import export_project
from divseg_engine.dataset.exchange.formats.catalogue import ExportOptions
from divseg_engine.dataset.project.project import Project


def run(arguments: Namespace) -> int:
    project = Project.open(arguments.folder, arguments.labels)
    options = ExportOptions(
        arguments.format,
        arguments.style,
        arguments.val,
        arguments.seed,
        arguments.only_done,
        arguments.keep_split,
        arguments.with_drafts,
        arguments.split_clips,
        keep_metadata=arguments.keep_metadata,
    )
    with progress_bar("Exporting") as progress:
        report = export_project(project, arguments.out, options, progress)
    print_report(report)
    return 0
