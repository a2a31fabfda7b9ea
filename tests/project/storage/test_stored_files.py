"""The files in `format-1` were written by the first release. Never change them."""

import codecs
import json
import shutil
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pycocotools import mask as coco

from divseg_engine.project.document import Document
from divseg_engine.project.labels.photo_labels import Status
from divseg_engine.project.labels.strokes import Patch, StrokeKind
from divseg_engine.project.project import LabelProject, Version
from divseg_engine.project.storage.label_file import decode_labels, decode_summary, encode_labels
from divseg_engine.project.storage.project_file import decode_classes, encode_classes
from divseg_engine.project.storage.store import MAX_LABEL_BYTES
from divseg_engine.project.storage.stored_json import DamagedFile, NewerFile
from tests.project.labelled import LEFT, MIDDLE, RIGHT, block
from tests.project.malformed import damaged_bytes, damaged_tree

FROZEN = Path(__file__).parents[1] / "format-1"
LABELS = (FROZEN / "labels" / "a.png.json").read_bytes()
CLASSES = (FROZEN / "labels" / "project.json").read_bytes()
HERE = Path("file.json")


@pytest.fixture
def project(tmp_path):
    shutil.copytree(FROZEN / "photos", tmp_path, dirs_exist_ok=True)
    shutil.copytree(FROZEN / "labels", tmp_path / "divseg-labels")
    return LabelProject.open(tmp_path)


def test_a_project_of_format_1_opens(project):
    assert [(c.id, c.name, c.colour) for c in project.classes] == [
        (1, "café", "#e69f00"),
        (2, "고양이", "#56b4e9"),
    ]
    document = Document.open(project, "a.png")
    assert not document.version.problem
    assert [(o.id, o.class_id, o.mask, o.crowd, o.draft, o.hidden) for o in document.objects] == [
        (1, 1, block(LEFT), False, False, False),
        (2, 2, block(MIDDLE), True, False, True),
        (3, 1, block(RIGHT), False, True, False),
    ]
    marks = document.unfinished.drawing.marks
    assert [mark.kind for mark in marks if not isinstance(mark, Patch)] == list(StrokeKind)
    assert (document.unfinished.reopened, document.mask.area) == (2, 160)
    assert project.classes.restored(4)[4].name == "deleted"
    assert project.read("more/b.png").status is Status.DONE


def test_labels_of_format_1_follow_their_photo(project):
    project.photo_path("a.png").rename(project.photo_path("z.png"))
    assert project.scan().followed == {"a.png": "z.png"}


def test_saving_writes_what_was_read():
    classes = decode_classes(CLASSES, HERE)
    assert json.loads(encode_classes(classes)) == json.loads(CLASSES) | {"format": 3}
    assert json.loads(encode_labels(decode_labels(LABELS, HERE)[0], classes)) == json.loads(LABELS)


def test_pycocotools_reads_the_stored_masks():
    assert coco.toBbox(json.loads(LABELS)["objects"][0]["mask"]).tolist() == [2, 2, 8, 10]


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\n\r\n"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (codecs.BOM_UTF32_LE, "utf-32-le"),
        (b"", "utf-16-le"),
        (b"", "utf-16-be"),
    ],
)
def test_files_that_an_editor_has_saved_read_the_same(mark, encoding, line_end):
    for decode, data in ((decode_labels, LABELS), (decode_classes, CLASSES)):
        saved = mark + line_end.join(["", *data.decode().splitlines(), ""]).encode(encoding)
        assert decode(saved, HERE) == decode(data, HERE)


def test_a_legacy_code_page_is_refused_with_its_line():
    with pytest.raises(DamagedFile, match="line 4 is not UTF-8"):
        decode_classes(CLASSES.decode().encode("cp1252", "replace"), HERE)


def test_a_field_that_stands_twice_is_refused():
    with pytest.raises(DamagedFile, match="'objects' twice"):
        decode_labels(LABELS.replace(b'"unfinished"', b'"objects": [], "unfinished"'), HERE)


def test_a_file_over_the_limit_is_refused_unread(project):
    with project.labels_path("a.png").open("r+b") as file:
        file.truncate(MAX_LABEL_BYTES + 1)
    assert "the limit is 256 MB" in project.scan().problems["a.png"]
    assert Document.open(project, "a.png").locked


def damaged(data):
    trees = damaged_tree(json.loads(data)).map(lambda tree: json.dumps(tree).encode())
    return st.one_of(trees, trees, damaged_bytes(data))


@settings(max_examples=400)
@given(damaged(LABELS))
def test_a_malformed_label_file_is_refused_or_fully_usable(data):
    project = LabelProject.open(FROZEN / "photos", FROZEN / "labels")
    with suppress(DamagedFile, NewerFile):
        decode_summary(data, HERE)
    try:
        labels, names = decode_labels(data, HERE)
    except (DamagedFile, NewerFile) as error:
        assert str(error).startswith(str(HERE))
        return
    project.class_store.change(lambda c: c.with_new((i, name, None) for i, name in names.items()))
    document = Document(project, "a.png", Version(labels.resized((24, 32)), ""))
    assert document.mask.shape == (24, 32)
    assert document.prompt is None or document.prompt.scribbles().objects.shape == (24, 32)
    assert decode_labels(encode_labels(labels, project.classes), HERE)[0] == labels


@settings(max_examples=300)
@given(damaged(CLASSES))
def test_a_malformed_project_file_is_refused_or_fully_usable(data):
    try:
        classes = decode_classes(data, HERE)
    except (DamagedFile, NewerFile) as error:
        assert str(error).startswith(str(HERE))
        return
    assert {classes.get(class_id) for class_id in classes.entries} <= {None, *classes}
    assert decode_classes(encode_classes(classes), HERE) == classes
