"""`divseg import`."""

from argparse import Namespace

from divseg_engine.cli.console import print_report, progress_bar
from divseg_engine.dataset.exchange.formats.catalogue import ImportOptions
from divseg_engine.dataset.exchange.importing import NothingImported, import_labels
from divseg_engine.dataset.project.project import Project


def run(arguments: Namespace) -> int:
    project = Project.open(arguments.folder, arguments.labels)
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
            report = import_labels(project, options, progress)
    except NothingImported as error:
        if error.report:
            print_report(error.report)
        raise
    print_report(report)
    return 0
