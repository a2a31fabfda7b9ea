"""Time Suggest by name with 8 of the detector's classes and with all 80, on the same photos."""

import os
import shutil
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

from benchmarks.timing import data_parser, print_table
from divseg_engine.jobs.fewshot_trainer import FewShotTrainer
from divseg_engine.jobs.sources.suggest import suggest_job
from divseg_engine.models import registry
from divseg_engine.project.project import LabelProject


def cpu_seconds(photos: list[Path], names: list[str], model: str) -> tuple[float, int]:
    """Return the time for all photos, and the number of drafts."""
    with tempfile.TemporaryDirectory() as folder:
        for photo in photos:
            shutil.copy(photo, folder)
        project, start = LabelProject.open(Path(folder)), time.process_time()
        job = suggest_job(FewShotTrainer(project, model), class_names=names)
        job.run(job.plan())
        seconds, summaries = time.process_time() - start, project.scan().summaries.values()
        return seconds, sum(each.count(project.classes, draft=True) for each in summaries)


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--model", choices=registry.names(), default=registry.best().name)
    parser.add_argument("--photos", type=int, default=6)
    arguments = parser.parse_args()
    photos = sorted((arguments.data / "labels/coco/train2017").iterdir())[: arguments.photos]
    names = list(registry.detector().names.values())
    cpu_seconds(photos[:1], names, arguments.model)  # This loads the networks.
    rows = []
    for some in names[::10], names:
        with tempfile.TemporaryDirectory() as cache, patch.dict(os.environ, DIVSEG_CACHE=cache):
            first, drafts = cpu_seconds(photos, some, arguments.model)
            again, _ = cpu_seconds(photos, some, arguments.model)
        rows.append([len(some), drafts, *(f"{x / len(photos):.2f}" for x in (first, again))])
    print_table("CPU seconds per photo", ["Classes", "Drafts", "New photos", "Cached"], rows)


if __name__ == "__main__":
    main()
