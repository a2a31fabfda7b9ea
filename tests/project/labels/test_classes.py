import os
import subprocess
import sys

import pytest

from divseg_engine.core.errors import InputError
from divseg_engine.project.document import Document
from divseg_engine.project.labels.classes import Classes
from divseg_engine.project.project import LabelProject
from divseg_engine.project.storage.stored_json import DamagedFile
from tests.project.labelled import LEFT, RIGHT, contents, label, new_project, on_disk


@pytest.fixture
def project(tmp_path):
    project = new_project(tmp_path, "a.png", "b.png")
    label(project, "a.png", LEFT, "cat")
    label(project, "a.png", RIGHT, "dog")
    return project


def ids(folder):
    return {item.name: item.id for item in LabelProject.open(folder).classes}


def change(project, edit):
    project.class_store.change(edit)
    project.save_classes()


def test_ids_do_not_depend_on_the_order_of_use_after_a_restart(project, tmp_path):
    label(LabelProject.open(tmp_path), "b.png", LEFT, "dog")
    assert ids(tmp_path) == {"cat": 1, "dog": 2}
    assert LabelProject.open(tmp_path).read("b.png").objects[0].class_id == 2


def test_the_id_of_a_deleted_class_is_never_given_out_again(project, tmp_path):
    change(project, lambda classes: classes.without(2))
    assert LabelProject.open(tmp_path).ensure_classes(["bird", "dog"]) == {"bird": 3, "dog": 4}
    assert on_disk(tmp_path) == [("cat", LEFT)]


def test_renaming_and_recolouring_touch_no_label_file(project, tmp_path):
    before = project.labels_path("a.png").read_bytes()
    change(project, lambda classes: classes.renamed(1, "lynx").recoloured(1, "#0A0B0C"))
    assert on_disk(tmp_path) == [("lynx", LEFT), ("dog", RIGHT)]
    assert LabelProject.open(tmp_path).classes[1].rgb == (10, 11, 12)
    assert project.labels_path("a.png").read_bytes() == before


@pytest.mark.parametrize(
    ("edit", "meanwhile"),
    [
        (lambda classes: classes.merged(2, 1), [("cat", LEFT), ("cat", RIGHT)]),
        (lambda classes: classes.without(2), [("cat", LEFT)]),
    ],
)
def test_merging_and_deleting_are_taken_back_after_later_edits(project, tmp_path, edit, meanwhile):
    change(project, edit)
    document = Document.open(project, "a.png")
    document.set_done(True)
    document.save()
    assert on_disk(tmp_path) == meanwhile
    change(LabelProject.open(tmp_path), lambda classes: classes.restored(2))
    assert on_disk(tmp_path) == [("cat", LEFT), ("dog", RIGHT)]


def test_two_windows_keep_each_others_classes(project, tmp_path):
    other = LabelProject.open(tmp_path)
    mine = project.class_store.add([("bird", None), ("fish", None)])
    theirs = other.class_store.add([("fish", None)])
    other.class_store.change(lambda classes: classes.renamed(1, "lynx"))
    other.save_classes()
    project.save_classes()
    assert ids(tmp_path) == {"lynx": 1, "dog": 2, "fish": 3, "bird": 4}
    assert project.classes[mine[1]].id == other.classes[theirs[0]].id


def test_a_lost_project_file_is_rebuilt_with_the_same_ids(project, tmp_path):
    (project.labels_folder / "project.json").unlink()
    assert LabelProject.open(tmp_path).ensure_classes(["bird", "dog"]) == {"bird": 3, "dog": 2}


def test_a_damaged_project_file_is_left_alone_until_a_rebuild_is_asked_for(project, tmp_path):
    (project.labels_folder / "project.json").write_bytes(b"{ half")
    before = contents(tmp_path)
    with pytest.raises(DamagedFile, match=r"project\.json"):
        LabelProject.open(tmp_path)
    with pytest.raises(DamagedFile):
        label(project, "b.png")
    assert contents(tmp_path) == before
    LabelProject.open(tmp_path, rebuild=True).save_classes()
    assert ids(tmp_path) == {"cat": 1, "dog": 2}
    assert [file.read_bytes() for file in project.labels_folder.glob("*.bak")] == [b"{ half"]


@pytest.mark.parametrize("name", ["<b>x</b>", "../x", "a: b", "no", "1", 'q"\\', "🐈"])
def test_any_text_is_a_class_name(tmp_path, name):
    label(new_project(tmp_path), "a.png", LEFT, name)
    assert on_disk(tmp_path) == [(name, LEFT)]
    assert {path.name for path in tmp_path.rglob("*.json")} == {"a.png.json", "project.json"}


@pytest.mark.parametrize("name", ["", "  ", "a\0b", "\ud800", "x" * 201, "dog"])
def test_a_bad_name_is_refused(project, name):
    with pytest.raises(InputError):
        project.classes.renamed(1, name)


def test_two_spellings_of_an_accent_are_one_class(project):
    assert len(set(project.ensure_classes(["caf\u00e9", "cafe\u0301"]).values())) == 1


def test_many_classes_get_different_colours():
    classes = Classes().with_new((number, f"c{number}", None) for number in range(1, 300))
    assert len({item.colour for item in classes}) == 299


def test_all_text_is_utf8_under_another_locale(tmp_path):
    label(new_project(tmp_path), "a.png", LEFT, "café")
    script = (
        "import locale, pathlib, sys; from divseg_engine.project.project import LabelProject\n"
        "assert sys.platform == 'darwin' or 'utf' not in locale.getencoding().lower()\n"
        f"LabelProject.open(pathlib.Path(sys.argv[1])).ensure_classes({['café', '고양이']!a})"
    )
    plain = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    subprocess.run([sys.executable, "-c", script, tmp_path], env=os.environ | plain, check=True)
    assert "고양이".encode() in (tmp_path / "divseg-labels" / "project.json").read_bytes()
    assert ids(tmp_path) == {"café": 1, "고양이": 2}
