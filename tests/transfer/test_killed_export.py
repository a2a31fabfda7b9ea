"""A killed export leaves the old files or the new, whole."""

import shutil
from itertools import count

import pytest

from divseg_engine.core.files import work_folder
from tests.transfer.killing import NEEDS_FORK, killed_at
from tests.transfer.projects import contents, export, make_project, ring, write_json

pytestmark = NEEDS_FORK


@pytest.mark.parametrize("start", ["absent", "earlier", "earlier, and no atomic swap"])
def test_at_every_step(tmp_path, monkeypatch, start):
    project = make_project(tmp_path / "photos", {"a.png": [("x", ring())]})
    seed, out = tmp_path / "seed", tmp_path / "sets/out"
    seed.mkdir()
    if start != "absent":
        export(project, seed / "out", "png")
        write_json(seed / "out/runs/mine.json", "mine")
    if "swap" in start:
        monkeypatch.setattr(work_folder, "_swap_at_once", lambda *_: False)
    command = "export", project.folder, "--format", "yolo", "--val", "0", "--out", out
    states = []
    for step in count():
        shutil.rmtree(out.parent, ignore_errors=True)
        shutil.copytree(seed, out.parent)
        was_killed = killed_at(step, *command)
        if "swap" in start:
            work_folder.clear_abandoned(out.parent)
        # The hidden work folder stays until the next export.
        states.append({name: x for name, x in contents(out).items() if "partial" not in name})
        if not was_killed:
            break
    old, new = contents(seed / "out"), states.pop()
    assert "data.yaml" in new and ("runs/mine.json" in new) == (start != "absent")
    assert all(state in (old, new) for state in states) and old in states and new in states
