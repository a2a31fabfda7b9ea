"""`divseg undo`: takes back the last change that a command made to a folder."""

from argparse import Namespace

from divseg_engine.cli.console import print_report, progress_bar
from divseg_engine.project.project import LabelProject
from divseg_engine.project.undo import undo_last


def run(arguments: Namespace) -> int:
    project = LabelProject.open(arguments.folder, arguments.labels)
    with progress_bar("Taking back") as progress:
        report = undo_last(project, progress)
    print_report(report)
    return 0
