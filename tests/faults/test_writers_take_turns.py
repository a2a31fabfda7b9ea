"""Several writers in one project: waiting, stale locks, held files and class ids."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest
from pycocotools import mask as coco

from divseg_engine import Project, load_image
from divseg_engine.cli.main import main
from divseg_engine.imaging.masks.mask import Mask
from tests.project.labelled import LEFT, RIGHT, block, write_noise
from tests.systems import drive_without_locks


@pytest.fixture
def folder(tmp_path):
    for seed, name in enumerate(("a.png", "b.png")):
        write_noise(tmp_path / "photos" / name, seed)
    return tmp_path / "photos"


def coco_file(path, class_name, photo="a.png", class_id=1):
    shape = load_image(path.parent / "photos" / photo).shape[:2]
    rle = coco.encode(np.asfortranarray(Mask.from_box(LEFT, shape).to_array(), np.uint8))
    rle["counts"] = rle["counts"].decode()
    tree = {
        "images": [{"id": 1, "file_name": photo, "width": shape[1], "height": shape[0]}],
        "categories": [{"id": class_id, "name": class_name}],
        "annotations": [{"id": 1, "image_id": 1, "category_id": class_id, "segmentation": rle}],
    }
    path.write_text(json.dumps(tree))
    return path


def import_command(folder, source):
    return ["import", str(folder), "--from", str(source)]


@contextmanager
def import_being_written(folder):
    """Hold a real import at the moment when it puts its files in place."""
    entered, released, replace = threading.Event(), threading.Event(), os.replace

    def held(source, target, **options):
        if Path(source).parent.name == ".pending":
            entered.set()
            released.wait()
        replace(source, target, **options)

    source = coco_file(folder.parent / "large.json", "cat")
    with pytest.MonkeyPatch.context() as patch, ThreadPoolExecutor(1) as pool:
        patch.setattr(os, "replace", held)
        importing = pool.submit(main, import_command(folder, source))
        try:
            while not entered.wait(0.05):
                assert not importing.done()
            yield
        finally:
            released.set()
        assert importing.result() == 0


def start_second_import(folder):
    source = coco_file(folder.parent / "small.json", "dog", "b.png")
    command = [sys.executable, "-m", "divseg_engine.cli", *import_command(folder, source)]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)


def class_names(folder, photo):
    return [item.class_name for item in Project.open(folder).objects(photo, drafts=True)]


def test_a_command_waits_for_an_import_and_says_so(folder):
    with import_being_written(folder):
        second = start_second_import(folder)
        said = second.stderr.readline()
    second.communicate()
    assert "Waiting, because an import is being written" in said
    assert second.returncode == 0
    assert (class_names(folder, "a.png"), class_names(folder, "b.png")) == (["cat"], ["dog"])


@pytest.mark.skipif(sys.platform == "win32", reason="sends a signal")
def test_a_waiting_command_can_be_stopped(folder):
    with import_being_written(folder):
        second = start_second_import(folder)
        second.stderr.readline()
        second.send_signal(signal.SIGTERM)
        second.communicate()
    assert second.returncode == 130
    assert (class_names(folder, "a.png"), class_names(folder, "b.png")) == (["cat"], [])


def test_a_script_waits_for_an_import_and_logs_why(folder, caplog):
    project, mask = Project.open(folder), block(RIGHT).to_array()
    with ThreadPoolExecutor(1) as pool:
        with import_being_written(folder):
            adding = pool.submit(project.add_drafts, "b.png", mask, "dog", source="net")
            while not (caplog.text or adding.done()):
                time.sleep(0.01)
        assert adding.result() == 1
    assert "an import is being written" in caplog.text


def test_of_two_writers_that_find_a_stale_marker_one_takes_it(folder, monkeypatch):
    Project.open(folder).add_drafts("a.png", block(LEFT).to_array(), "cat", source="net")
    marker = folder / "divseg-labels" / ".lock-held"
    marker.touch()
    os.utime(marker, (0, 0))
    unlink, removers, stolen = os.unlink, threading.Barrier(2), []
    replaced = threading.Event()

    def slow_unlink(path, **options):
        """If both set out to remove the stale marker, one does so after the other holds a new."""
        if Path(path) == marker and marker.stat().st_mtime == 0:
            with suppress(threading.BrokenBarrierError):
                if removers.wait(1):
                    replaced.wait(10)
                    stolen.append(marker.stat().st_mtime != 0)
        unlink(path, **options)

    def slow_fsync(_):
        replaced.set()
        time.sleep(0.1)

    def add(name):
        return Project.open(folder).add_drafts("b.png", block(LEFT).to_array(), name, source=name)

    monkeypatch.setattr(os, "unlink", slow_unlink)
    monkeypatch.setattr(os, "fsync", slow_fsync)
    with drive_without_locks(), ThreadPoolExecutor(2) as pool:
        list(pool.map(add, ["dog", "bird"]))
    assert not any(stolen)
    assert sorted(class_names(folder, "b.png")) == ["bird", "dog"]
    assert not list(marker.parent.glob(".lock-*"))


@contextmanager
def scanner():
    """Refuse the first two renames of each folder, as Windows does while a file in it is open."""
    refused = []

    def guarded(rename):
        def call(source, target, **options):
            if Path(source).is_dir() and refused.count(source) < 2:
                refused.append(source)
                raise PermissionError(errno.EACCES, "Access is denied", str(source))
            rename(source, target, **options)

        return call

    with pytest.MonkeyPatch.context() as patch:
        for name in ("rename", "replace"):
            patch.setattr(os, name, guarded(getattr(os, name)))
        yield
    assert refused


def test_an_import_outlasts_a_scanner(folder):
    with scanner():
        assert main(import_command(folder, coco_file(folder.parent / "in.json", "cat"))) == 0
    assert class_names(folder, "a.png") == ["cat"]


def class_ids(folder):
    tree = json.loads((folder / "divseg-labels" / "project.json").read_bytes())
    return {item["name"]: item["id"] for item in tree["classes"]}


@pytest.mark.parametrize("adder", ["import", "script"])
def test_an_undone_class_keeps_its_id_from_drafts_in_flight(folder, adder):
    assert main(import_command(folder, coco_file(folder.parent / "cat.json", "cat"))) == 0
    cat_id, drafter = class_ids(folder)["cat"], Project.open(folder)
    assert main(["import", str(folder), "--undo"]) == 0
    if adder == "import":
        assert main(import_command(folder, coco_file(folder.parent / "dog.json", "dog"))) == 0
    else:
        Project.open(folder).add_drafts("a.png", block(LEFT).to_array(), "dog", source="net")
    assert class_ids(folder)["dog"] != cat_id
    drafter.add_drafts("b.png", block(LEFT).to_array(), "cat", source="net")
    assert (class_names(folder, "a.png"), class_names(folder, "b.png")) == (["dog"], ["cat"])


def test_a_lost_class_list_frees_no_id(folder):
    Project.open(folder).add_drafts("a.png", block(LEFT).to_array(), "cat", source="net")
    labels = folder / "divseg-labels"
    away = (labels / "a.png.json").rename(folder.parent / "away.json")
    (labels / "project.json").unlink()
    Project.open(folder).add_drafts("b.png", block(LEFT).to_array(), "dog", source="net")
    away.rename(labels / "a.png.json")
    assert (class_names(folder, "a.png"), class_names(folder, "b.png")) == (["cat"], ["dog"])


def test_labels_on_an_unplugged_drive_are_not_replaced_by_older_ones(folder, tmp_path, capsys):
    assert main(import_command(folder, coco_file(tmp_path / "cat.json", "cat"))) == 0
    drive = shutil.copytree(folder / "divseg-labels", tmp_path / "drive")
    dog = coco_file(tmp_path / "dog.json", "dog", "b.png")
    assert main([*import_command(folder, dog), "--labels", str(drive)]) == 0
    drive.rename(tmp_path / "unplugged")
    assert main(["export", str(folder), "--format", "png", "--out", str(tmp_path / "out")]) == 2
    assert "cannot be found" in capsys.readouterr().err
