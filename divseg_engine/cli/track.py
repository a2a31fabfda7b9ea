"""`divseg track`: propagates the accepted objects through a folder's frames, as drafts."""

from argparse import Namespace

from divseg_engine.cli.console import BAD_INPUT, print_report, progress_bar
from divseg_engine.jobs.tracking import track
from divseg_engine.models import registry
from divseg_engine.project.project import LabelProject
from divseg_engine.project.storage.undo_records import recording


@recording("track")
def run(arguments: Namespace) -> int:
    project = LabelProject.open(arguments.folder, arguments.labels)
    with progress_bar("Tracking", logged=True) as progress:
        report = track(project, model=arguments.model, progress=progress)
    if arguments.model == registry.AUTO and registry.missing(registry.best()):
        report.notes.append("`divseg model download` gets a tracker that makes fewer mistakes.")
    print_report(report)
    return BAD_INPUT if report.skipped else 0
