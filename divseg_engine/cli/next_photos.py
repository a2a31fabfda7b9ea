"""`divseg next`: prints the photos that would teach most."""

from argparse import Namespace

from divseg_engine.cli.console import BAD_INPUT, print_error, print_line, progress_bar
from divseg_engine.jobs.next_photos import photos_to_label
from divseg_engine.project.project import LabelProject


def run(arguments: Namespace) -> int:
    project, failures = LabelProject.open(arguments.folder, arguments.labels), list[str]()
    with progress_bar("Comparing photos", logged=True) as progress:
        names = photos_to_label(
            project, arguments.model, arguments.count, on_failure=failures.append, progress=progress
        )
    for name in names:
        print_line(name)
    for failure in failures:
        print_error(failure)
    if not (names or failures):
        print_error("every photo is done")
    return BAD_INPUT if failures else 0
