import socket
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from divseg_engine.core.errors import InputError
from divseg_engine.imaging.video.video import Video
from tests.imaging.video.sample_videos import film, number_in, numbered, sound

FAST_START = {"movflags": "faststart"}
KINDS = {
    "a.mp4": {"muxing": FAST_START},
    "pieces.mp4": {"muxing": {"movflags": "frag_keyframe+empty_moov"}},
    "open.mp4": {"muxing": FAST_START, "x264-params": "open-gop=1:b-adapt=0:scenecut=0"},
    "a.mkv": {},
    "a.webm": {"codec": "libvpx-vp9", "cpu-used": "8"},
    "a.ts": {},
    "a.flv": {},
    "a.avi": {"codec": "mpeg4"},
    "reordered.avi": {"x264-params": "b-adapt=0:scenecut=0"},
    "a.mpg": {"codec": "mpeg2video", "bf": "2"},
    "a.wmv": {"codec": "wmv2"},
    "a.h264": {},
}


def read_all(video, first=0):
    return [(n, number_in(video.presentation.pixels(frame))) for n, frame in video.frames(first)]


@pytest.mark.parametrize("name", KINDS)
def test_each_frame_has_its_number_and_time_from_any_start(tmp_path, name):
    video = Video.read(film(tmp_path / name, 45, **KINDS[name]))
    assert video.times == pytest.approx(np.arange(45) / 25, abs=1e-3)
    assert not video.frame_index.cut_off
    for first in (0, 9, 19, 20, 33, 44):
        assert read_all(video, first) == [(n, n) for n in range(first, 45)]


@settings(max_examples=10)
@given(st.lists(st.integers(5, 900), min_size=1, max_size=25), st.sampled_from(["mp4", "mkv"]))
def test_a_varying_rate_keeps_each_timestamp(tmp_path_factory, gaps, suffix):
    times = np.cumsum([0, *gaps]).tolist()
    path = film(tmp_path_factory.mktemp("film") / f"a.{suffix}", len(times), times=times)
    video = Video.read(path)
    assert video.times * 1000 == pytest.approx(times, abs=0.51)
    assert read_all(video) == [(n, n) for n in range(len(times))]
    assert not video.frame_index.cut_off


def test_the_webcam_clip_keeps_its_uneven_times(shared_data):
    video = Video.read(shared_data / "video-files/webcam-variable-rate.mov")
    gaps = np.diff(video.times)
    assert (gaps.min(), gaps.max()) == pytest.approx((0.05, 0.133), abs=0.001)
    assert [number for number, _ in video.frames()] == list(range(len(video.times)))
    assert not video.frame_index.cut_off


def test_joined_recordings_go_on_in_time(tmp_path):
    parts = [film(tmp_path / f"{n}.ts", map(numbered, range(n, n + 15))) for n in (0, 15)]
    (tmp_path / "both.ts").write_bytes(b"".join(part.read_bytes() for part in parts))
    video = Video.read(tmp_path / "both.ts")
    assert video.times == pytest.approx(np.arange(30) / 25)
    assert read_all(video, 12) == [(n, n) for n in range(12, 30)]


def test_frames_that_a_trim_hides_are_left_out(tmp_path):
    video = Video.read(film(tmp_path / "a.mp4", 20, times=[40 * n for n in range(-5, 15)]))
    assert read_all(video) == [(n, n + 5) for n in range(15)]
    assert not video.frame_index.cut_off


@pytest.mark.parametrize("share", [0.7, 0.86])
@pytest.mark.parametrize(
    "name", ["a.mp4", "pieces.mp4", "a.mkv", "a.webm", "a.ts", "a.flv", "a.avi"]
)
def test_a_cut_off_video_gives_what_it_has_and_says_so(tmp_path, name, share):
    path = film(tmp_path / name, 60, **KINDS[name])
    path.write_bytes(path.read_bytes()[: int(path.stat().st_size * share) | 1])
    video = Video.read(path)
    frames = read_all(video)
    assert "cut off" in video.frame_index.cut_off
    assert len(frames) == len(video.times) > 60 * (share - 0.4)
    assert [shown / 25 for _, shown in frames] == pytest.approx(video.times, abs=1e-3)


def _cut(path):
    path.write_bytes(film(path).read_bytes()[:3000])


@pytest.mark.parametrize(
    ("name", "make", "cause"),
    [
        ("gone.mp4", lambda path: None, "No such file|cannot find"),
        ("folder.mp4", lambda path: path.mkdir(), "not a file"),
        ("empty.mp4", lambda path: path.touch(), "empty"),
        ("notes.txt", lambda path: path.write_text("Some words.\n" * 400), "not a video"),
        ("notes.mp4", lambda path: path.write_text("Some words.\n" * 400), "not a video"),
        ("song.mp3", lambda path: sound(path, cover=False), "no video, only sound"),
        ("album.mp3", lambda path: sound(path, cover=True), "no video, only sound"),
        ("photo.png", lambda path: Image.fromarray(numbered(1)).save(path), "a photo"),
        ("photo.jpg", lambda path: Image.fromarray(numbered(1)).save(path), "a photo"),
        ("cut.mp4", _cut, "index is missing"),
    ],
)
def test_a_file_with_no_video_is_named_with_the_cause(tmp_path, name, make, cause):
    make(tmp_path / name)
    with pytest.raises(InputError, match=f"{name}: .*({cause})"):
        Video.read(tmp_path / name)


def test_a_playlist_reaches_no_server_and_no_other_file(tmp_path):
    other = film(tmp_path / "other.ts")
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        address = f"http://127.0.0.1:{server.getsockname()[1]}/a.ts"
        playlist = "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\n{}\n#EXT-X-ENDLIST\n"
        for name, text in {
            "far.m3u8": playlist.format(address),
            "near.m3u8": playlist.format(other),
            "list.mp4": "ffconcat version 1.0\nfile other.ts\n",
        }.items():
            (tmp_path / name).write_text(text)
            with pytest.raises(InputError, match="playlist"):
                Video.read(tmp_path / name)
        with pytest.raises(BlockingIOError):
            server.accept()


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "a.ts", "a.avi"])
def test_damage_anywhere_gives_frames_in_order_or_a_clear_error(tmp_path, name):
    whole = np.fromfile(film(tmp_path / name, 20, **KINDS[name]), np.uint8)
    random, read = np.random.default_rng(0), 0
    for _ in range(25):
        data, at = whole.copy(), int(random.random() ** 3 * (len(whole) - 40))
        data[at : at + 40] = random.integers(0, 256, 40)
        data.tofile(tmp_path / name)
        with suppress(InputError):
            video = Video.read(tmp_path / name)
            numbers = [number for number, _ in video.frames()]
            assert numbers == sorted(set(numbers)) and (np.diff(video.times) > 0).all()
            read += 1
    assert read > 5


def test_a_tag_in_a_legacy_code_page_is_no_obstacle(tmp_path):
    path = film(tmp_path / "a.avi", 5, codec="mpeg4")
    content = path.read_bytes()
    assert b"Lavf" in content  # the tag that names the writer
    path.write_bytes(content.replace(b"Lavf", "Café".encode("cp1252")))
    assert read_all(Video.read(path)) == [(n, n) for n in range(5)]
