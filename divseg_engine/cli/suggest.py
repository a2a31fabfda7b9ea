"""`divseg suggest`: drafts for a folder, on all cores, and on from where it stopped."""

from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace

from divseg_engine.cli.console import BAD_INPUT, complain, print_report, progress_bar
from divseg_engine.cli.segmenting.memory import fitting_jobs
from divseg_engine.cli.segmenting.pools import dask_pool, local_pool
from divseg_engine.jobs.suggesting import DraftRequest, SuggestRun
from divseg_engine.models import registry
from divseg_engine.project.project import Project


def run(arguments: Namespace) -> int:
    project = Project.open(arguments.folder, arguments.labels)
    work = SuggestRun(project, arguments.model)
    with progress_bar("Learning") as progress:
        names = work.plan(redo=arguments.redo, progress=progress)
    if names:
        _draft(project, work, names, arguments)
    print_report(replace(work.report(), skipped=[]))  # each was named as it failed
    return BAD_INPUT if work.failures else 0


def _draft(project: Project, work: SuggestRun, names: list[str], arguments: Namespace) -> None:
    if arguments.scheduler:
        pool = dask_pool(arguments.scheduler)
    else:
        photos = [project.photo(name) for name in names]
        pool = local_pool(fitting_jobs(arguments.jobs, registry.named(work.model), photos))
    done = told = 0
    with pool as workers, progress_bar("Suggesting", logged=True) as progress:

        def count_one() -> None:
            nonlocal done, told
            for reason in work.failures[told:]:
                complain(reason)
            done, told = done + 1, len(work.failures)
            progress(done, len(names))

        def requests() -> Iterator[tuple[DraftRequest, DraftRequest]]:
            for name in names:
                if request := work.request(name):
                    yield request, request
                else:
                    count_one()

        for request, outcome in workers.outcomes(requests()):
            work.store(request, outcome)
            count_one()
