"""Clips whose tracks are written as text, a letter for each frame."""

from dataclasses import replace

import numpy as np
from PIL import Image

from divseg_engine.imaging.clips import clips_of
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.project.labels.photo_labels import LabelObject
from divseg_engine.project.project import LabelProject
from divseg_engine.project.tracks.table import searched_key
from divseg_engine.project.tracks.writing import read_table

SHAPE = 60, 80
# By state: unseen, absent, draft, uncertain, accepted. "x" is a rejected draft.
LETTERS = ".-d?A"


def square(track, frame):
    x, y = 2 + frame % 60, 2 + 12 * ((track - 1) % 4)
    return Mask.from_box((x, y, x + 10, y + 10), SHAPE)


def put(project, name, track, letter, class_id, frame=0):
    def change(labels):
        score = 0.2 + frame / 1000 if letter == "?" else 0.9
        item = LabelObject(labels.next_id, class_id, square(track, frame), track=track)
        if letter != "A":
            item = replace(item, draft=True, source="track", score=score)
            labels = replace(labels, job_notes=labels.job_notes | {searched_key(track): "seen"})
        labels = labels if letter == "-" else labels.with_all([item])
        return labels.rejecting([item.id]) if letter == "x" else labels

    if letter != ".":
        project.update(name, change)


def make_clip(folder, *rows):
    """Track 1 is a cat, and the others are dogs."""
    folder.mkdir(exist_ok=True)
    for frame in range(len(rows[0])):
        Image.fromarray(np.full((*SHAPE, 3), 5 * frame % 256, np.uint8)).save(
            folder / f"{frame:05}.png"
        )
    project = LabelProject.open(folder)
    ids = project.ensure_classes(["cat", "dog"])
    (clip,) = clips_of(folder, project.photos())
    for track, letters in enumerate(rows, 1):
        for frame, letter in enumerate(letters):
            put(
                project, clip.names[frame], track, letter, ids["dog" if track > 1 else "cat"], frame
            )
    return project, clip


def spelled(table, classes):
    return {
        track: "".join(LETTERS[state] for state in row.states)
        for track, row in table.rows(classes).items()
    }


def on_disk(folder):
    project = LabelProject.open(folder)
    (clip,) = clips_of(folder, project.photos())
    return spelled(read_table(project, clip), project.classes)
