"""The files in `format-2` were written by the first release of that format. Never change them."""

import json
import shutil
from pathlib import Path

import pytest

from divseg_engine.project.document import Document
from divseg_engine.project.labels.photo_labels import Status
from divseg_engine.project.project import LabelProject
from divseg_engine.project.storage.label_file import decode_labels, encode_labels
from divseg_engine.project.storage.project_file import decode_classes
from divseg_engine.project.storage.stored_json import DamagedFile
from divseg_engine.project.storage.summary import LabelSummary
from tests.project.labelled import LEFT, MIDDLE, RIGHT, contents, draft

FROZEN = Path(__file__).parents[1]
LABELS = (FROZEN / "format-2/labels/a.png.json").read_bytes()
CLASSES = decode_classes((FROZEN / "format-2/labels/project.json").read_bytes(), Path())


def frozen(folder, name):
    shutil.copytree(FROZEN / "format-1/photos", folder, dirs_exist_ok=True)
    shutil.copytree(FROZEN / name / "labels", folder / "divseg-labels")
    return LabelProject.open(folder)


def formats(project):
    files = sorted(project.labels_folder.rglob("*.json"))
    return {file.name: json.loads(file.read_bytes())["format"] for file in files}


def test_a_project_of_format_2_opens(tmp_path):
    project = frozen(tmp_path, "format-2")
    labels = project.read("a.png")
    assert [
        (o.mask.box, o.draft, o.source, o.score, o.disagreement, o.track, o.edited)
        for o in labels.objects
    ] == [
        (LEFT, False, "track", 0.9, None, 1, False),
        (MIDDLE, True, "réseau", 0, 0.25, None, True),
    ]
    assert [(o.mask.box, o.track) for o in labels.rejected] == [(RIGHT, 2)]
    assert labels.job_notes == {"suggest": "abc", "track:1": "def"}
    assert project.summary("a.png") == LabelSummary.of(labels)
    assert project.summary("a.png").review_priority(project.classes) == 0.625
    assert project.read("more/b.png").status is Status.NEW
    assert list(project.new_tracks(1)) == [4]


def test_saving_writes_what_was_read():
    labels, _ = decode_labels(LABELS, Path())
    assert json.loads(encode_labels(labels, CLASSES)) == json.loads(LABELS)


def test_format_1_is_left_only_by_a_file_that_is_written_and_loses_nothing(tmp_path):
    project = frozen(tmp_path, "format-1")
    before = contents(tmp_path)
    project.scan()
    document = Document.open(project, "a.png")
    document.save()
    assert contents(tmp_path) == before
    document.reclassify([3], 2)
    document.save()
    old = project.load("a.png").labels
    project.put_drafts("a.png", "suggest", [draft((0, 20, 4, 24), score=0.5)])
    assert formats(project) == {"a.png.json": 3, "b.png.json": 1, "project.json": 3}
    new = LabelProject.open(tmp_path).load("a.png").labels
    assert new.without([new.last_id]) == old != new


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"score":0.9', '"score":90'),
        ('"score":0.9', '"score":true'),
        ('"track":1', '"track":0'),
        ('"source":"track"', '"source":"\\ud800"'),
        ('"abc"', "7"),
        ('"id":3', '"id":1'),
    ],
)
def test_a_wrong_field_is_damage(old, new):
    assert old.encode() in LABELS
    with pytest.raises(DamagedFile):
        decode_labels(LABELS.replace(old.encode(), new.encode()), Path())
