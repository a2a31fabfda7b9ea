"""An export does no harm to the dataset that lies in its folder."""

import json
import os
import shutil
import sys
from pathlib import Path

import cv2
import numpy as np
import pytest

from divseg_engine.formats.writing import Writer
from tests.faults.exported_sets import HEIGHT, WIDTH, add_photos, export, numbered, sides
from tests.transfer.projects import box, contents, label


@pytest.fixture
def project(tmp_path):
    return add_photos(tmp_path / "photos", numbered(6))


@pytest.fixture
def out(tmp_path):
    return tmp_path / "sets/out"


def as_first_release(project, out):
    """That release listed only the files, and kept nothing with the labels."""
    marker = out / ".divseg-export"
    marker.write_text(json.dumps({"files": json.loads(marker.read_text())["files"]}))
    (project.labels_folder / "export.record").unlink(missing_ok=True)


@pytest.mark.parametrize("released", [False, True])
@pytest.mark.parametrize("kind", ["coco", "voc", "cutout"])
@pytest.mark.parametrize("names", [numbered(6), ["x.png", "y.png"]], ids=["same", "other"])
def test_another_projects_export_is_not_replaced(project, out, names, kind, released, capsys):
    assert export(project.folder, out, kind=kind) == 0
    if released:
        as_first_release(project, out)
    before, other = contents(out), add_photos(project.folder.with_name("b"), names, 50)
    assert export(other.folder, out, "--allow-fewer", kind=kind) == 2
    assert "another project" in capsys.readouterr().err and contents(out) == before
    assert export(project.folder, out, kind=kind) == 0


def test_other_labels_of_the_same_photos_are_another_project(project, out, tmp_path):
    export(project.folder, out)
    assert export(add_photos(tmp_path / "b", numbered(6), kind="dog").folder, out) == 2


def test_a_folder_whose_files_were_deleted_is_free(project, out, tmp_path):
    export(project.folder, out)
    for folder in out.glob("[!.]*"):
        shutil.rmtree(folder)
    assert export(add_photos(tmp_path / "b", numbered(3), 50).folder, out) == 0


def test_a_moved_or_cloned_project_is_the_same(project, out, tmp_path):
    early = shutil.copytree(project.folder, tmp_path / "early")
    export(project.folder, out)
    assert b"photos/" not in (marker := (out / ".divseg-export").read_bytes())
    assert tmp_path.name.encode() not in marker
    add_photos(early, ["new.png"], 50)
    assert export(early, out) == 0
    moved = add_photos(project.folder.rename(tmp_path / "moved"), [])
    for name in numbered(6):
        label(moved, name, [("dog", box(50, 50, 90, 90, (HEIGHT, WIDTH)))])
    assert export(moved.folder, out) == 0


@pytest.mark.parametrize("released", [False, True])
@pytest.mark.parametrize("harm", [Path.unlink, lambda path: path.write_bytes(b"")])
def test_an_export_stays_if_most_photos_are_lost(project, out, harm, released, capsys):
    export(project.folder, out)
    if released:
        as_first_release(project, out)
    before = contents(out)
    for name in numbered(4):
        harm(project.folder / name)
    assert export(project.folder, out) == 2
    assert "--allow-fewer" in capsys.readouterr().err and contents(out) == before
    assert export(project.folder, out, "--allow-fewer") == 0
    assert sides(out).keys() == {"p04", "p05"}
    assert export(project.folder, out) == 0


def test_an_export_stays_if_the_drive_goes_while_the_next_is_written(project, out, monkeypatch):
    export(project.folder, out)
    before, add = contents(out), Writer.add

    def unplug(*arguments):
        for name in numbered(6):
            (project.folder / name).unlink(missing_ok=True)
        add(*arguments)

    monkeypatch.setenv("DIVSEG_THREADS", "1")
    monkeypatch.setattr(Writer, "add", unplug)
    assert export(project.folder, out) == 2
    assert contents(out) == before


@pytest.mark.parametrize(("lost", "status"), [(1, 0), (4, 2)])
def test_a_first_export_that_lacks_most_photos_is_no_success(project, out, lost, status):
    for name in numbered(lost):
        (project.folder / name).write_bytes(b"")
    assert export(project.folder, out) == status
    assert len(sides(out)) == 6 - lost


def test_trainers_caches_go_and_a_persons_files_stay(project, out):
    export(project.folder, out, kind="yolo")
    cached, other = sorted((out / "images/train").iterdir())[:2]
    np.save(cached.with_suffix(".npy"), cv2.imread(str(cached)))
    np.save(other.with_suffix(".npy"), np.zeros((HEIGHT, WIDTH, 3), np.uint8))
    for name in ("labels/train.cache", "labels/val.cache", "labels/notes.txt", "my.cache"):
        (out / name).write_text("x")
    assert export(project.folder, out, kind="yolo") == 0
    left = {path.name for path in out.rglob("*") if path.suffix in (".cache", ".npy")}
    assert left == {"my.cache", f"{other.stem}.npy"} and (out / "labels/notes.txt").exists()


def test_the_folder_above_need_not_be_writable(project, out, monkeypatch):
    out.mkdir(parents=True)
    mkdir = Path.mkdir

    def refuse(path, *arguments, **options):
        if path.parent == out.parent and not path.exists():
            raise PermissionError(13, "Permission denied")
        mkdir(path, *arguments, **options)

    # Modes would not stop the superuser.
    monkeypatch.setattr(Path, "mkdir", refuse)
    for kind in ("coco", "yolo"):
        assert export(project.folder, out, kind=kind) == 0
    assert {x.name for x in out.iterdir()} == {".divseg-export", "data.yaml", "images", "labels"}


if sys.platform == "linux" and (GROUPS := [4242] if os.geteuid() == 0 else os.getgroups()[1:]):

    def test_the_files_get_the_group_of_their_own_folder(project, out):
        out.mkdir(parents=True)
        os.chown(out, -1, GROUPS[-1])
        out.chmod(0o2775)
        for _ in range(2):
            assert export(project.folder, out) == 0
            assert {path.stat().st_gid for path in (out, *out.rglob("*"))} == {GROUPS[-1]}


@pytest.mark.parametrize("is_first", [True, False])
def test_a_rename_that_a_scanner_holds_up_is_tried_again(project, out, monkeypatch, is_first):
    if not is_first:
        export(project.folder, out, kind="png")
    refused = set()

    def busy(move):
        def once(source, target):
            if source.name in ("new", "data.yaml") and source not in refused:
                refused.add(source)
                raise PermissionError(13, "Access is denied")
            return move(source, target)

        return once

    monkeypatch.setattr(Path, "rename", busy(Path.rename))
    monkeypatch.setattr(Path, "replace", busy(Path.replace))
    assert export(project.folder, out, kind="yolo") == 0
    assert refused and (out / "data.yaml").exists()
