"""`divseg suggest`: drafts for a folder, from a detector or from its accepted objects."""

from argparse import Namespace

from divseg_engine.cli.console import BAD_INPUT, print_error, print_report, progress_bar
from divseg_engine.core.errors import InputError
from divseg_engine.jobs.fewshot_trainer import FewShotTrainer
from divseg_engine.jobs.sources.every_pixel import every_pixel_job
from divseg_engine.jobs.sources.suggest import suggest_job
from divseg_engine.jobs.workers import WorkerOptions
from divseg_engine.project.project import LabelProject
from divseg_engine.project.storage.undo_records import recording


@recording("suggest")
def run(arguments: Namespace) -> int:
    project = LabelProject.open(arguments.folder, arguments.labels)
    if arguments.every_pixel and (arguments.class_names or arguments.detector):
        raise InputError("--every-pixel drafts all classes, so it takes no --class or --detector")
    with progress_bar("Learning") as progress:
        if arguments.every_pixel:
            job = every_pixel_job(
                project, arguments.model, on_failure=print_error, progress=progress
            )
        else:
            job = suggest_job(
                FewShotTrainer(project, arguments.model),
                class_names=arguments.class_names or (),
                own_network=arguments.detector,
                on_failure=print_error,
                progress=progress,
            )
    workers = WorkerOptions(arguments.jobs, arguments.scheduler, print_error)
    with progress_bar("Suggesting", logged=True) as progress:
        job.run(job.plan(redo=arguments.redo), workers=workers, progress=progress)
    print_report(job.report())
    return BAD_INPUT if job.failures else 0
