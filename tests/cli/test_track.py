"""`divseg track`, with the tracker that needs no download."""

import os
import subprocess
import sys
import time

from divseg_engine.cli.main import main
from tests.jobs.tracking.synthetic_clip import SyntheticClip, boxes


def test_it_drafts_the_other_frames_once(tmp_path, capsys):
    stage = SyntheticClip(tmp_path / "clip", boxes(4))
    stage.accept(1)
    assert main(["track", "clip"]) == 0
    printed = capsys.readouterr().out
    assert "3 drafts" in printed
    assert "divseg model download" in printed
    assert all(stage.iou(place, 1) > 0.9 for place in range(4))
    files = stage.files()
    assert main(["track", "clip", "--model", "basic"]) == 0
    assert "Nothing new" in capsys.readouterr().out
    assert stage.files() == files


def test_bad_input_names_its_cause(tmp_path, capsys):
    stage = SyntheticClip(tmp_path / "clip", boxes(3))
    assert main(["track", "clip"]) == 2
    assert "nothing to track" in capsys.readouterr().err
    stage.accept(0)
    assert main(["track", "clip", "--model", "full"]) == 2
    assert "not installed" in capsys.readouterr().err
    (tmp_path / "clip" / stage.names[1]).write_bytes(b"no photo")
    assert main(["track", "clip"]) == 2
    assert stage.names[1] in capsys.readouterr().out
    assert stage.iou(2, 1) > 0.9


def test_a_killed_run_keeps_its_drafts_and_the_next_finishes(tmp_path):
    stage = SyntheticClip(tmp_path / "clip", boxes(14))
    stage.accept(0)
    command = [sys.executable, "-m", "divseg_engine.cli", "track", "clip"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None and not stage.objects(3):
            time.sleep(0.01)
        process.kill()
    shown = [stage.objects(place) for place in range(4)]
    assert all(shown)
    assert main(["track", "clip"]) == 0
    assert [stage.objects(place) for place in range(4)] == shown
    assert stage.tracks() == [[1]] * 14
