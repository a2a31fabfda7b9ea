import errno
import subprocess
import sys
from pathlib import Path

import pytest

from divseg_engine.cli.main import main
from divseg_engine.core.errors import Cancelled
from divseg_engine.core.tasks import CancelToken
from divseg_engine.imaging.clips import clips_of, format_time, parse_time
from divseg_engine.imaging.video import frame_folder
from divseg_engine.imaging.video.video import Video
from divseg_engine.project.project import LabelProject
from tests.cli.scenes import run
from tests.imaging.video.sample_videos import film, frames_in, numbered, numbers_in

OUT = Path("out")
ROOT = Path(__file__).parents[2]


@pytest.fixture(autouse=True)
def walk(in_empty_folder):
    return film(Path("walk.mp4"), 30, muxing={"movflags": "faststart"})


def clips():
    return clips_of(OUT, LabelProject.open(OUT).photos())


def test_frames_sort_in_time_and_keep_their_timestamps(capsys):
    film(Path("uneven.mkv"), 5, times=[0, 50, 183, 250, 1000])
    assert run("frames uneven.mkv --out out") == 0
    assert "Wrote 5 frames" in capsys.readouterr().out
    assert numbers_in(OUT) == [0, 1, 2, 3, 4]
    assert clips()[0].times == (0, 0.05, 0.183, 0.25, 1)
    assert len(list(OUT.iterdir())) == 6


def test_a_range_and_a_step():
    assert run("frames walk.mp4 --out out --start 0.44 --end 0:01 --every 7 --format png") == 0
    assert numbers_in(OUT) == [11, 18, 25]
    assert frames_in(OUT)[0].name == "walk_000011.png"


def test_a_second_run_adds_what_is_missing_and_touches_nothing(capsys):
    run("frames walk.mp4 --out out --every 10")
    edited = OUT / "walk_000010.jpg"
    edited.write_bytes(frames_in(OUT)[0].read_bytes())
    Path("walk.mp4").rename("renamed.mp4")
    assert run("frames renamed.mp4 --out out --every 5 --format png") == 0
    assert "Wrote 3 frames of renamed.mp4 to out, and found 3" in capsys.readouterr().out
    assert numbers_in(OUT) == [0, 5, 0, 15, 20, 25]
    assert clips()[0].times == (0, 0.2, 0.4, 0.6, 0.8, 1)


def test_videos_of_one_name_and_the_users_photos_share_a_folder():
    OUT.mkdir()
    (OUT / "WALK_000000.jpg").write_bytes(b"mine")
    film(Path("walk.mkv"), map(numbered, (7, 8)))
    assert run("frames walk.mp4 --out out --end 0.05") == run("frames walk.mkv --out out") == 0
    assert (OUT / "WALK_000000.jpg").read_bytes() == b"mine"
    assert sorted((c.title, len(c.names)) for c in clips()) == [
        ("", 1),
        ("walk_2", 2),
        ("walk_3", 2),
    ]


@pytest.mark.parametrize("name", [".hidden", "a %d [b] 日本", "con", "x" * 240])
def test_any_name_of_a_video_gives_a_clip(walk, name):
    if sys.platform == "win32" and name in ("con", "x" * 240):
        pytest.skip("Windows has no such file")
    assert main(["frames", str(walk.rename(f"{name}.mp4")), "--out", "out", "--every", "15"]) == 0
    assert [(clip.from_video, clip.times) for clip in clips()] == [(True, (0, 0.6))]


def test_a_cut_off_video_says_so(walk, capsys):
    walk.write_bytes(walk.read_bytes()[: walk.stat().st_size * 2 // 3])
    assert run("frames walk.mp4 --out out") == 0
    assert "cut off after" in capsys.readouterr().out
    assert numbers_in(OUT)[:10] == list(range(10))


def test_a_stopped_run_goes_on(walk):
    cancel = CancelToken()
    with pytest.raises(Cancelled):
        frame_folder.write_frames(
            Video.read(walk), OUT, range(30), "jpg", lambda *_: cancel.cancel(), cancel
        )
    assert 0 < len(numbers_in(OUT)) < 30
    assert run("frames walk.mp4 --out out") == 0
    assert numbers_in(OUT) == list(range(30))


def test_a_killed_run_leaves_whole_frames_with_their_times_and_goes_on(monkeypatch):
    film(Path("uneven.mkv"), 20, times=[n * n * 10 for n in range(20)])
    script = """
import itertools, os
from divseg_engine.cli.main import main
from divseg_engine.imaging.video import frame_folder
calls = itertools.count()
frame_folder.sync = lambda _: next(calls) == 9 and os._exit(9)
main("frames uneven.mkv --out out".split())
"""
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == 9
    assert list(clips()[0].times) == [n * n / 100 for n in numbers_in(OUT)] != []
    assert run("frames uneven.mkv --out out") == 0
    assert numbers_in(OUT) == list(range(20)) and len(list(OUT.iterdir())) == 21


def test_a_full_disk_is_named_and_keeps_the_frames_so_far(monkeypatch, capsys):
    def sync(_):
        if len(frames_in(OUT)) >= 8:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(frame_folder, "sync", sync)
    assert run("frames walk.mp4 --out out") == 2
    assert "out: the disk is full" in capsys.readouterr().err
    assert numbers_in(OUT)[:4] == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("gone.mp4 --out out", "gone.mp4"),
        ("walk.mp4 --out walk.mp4", "not a folder"),
        ("walk.mp4 --out out --every 0", "--every"),
        ("walk.mp4 --out out --start soon", "is no time"),
        ("walk.mp4 --out out --start 9", "The last begins at 1.160 s"),
        ("walk.mp4 --out out --start 1 --end 0.5", "--end lies before"),
    ],
)
def test_bad_input_writes_nothing(capsys, options, cause):
    assert run(f"frames {options}") == 2
    assert cause in capsys.readouterr().err and not OUT.exists()


@pytest.mark.parametrize("seconds", [0, 0.04, 59.99, 60, 3725.5])
def test_a_time_that_is_shown_can_be_typed(seconds):
    assert parse_time(format_time(seconds)) == pytest.approx(seconds)
