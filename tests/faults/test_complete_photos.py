"""An export leaves out the photos whose labels are known to be incomplete, and names them first."""

from dataclasses import replace

import pytest

from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.project.labels.photo_labels import Drawing, LabelObject, Unfinished
from tests.faults.exported_sets import HEIGHT, WIDTH, add_photos, export, numbered, scene, sides
from tests.transfer.projects import box

DOG = Mask.from_array(box(80, 60, 120, 100, (HEIGHT, WIDTH)))
GAPS = {
    "draft": lambda labels: labels.with_all([LabelObject(9, 1, DOG, draft=True)]),
    "skipped": lambda labels: replace(labels, lacks_object=True),
    "unfinished": lambda labels: replace(labels, unfinished=Unfinished(Drawing(base=DOG))),
}


@pytest.fixture
def project(tmp_path):
    return add_photos(tmp_path / "photos", numbered(4))


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.mark.parametrize("gap", GAPS)
def test_an_incomplete_photo_stays_out_until_it_is_asked_for_or_done(project, out, gap, capsys):
    def goes_out(*options):
        assert export(project.folder, out, *options) == 0
        return "p01" in sides(out)

    project.update("p01.png", GAPS[gap])
    assert not goes_out()
    assert "p01.png" in capsys.readouterr().out.partition("Exported")[0]
    assert goes_out("--with-incomplete")
    assert goes_out("--with-drafts") == (gap == "draft")
    project.update("p01.png", lambda labels: replace(labels, done=True))
    assert goes_out()


def test_refining_an_accepted_object_holds_no_photo_back(project, out):
    reopened = Unfinished(Drawing(base=DOG), reopened=1)
    project.update("p01.png", lambda labels: replace(labels, unfinished=reopened))
    assert export(project.folder, out) == 0
    assert "p01" in sides(out)


def test_a_replaced_photo_stays_out_and_is_named(project, out, capsys):
    scene(77).save(project.folder / "p01.png")
    assert export(project.folder, out, "--with-incomplete") == 0
    assert "p01" not in sides(out)
    assert "p01.png" in capsys.readouterr().out.partition("Exported")[0]


@pytest.mark.parametrize("has_own_photos", [True, False])
def test_a_subfolder_with_its_own_labels_is_named(tmp_path, out, has_own_photos, capsys):
    add_photos(tmp_path / "photos/2026/inner", ["a.png"], 50)
    add_photos(tmp_path / "photos", numbered(2 * has_own_photos))
    assert export(tmp_path / "photos", out) == (0 if has_own_photos else 2)
    assert "2026/inner" in capsys.readouterr().out


def test_a_photo_with_a_conflict_copy_of_its_labels_stays_out(project, out, capsys):
    file = project.labels_path("p01.png")
    theirs = file.read_bytes()
    project.update("p01.png", lambda labels: replace(labels, done=True))
    file.with_name("p01.png.sync-conflict-20260101-120000-ABCDEFG.json").write_bytes(theirs)
    assert export(project.folder, out) == 0
    assert "p01" not in sides(out) and "sync-conflict" in capsys.readouterr().out
