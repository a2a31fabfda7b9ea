"""Scores Suggest with the detector on the everyday classes: by name, and under unknown names.

Each trial is a project under `--out`, so a stopped run resumes as Suggest itself does.
"""

import shutil
from dataclasses import replace
from functools import partial
from pathlib import Path

from benchmarks.quality.proposals.__main__ import engine_digest
from benchmarks.timing import data_parser, print_table
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.jobs.fewshot_trainer import FewShotTrainer
from divseg_engine.jobs.sources.suggest import suggest_job
from divseg_engine.models import registry
from divseg_engine.project.labels.photo_labels import LabelObject
from divseg_engine.project.project import LabelProject
from evaluation.episodes import THRESHOLDS, load_samples
from evaluation.everyday import (
    LABELLED,
    DraftCounts,
    EverydayClass,
    EverydayPhoto,
    everyday_classes,
    mean_scores,
)
from evaluation.public_sets import photo_paths

# The drafts of one class, by photo.
Drafts = dict[str, list[Mask]]

_UNKNOWN_NAME = "私のクラス"


def by_name(folder: Path, each: EverydayClass, model: str) -> Drafts:
    """Name the class in a project that has no labels."""
    return _suggest(_project(folder, each), each.name, model)


def from_examples(folder: Path, each: EverydayClass, model: str) -> Drafts:
    """Label the class's first three photos under a name that the detector does not know."""
    project = _project(folder, each)
    class_id = project.ensure_classes([_UNKNOWN_NAME])[_UNKNOWN_NAME]
    for photo in each.labelled:
        masks = enumerate((*photo.objects, *photo.small_objects, *photo.crowds), 1)
        items = tuple(LabelObject(n, class_id, x, crowd=x in photo.crowds) for n, x in masks)
        project.update(photo.path.name, partial(replace, objects=items, done=True))
    return _suggest(project, _UNKNOWN_NAME, model)


def pedestrians(data: Path) -> EverydayClass:
    """Return a specialist set that the detector knows. Its labels leave distant people out."""
    pairs = zip(photo_paths(data, "pedestrians"), load_samples(data, "pedestrians"), strict=True)
    photos = [
        EverydayPhoto(path, tuple(map(Mask.from_array, x.masks)), (), ()) for path, x in pairs
    ]
    return EverydayClass("pedestrians", photos[:LABELLED], photos[LABELLED:])


def _project(folder: Path, each: EverydayClass) -> LabelProject:
    shutil.copytree(each.queries[0].path.parent, folder, dirs_exist_ok=True)
    return LabelProject.open(folder)


def _suggest(project: LabelProject, class_name: str, model: str) -> Drafts:
    job = suggest_job(FewShotTrainer(project, model), class_names=[class_name])
    job.run(job.plan())
    stored = {name: project.read(name) for name in project.photos()}
    return {name: [x.mask for x in labels.drafts] for name, labels in stored.items() if labels}


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--model", choices=registry.names(), default=registry.best().name)
    parser.add_argument("--out", type=Path, default=Path("build/everyday"), help="for the projects")
    arguments = parser.parse_args()
    registry.detector()  # Without it, Suggest would quietly learn from the examples alone.
    out = arguments.out / f"{arguments.model}-{engine_digest('divseg_engine/jobs')}"
    for trial in by_name, from_examples:
        counts = {}
        for each in everyday_classes(arguments.data):
            drafts = trial(out / trial.__name__ / each.name, each, arguments.model)
            scores = (photo.score(drafts[photo.path.name]) for photo in each.queries)
            counts[each.name] = sum(scores, DraftCounts())
        means = ", ".join(f"{key} {x:.3f}" for key, x in mean_scores(counts.values()).items())
        print_table(
            f"{trial.__name__}: {means}",
            ["Class", "Hits", "Drafts", "Objects", "F1"],
            [[name, x.hits, x.drafts, x.objects, f"{x.f1:.2f}"] for name, x in counts.items()],
        )
    people = pedestrians(arguments.data)
    drafts = from_examples(out / people.name, people, arguments.model)
    for threshold in THRESHOLDS:
        scores = (photo.score(drafts[photo.path.name], threshold) for photo in people.queries)
        # As in the other specialist sets, small drafts count too.
        total = replace(sum(scores, DraftCounts()), drafts=sum(map(len, drafts.values())))
        print(f"{people.name}, from examples: F1 {total.f1:.3f} at IoU {threshold}")


if __name__ == "__main__":
    main()
