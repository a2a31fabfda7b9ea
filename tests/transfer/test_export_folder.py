"""An export is put in place whole or not at all, and harms no other file."""

import errno
import sys
from pathlib import Path

import pytest

from divseg_engine import Cancelled, CancelToken, InputError
from divseg_engine.core.files.listing import EXPORT_MARKER
from divseg_engine.formats.catalogue import ExportOptions
from divseg_engine.transfer.exporting.write import export_project
from tests.transfer.projects import contents, export, make_project, ring, write_json


@pytest.fixture
def project(tmp_path):
    return make_project(tmp_path / "photos", {f"in/{n}.png": [("x", ring())] for n in range(6)})


def everything(folder):
    return contents(folder), sorted(folder.rglob("*"))


@pytest.mark.parametrize("earlier", [False, True])
def test_a_cancelled_export_changes_nothing(project, tmp_path, earlier):
    out, cancel = tmp_path / "deep/er/out", CancelToken()
    if earlier:
        export(project, out, "png")
    before = everything(tmp_path)
    with pytest.raises(Cancelled):
        export_project(project, out, ExportOptions("coco"), lambda *_: cancel.cancel(), cancel)
    assert everything(tmp_path) == before


# The first renames bring the stand-in, and the export can do without that.
@pytest.mark.parametrize("step", [5 if sys.platform == "win32" else 2, 7, 18, 24])
def test_a_failure_while_files_are_moved_is_undone(project, tmp_path, monkeypatch, step):
    export(project, tmp_path / "out", "png")
    before, rename, steps = everything(tmp_path), Path.replace, iter(range(1000))

    def failing(old, new):
        if next(steps) == step:
            raise OSError(errno.ENOSPC, "No space left on device")
        return rename(old, new)

    monkeypatch.setattr(Path, "replace", failing)
    with pytest.raises(InputError, match="nothing was exported: no space left"):
        export(project, tmp_path / "out", "yolo")
    assert everything(tmp_path) == before


def test_a_new_export_replaces_the_last_and_leaves_other_files(project, tmp_path):
    out = tmp_path / "out"
    export(project, out, "png")
    (out / "masks/notes.txt").write_text("mine")
    (out / "masks/3.png").write_text("edited by hand")
    summary = export(project, out, "yolo")
    assert contents(out / "masks") == {"notes.txt": b"mine", "3.png": b"edited by hand"}
    assert not (out / "classes.json").exists() and (out / "data.yaml").exists()
    assert any("Left alone: 2 files" in note for note in summary.notes)


def test_a_file_in_the_way_stops_the_export(project, tmp_path):
    write_json(tmp_path / "out/data.yaml", "mine")
    before = everything(tmp_path)
    with pytest.raises(InputError, match=r"data\.yaml: .* did not write"):
        export(project, tmp_path / "out", "yolo")
    assert everything(tmp_path) == before


def test_the_marker_cannot_name_files_outside(project, tmp_path):
    out = tmp_path / "out"
    export(project, out, "png")
    (out / "classes.json").rename(tmp_path / "kept.json")
    marker = out / EXPORT_MARKER
    marker.write_text(marker.read_text().replace("classes.json", "../kept.json"))
    export(project, out, "png")
    assert (tmp_path / "kept.json").exists()


@pytest.mark.parametrize("place", [".", "in", "divseg-labels/x", "in/0.png"])
def test_photos_and_labels_are_no_place_for_an_export(project, place):
    before = everything(project.folder)
    with pytest.raises(InputError):
        export(project, project.folder / place, "png")
    assert everything(project.folder) == before


def test_an_export_inside_the_project_adds_no_photos_to_it(project):
    photos = project.photos()
    for _ in range(2):
        export(project, project.folder / "dataset", "png")
    assert project.photos() == photos


def test_what_a_killed_export_left_is_cleared(project, tmp_path):
    write_json(tmp_path / ".divseg-partial-0123/lock", "")
    export(project, tmp_path / "out", "png")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out", "photos"]


@pytest.mark.parametrize("has_links", [True, False])
def test_the_folder_and_other_files_keep_their_identity(project, tmp_path, monkeypatch, has_links):
    out = tmp_path / "out"
    export(project, out, "png")
    mine = write_json(out / ".hidden/mine.json", "mine")
    before = out.stat().st_ino, mine.stat().st_ino

    def refuse(*_):
        raise OSError(errno.EPERM, "Operation not permitted")

    if not has_links:
        monkeypatch.setattr(Path, "hardlink_to", refuse)
    export(project, out, "yolo")
    assert (out.stat().st_ino, mine.stat().st_ino) == before
    assert (out / "data.yaml").exists() and not (out / "masks").exists()
