"""`divseg suggest`: drafts for a folder, from a detector or from its accepted objects."""

from argparse import Namespace

from divseg_engine.cli.console import BAD_INPUT, complain, print_report, progress_bar
from divseg_engine.jobs.fewshot_trainer import FewShotTrainer
from divseg_engine.jobs.sources.suggest import suggest_job
from divseg_engine.jobs.workers import WorkerOptions
from divseg_engine.project.project import LabelProject
from divseg_engine.project.storage.undo_records import recording


@recording("suggest")
def run(arguments: Namespace) -> int:
    trainer = FewShotTrainer(LabelProject.open(arguments.folder, arguments.labels), arguments.model)
    with progress_bar("Learning") as progress:
        job = suggest_job(
            trainer,
            class_names=arguments.class_names or (),
            own_network=arguments.detector,
            on_failure=complain,
            progress=progress,
        )
    workers = WorkerOptions(arguments.jobs, arguments.scheduler, complain)
    with progress_bar("Suggesting", logged=True) as progress:
        job.run(job.plan(redo=arguments.redo), workers=workers, progress=progress)
    print_report(job.report())
    return BAD_INPUT if job.failures else 0
