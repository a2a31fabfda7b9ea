"""Scores whole label maps, from strokes or from three finished scenes, and counts gestures.

Each result is kept in a file of `--out`, so that a run resumes.
"""

import json
import shutil
import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.quality.scenes import simulated_user
from benchmarks.quality.scenes.forest import fit_forest
from benchmarks.quality.scenes.protocol import (
    CHOSEN_ON,
    SETS,
    WITH_FIXED_CLASSES,
    load_scene,
    photo_paths,
    scores,
)
from benchmarks.timing import data_parser, print_table
from divseg_engine import Segmenter
from divseg_engine.core.files.atomic import write_atomic
from divseg_engine.imaging.masks.label_maps import split_values
from divseg_engine.jobs.sources.every_pixel import every_pixel_job
from divseg_engine.project.labels.photo_labels import LabelObject
from divseg_engine.project.project import LabelProject

FOREST = "forest"
_TEACHERS = 3


def from_strokes(name: str, path: Path, model: str) -> Any:
    scene = load_scene(name, path)
    if model != FOREST:
        return scene.confusion(Segmenter(scene.photo, model).partition(scene.scribbles).labels)
    labels = fit_forest([(scene.photo, scene.scribbles)])(scene.photo)
    return scene.confusion(np.where(scene.scribbles > 0, scene.scribbles, labels))


def stroke_by_stroke(name: str, path: Path, model: str) -> Any:
    """The same strokes one after another, as the window takes them."""
    scene = load_scene(name, path)
    segmenter, (scribbles, labels) = Segmenter(scene.photo, model), np.zeros_like([scene.truth] * 2)
    for value, stroke in scene.strokes():
        scribbles[stroke] = value
        labels = segmenter.partition(scribbles, labels).labels
    return scene.confusion(labels)


def from_scenes(name: str, paths: list[Path], model: str) -> Any:
    """Run `suggest --every-pixel` on a project in which the first three photos are done."""
    scenes = {path.name: load_scene(name, path) for path in paths}
    names = list(scenes)
    if model == FOREST:
        predict = fit_forest([(scenes[x].photo, scenes[x].truth) for x in names[:_TEACHERS]])
        return [scenes[x].confusion(predict(scenes[x].photo)) for x in names[_TEACHERS:]]
    with tempfile.TemporaryDirectory() as folder:
        for path in paths:
            shutil.copy(path, folder)
        project = LabelProject.open(Path(folder))
        for photo in names[:_TEACHERS]:
            masks = {str(value): x for value, x in split_values(scenes[photo].truth) if value}
            ids = project.ensure_classes(masks)
            objects = tuple(LabelObject(int(key), ids[key], mask) for key, mask in masks.items())
            project.update(photo, partial(replace, objects=objects, done=True))
        job = every_pixel_job(project, model)
        job.run(job.plan())
        confusions = []
        for photo in names[_TEACHERS:]:
            labels = np.zeros_like(scenes[photo].truth)
            for item in project.load(photo).labels.drafts:
                item.mask.paint(labels, int(project.classes[item.class_id].name))
            confusions.append(scenes[photo].confusion(labels))
        return confusions


def session(name: str, path: Path, model: str, tool: str) -> Any:
    scene, person = load_scene(name, path), getattr(simulated_user, f"with_{tool}")
    return person(Segmenter(scene.photo, model), scene)


def kept(file: Path, compute: Callable[[], Any]) -> Any:
    if not file.exists():
        file.parent.mkdir(parents=True, exist_ok=True)
        write_atomic(file, json.dumps(compute()).encode())
    return json.loads(file.read_bytes())


def quality(trial: str, data: Path, name: str, model: str, out: Path) -> tuple[float, float] | None:
    paths, folder = photo_paths(data, name), out / trial / model / name
    if trial == "drafts" and name in WITH_FIXED_CLASSES:
        return scores(kept(folder / "all.json", partial(from_scenes, name, paths, model)))
    if trial == "drafts" or (trial, model) == ("in-turn", FOREST):
        return None
    run = from_strokes if trial == "strokes" else stroke_by_stroke
    return scores([kept(folder / f"{x.stem}.json", partial(run, name, x, model)) for x in paths])


def gestures(data: Path, name: str, model: str, out: Path, photos: int | None) -> list[str]:
    goals, counts = [], []
    for path in photo_paths(data, name)[:photos]:
        files = {x: out / x / model / name / f"{path.stem}.json" for x in ("regions", "objects")}
        goal, both = simulated_user.effort(
            [kept(file, partial(session, name, path, model, tool)) for tool, file in files.items()]
        )
        goals.append(goal)
        counts.append(both)
    cells = (f"{a:.1f} / {b:.1f} = {a / b:.2f}" for a, b in np.mean(counts, axis=0).T)
    return [model, name, f"{np.mean(goals):.3f}", *cells]


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("trials", nargs="+", choices=["strokes", "in-turn", "drafts", "gestures"])
    parser.add_argument("--models", nargs="+", default=["full"], help=f"models, or {FOREST}")
    parser.add_argument("--sets", nargs="+", choices=SETS, default=CHOSEN_ON)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--photos", type=int, help="count gestures on so many photos of each set")
    given = parser.parse_args()
    for trial in given.trials:
        rows = []
        for model in given.models:
            if trial == "gestures":
                rows += [
                    gestures(given.data, x, model, given.out, given.photos) for x in given.sets
                ]
                continue
            found = {x: quality(trial, given.data, x, model, given.out) for x in given.sets}
            pair = [each for name in CHOSEN_ON if (each := found.get(name))]
            cells = [*found.values(), tuple(np.mean(pair, axis=0)) if len(pair) == 2 else None]
            rows.append([model, *(f"{x[0]:.3f} / {x[1]:.3f}" if x else "" for x in cells)])
        if trial == "gestures":
            header = ["Model", "Set", "Accuracy", "Gestures", "Strokes"]
            print_table("The Regions tool / one object at a time", header, rows)
        else:
            header = ["Model", *given.sets, "Mean of street and aerial"]
            print_table(f"{trial}: accuracy / mean IoU", header, rows)


if __name__ == "__main__":
    main()
