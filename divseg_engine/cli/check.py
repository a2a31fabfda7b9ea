"""`divseg check`: likely mistakes in a folder's labels, the likeliest first."""

import json
from argparse import Namespace
from contextlib import suppress
from pathlib import Path

from divseg_engine.cli.console import BAD_INPUT, print_error, print_line, print_report, progress_bar
from divseg_engine.cli.model import download_advice
from divseg_engine.core.errors import InputError
from divseg_engine.core.files.atomic import write_atomic
from divseg_engine.core.files.text import read_json
from divseg_engine.jobs.checking.job import CheckJob
from divseg_engine.jobs.fewshot_trainer import FewShotTrainer
from divseg_engine.jobs.workers import WorkerOptions
from divseg_engine.project.labels.findings import Finding
from divseg_engine.project.project import LabelProject

_PRINTED = 50


def run(arguments: Namespace) -> int:
    project = LabelProject.open(arguments.folder, arguments.labels)
    if arguments.json:
        _check_target(arguments.json, project)
    job = CheckJob(project, arguments.model, print_error)
    with progress_bar("Learning") as progress:
        job.learn(FewShotTrainer(project, job.model), progress)
    workers = WorkerOptions(arguments.jobs, arguments.scheduler, print_error)
    with progress_bar("Checking", logged=True) as progress:
        job.run(job.names, workers=workers, progress=progress)
    result = job.rank()
    report, findings = job.report(result), result.findings
    if arguments.json:
        lines = (json.dumps(_record(finding, project)) for finding in findings)
        write_atomic(arguments.json, "[\n" + ",\n".join(lines) + "\n]\n")
    elif len(findings) > _PRINTED:
        report.notes.append(f"The first {_PRINTED} are listed above. --json FILE writes them all.")
    for finding in findings[:_PRINTED]:
        box = ",".join(map(str, finding.item.mask.box))
        print_line(f"{finding.score:.2f}  {finding.photo}  {box}  {finding.message}")
    if findings:
        report.notes.append("To fix them, open the folder in the window and press F7.")
    report.notes += download_advice(arguments.model)
    print_report(report)
    return BAD_INPUT if job.failures else 0


def _record(finding: Finding, project: LabelProject) -> dict[str, object]:
    classes, item = project.classes, finding.item
    return {
        "photo": finding.photo,
        "kind": finding.kind,
        "box": item.mask.box,
        "score": round(finding.score, 6),
        "message": finding.message,
        "object": item.id or None,
        "class": classes[item.class_id].name,
        "likely_class": classes[finding.class_id or item.class_id].name,
    }


def _check_target(path: Path, project: LabelProject) -> None:
    """Refuse a file that cannot be written, or that holds anything but earlier findings."""
    if path.resolve().is_relative_to(project.labels_folder.resolve()):
        raise InputError(f"{path}: this is inside the folder of labels")
    if not path.parent.is_dir():
        raise InputError(f"{path.parent}: no such folder")
    if not path.exists() or (path.is_file() and not path.stat().st_size):
        return
    with suppress(InputError):
        found = read_json(path) if path.is_file() else None
        if isinstance(found, list) and all(isinstance(x, dict) and "kind" in x for x in found):
            return
    raise InputError(f"{path}: it exists, and is no list of findings. Name another file")
