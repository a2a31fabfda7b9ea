"""`divseg import` and `divseg export`."""

from argparse import Namespace

from divseg_engine.cli.console import progress_bar, report
from divseg_engine.dataset.exchange.exporting import export_project
from divseg_engine.dataset.exchange.formats.catalogue import ExportOptions, ImportOptions
from divseg_engine.dataset.exchange.importing import NothingImported, import_labels
from divseg_engine.dataset.project.project import Project
from divseg_engine.report import Summary


def run(arguments: Namespace) -> int:
    project = Project.open(arguments.folder, arguments.labels)
    report((_export if arguments.command == "export" else _import)(project, arguments))
    return 0


def _export(project: Project, arguments: Namespace) -> Summary:
    options = ExportOptions(
        arguments.format,
        arguments.style,
        arguments.val,
        arguments.seed,
        arguments.only_done,
        arguments.keep_split,
    )
    with progress_bar("Exporting") as progress:
        return export_project(project, arguments.out, options, progress)


def _import(project: Project, arguments: Namespace) -> Summary:
    options = ImportOptions(
        arguments.format,
        arguments.source,
        arguments.class_name,
        arguments.classes,
        arguments.instances,
        arguments.done,
    )
    try:
        with progress_bar("Importing") as progress:
            return import_labels(project, options, progress)
    except NothingImported as error:
        if error.summary:
            report(error.summary)
        raise
