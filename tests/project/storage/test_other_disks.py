import json
import os
import shutil
import stat
import sys
import unicodedata

import pytest

from divseg_engine.cli.main import main
from divseg_engine.core.files.long_paths import extended, long_path, plain
from divseg_engine.project.project import LabelProject
from tests.project.labelled import LEFT, RIGHT, label, new_project, on_disk, write_noise
from tests.systems import disk_that_ignores_case, disk_with_short_paths, drive_without_locks

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no file modes")


def exported_photos(folder, out):
    assert main(["export", str(folder), "--format", "coco", "--out", str(out)]) == 0
    files = (long_path(out) / "annotations").iterdir()
    return sum(len(json.loads(file.read_bytes())["images"]) for file in files)


@pytest.mark.parametrize(
    "respell", [str.lower, str.upper, lambda name: unicodedata.normalize("NFD", name)]
)
def test_labels_follow_a_rename_that_the_disk_takes_for_none(tmp_path, respell):
    folder, names = tmp_path / "photos", [f"Été/Île_{number}.png" for number in range(8)]
    project = new_project(folder, *names)
    for name in names:
        label(project, name, LEFT, name)
    for name in names:
        (folder / name).rename(folder / "t").rename(folder / "Été" / respell(name[4:]))
    (folder / "Été").rename(folder / "t").rename(folder / respell("Été"))
    with disk_that_ignores_case(tmp_path):
        assert exported_photos(folder, tmp_path / "out") == len(names)
        project = LabelProject.open(folder)
        assert list(project.scan().summaries) == list(map(respell, names))
        label(project, respell(names[0]), RIGHT)
        scan = LabelProject.open(folder).scan()
        assert (scan.followed, scan.orphans, len(scan.summaries)) == ({}, [], len(names))
        assert on_disk(folder, respell(names[0])) == [(names[0], LEFT), ("thing", RIGHT)]


def test_photos_trade_names_and_case_at_once(tmp_path):
    project = new_project(tmp_path, "a.png", "b.png")
    for name in ("a.png", "b.png"):
        label(project, name, LEFT, name)
    for old, new in (("a", "t"), ("b", "A"), ("t", "B")):
        (tmp_path / f"{old}.png").rename(tmp_path / f"{new}.png")
    with disk_that_ignores_case(tmp_path):
        project = LabelProject.open(tmp_path)
        project.photos()
        label(project, "A.png", RIGHT)
        assert on_disk(tmp_path, "A.png") == [("b.png", LEFT), ("thing", RIGHT)]
        assert on_disk(tmp_path, "B.png") == [("a.png", LEFT)]


def test_what_a_mac_or_a_network_drive_leaves_is_ignored(tmp_path):
    project = new_project(tmp_path, "a.png")
    label(project, "a.png")
    for litter in ("._a.png", "divseg-labels/._a.png.json", "divseg-labels/._project.json"):
        (tmp_path / litter).write_bytes(b"\0\5\26\7")
    (project.labels_folder / "@eaDir").mkdir()
    shutil.copy(project.labels_path("a.png"), project.labels_folder / "@eaDir")
    scan = project.scan()
    assert (scan.names, scan.problems, scan.orphans) == (["a.png"], {}, [])


def test_saving_and_exporting_work_on_a_drive_without_locks(tmp_path):
    with drive_without_locks():
        label(new_project(tmp_path / "photos"), "a.png")
        assert exported_photos(tmp_path / "photos", tmp_path / "out") == 1


@posix_only
@pytest.mark.parametrize(("folder_mode", "added"), [(0o2770, 0o060), (0o755, 0), (0o1777, 0)])
def test_those_who_may_write_in_the_folder_may_write_its_labels(tmp_path, folder_mode, added):
    project = new_project(tmp_path, "s/a.png")
    tmp_path.chmod(folder_mode)
    umask = os.umask(0o077)
    try:
        label(project, "s/a.png")
    finally:
        os.umask(umask)
    for name in ("", "s", "s/a.png.json", "project.json"):
        assert (project.labels_folder / name).stat().st_mode & 0o066 == added
    assert (project.labels_folder / ".lock").stat().st_mode & stat.S_IWGRP


@posix_only
def test_someone_elses_private_lock_file_does_not_stop_a_save(tmp_path, monkeypatch):
    project = new_project(tmp_path)
    label(project, "a.png")
    lock, access = project.labels_folder / ".lock", os.access
    lock.write_text("theirs")
    lock.chmod(0o444)
    # The superuser may write to anything, so the refusal is faked.
    monkeypatch.setattr(os, "access", lambda path, mode: path != lock and access(path, mode))
    label(project, "a.png", RIGHT)
    assert len(on_disk(tmp_path)) == 2
    assert not lock.exists() or lock.read_text() != "theirs"


@pytest.mark.parametrize(
    ("path", "longer"),
    [(r"C:\a\b.jpg", r"\\?\C:\a\b.jpg"), (r"\\server\share\b", r"\\?\UNC\server\share\b")],
)
def test_windows_paths_get_the_form_without_a_limit(path, longer):
    assert extended(path) == longer == extended(longer)
    assert plain(longer) == path == plain(path)


@pytest.mark.skipif(sys.platform != "win32", reason="only Windows has the longer form")
@pytest.mark.parametrize("deep", ["folder", "name"])
def test_paths_over_260_characters_work(tmp_path, deep):
    inner = "/".join(["d" * 90] * 3)
    folder = tmp_path / inner if deep == "folder" else tmp_path / "photos"
    name = "a.png" if deep == "folder" else f"{inner}/a.png"
    out = tmp_path / ("o" * 120) / ("o" * 120)
    write_noise(long_path(folder / name))
    with disk_with_short_paths():
        project = LabelProject.open(folder)
        assert project.photos() == [name]
        label(project, name)
        long_path(folder / name).rename(long_path(folder / name).with_stem("b"))
        assert exported_photos(folder, out) == 1
        assert main(["import", str(folder), "--format", "coco", "--from", str(out)]) == 0
        assert main(["segment", str(folder), "--box", "2,2,20,20", "--out", str(out / "s")]) == 0
