"""`divseg frames` gives each frame its own pixels, number and time."""

import json
from pathlib import Path

import av
import numpy as np
import pytest
import tifffile

from divseg_engine import load_image
from divseg_engine.cli.main import main
from tests.cli.scenes import run
from tests.imaging.video.field_coded import field_film
from tests.imaging.video.sample_videos import SHAPE, film, frames_in, number_in


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def taken(video, options="", out="out"):
    """Return the frames' pixels and their times, by number."""
    assert run(f"frames {video} --out {out} --format png {options}") == 0
    (record,) = Path(out).glob("*.clip.json")
    seconds = json.loads(record.read_text())["seconds"]
    files = {int(path.stem[-6:]): path for path in frames_in(Path(out))}
    pixels = {number: load_image(path) for number, path in files.items()}
    return pixels, {number: seconds[path.name] for number, path in files.items()}


@pytest.mark.parametrize("name", ["a.avi", "a.mov"])
def test_a_palette_holds_from_any_start(name):
    palette = np.random.default_rng(0).integers(1, 256, (256, 4), np.uint8)
    palette[:, 0] = 255
    indices = [np.full(SHAPE, number, np.uint8) for number in range(30)]
    frames = [av.VideoFrame.from_ndarray((each, palette), "pal8") for each in indices]
    film(Path(name), frames, codec="rawvideo")
    pixels, _ = taken(name, "--start 0.8")
    assert {n: each[0, 0].tolist() for n, each in pixels.items()} == {
        n: palette[n, 1:].tolist() for n in range(20, 30)
    }


@pytest.mark.parametrize(
    ("name", "codec", "layout"),
    [
        ("a.mkv", "ffv1", "gray16le"),
        ("a.avi", "ffv1", "gray12le"),
        ("a.mov", "png", "gray16be"),
        ("a.mov", "png", "rgb48be"),
    ],
)
def test_deep_frames_are_stretched_as_one_photo_of_them_all(name, codec, layout):
    shape = (12, *SHAPE, 3) if "rgb" in layout else (12, *SHAPE)
    values = np.random.default_rng(0).integers(1000, 1100, shape, np.uint16)
    values[7, :4] += 150  # One frame alone holds the brightest pixels.
    film(Path(name), [av.VideoFrame.from_ndarray(each, layout) for each in values], codec=codec)
    tifffile.imwrite("all.tif", np.concatenate(values))
    expected = np.split(load_image("all.tif"), 12)
    pixels, _ = taken(name, "--start 0.08 --every 4")
    assert list(pixels) == [2, 6, 10]
    assert all(np.array_equal(each, expected[number]) for number, each in pixels.items())


@pytest.mark.parametrize("whole", [(), (0, 1, 2, 13, 20, 21)])
@pytest.mark.parametrize(
    "name", ["a.ts", "a.m2ts", "both.ts", "a.mp4", "a.mkv", "both.mkv", "a.avi", "a.h264"]
)
def test_two_fields_are_one_frame(name, whole, capsys):
    field_film(Path(name), 25, whole, stamp_second_fields="both" not in name)
    for out, options, numbers in (
        ("all", "", range(25)),
        ("some", "--start 0.52 --every 3", range(13, 25, 3)),
    ):
        pixels, times = taken(name, options, out)
        assert times == pytest.approx({number: number / 25 for number in numbers}, abs=1e-3)
        greys = [each.mean() * 219 / 255 + 16 for each in pixels.values()]
        assert greys == pytest.approx([20 + 5 * number for number in numbers], abs=1.5)
    assert "lacks" not in capsys.readouterr().out


DAMAGED = {
    "a.mkv": {},
    "a.webm": {"codec": "libvpx-vp9", "cpu-used": "8"},
    "a.ts": {},
    "mpeg2.ts": {"codec": "mpeg2video", "bf": "2"},
    "a.avi": {"codec": "mpeg4"},
    "reordered.avi": {"x264-params": "b-adapt=0:scenecut=0"},
    "a.mp4": {},
}


def damage(path, kind, *places):
    data = bytearray(path.read_bytes())
    length = len(data) // 10 // len(places)
    filling = {"zeros": bytes(length), "noise": np.random.default_rng(0).bytes(length), "cut": b""}
    for start in [int(len(data) * place) for place in reversed(places)]:
        data[start : start + length] = filling[kind]
    path.write_bytes(data)


@pytest.mark.parametrize(
    ("name", "kind", "places"),
    [(name, "zeros", [0.45]) for name in DAMAGED]
    + [(name, "noise", [0.3, 0.6]) for name in DAMAGED]
    + [(name, "cut", [0.45]) for name in ("a.mkv", "a.ts", "a.avi", "reordered.avi")],
)
def test_damage_in_the_middle_is_reported_and_shifts_no_frame(name, kind, places, capsys):
    damage(film(Path(name), 200, **DAMAGED[name]), kind, *places)
    pixels, times = taken(name)
    said = capsys.readouterr().out
    assert [number_in(each) for each in pixels.values()] == list(pixels)
    assert times == pytest.approx({number: number / 25 for number in pixels}, abs=1e-3)
    assert {*range(10), *range(160, 200)} <= pixels.keys()
    lost = sorted(set(range(200)) - pixels.keys())
    assert f"lacks {len(lost)} frames: {lost[0]} to" in said and "cut off" not in said
    later, _ = taken(name, "--start 7.4", "later")
    assert {number: number_in(each) for number, each in later.items()} == {
        n: n for n in range(185, 200)
    }


def test_a_transport_stream_goes_on_after_long_damage():
    path = film(Path("a.ts"), 100, codec="mpeg2video", muxing={"muxrate": "4000000"})
    damage(path, "zeros", 0.45)
    pixels, _ = taken(path, "--start 3")
    assert [number_in(each) for each in pixels.values()] == list(pixels) == list(range(75, 100))


@pytest.mark.parametrize("name", ["a.mkv", "a.ts", "a.avi", "a.flv"])
def test_a_pause_in_a_sound_video_is_no_damage(name, capsys):
    times = [40 * number + 1000 * (number >= 20) for number in range(40)]
    film(Path(name), 40, times=times, bf="0")
    pixels, _ = taken(name)
    assert {number: number_in(each) for number, each in pixels.items()} == {n: n for n in range(40)}
    assert "damaged" not in capsys.readouterr().out


def test_frames_that_were_counted_otherwise_are_kept_apart():
    taken(film(Path("a.mp4"), 4), "--every 2")
    record = json.loads(Path("out/a.clip.json").read_text())
    record["seconds"]["a_000002.png"] = 0.04  # as if each field had been counted
    Path("out/a.clip.json").write_text(json.dumps(record))
    assert run("frames a.mp4 --out out") == 0
    assert json.loads(Path("out/a.clip.json").read_text()) == record
    assert len(list(Path("out").glob("a_2_*.jpg"))) == 4


@pytest.mark.parametrize("kind", ["jpg", "png"])
def test_frames_hold_no_path_and_no_tag_of_the_video(tmp_path, kind):
    def tag(stream):
        stream.container.metadata.update(artist="Some Owner", location="+48.1234+011.5678/")

    path = film(tmp_path / "a.mp4", 2, setup=tag)
    assert b"Some Owner" in path.read_bytes()
    assert main(["frames", str(path), "--out", str(tmp_path / "out"), "--format", kind]) == 0
    for file in Path("out").iterdir():
        for secret in ("Some Owner", "48.1234", "Exif", "eXIf", tmp_path.name):
            assert secret.encode() not in file.read_bytes()
