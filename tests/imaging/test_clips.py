import pytest

from divseg_engine.imaging.clips import DEFAULT_FRAME_PERIOD, ClipRecord, clips_of


def record(folder, title, times):
    named = {f"{title}_{number:06}.jpg": time for number, time in times.items()}
    ClipRecord(f"{title}.mp4", title, named).write(folder / f"{title}.clip.json")
    return list(named)


def test_two_videos_and_the_photos_beside_them_are_three_clips(tmp_path):
    walk = record(tmp_path, "walk", {0: 0, 1: 0.05, 2: 0.183})
    run = record(tmp_path, "walk_2", {10: 1, 20: 2})
    clips = clips_of(tmp_path, ["a.jpg", *walk, *run, "z_000001.jpg"])
    assert [(clip.title, clip.names, clip.from_video) for clip in clips] == [
        ("", ("a.jpg", "z_000001.jpg"), False),
        ("walk", tuple(walk), True),
        ("walk_2", tuple(run), True),
    ]
    assert clips[1].times == (0, 0.05, 0.183)


def test_each_folder_is_its_own_clip(tmp_path):
    inside = [f"b/{name}" for name in record(tmp_path / "b", "walk", {0: 0, 1: 1})]
    clips = clips_of(tmp_path, ["a/0.jpg", "a/1.jpg", *inside, "c/0.jpg"])
    assert [clip.title for clip in clips] == ["a", "b/walk", "c"]
    assert clips[0].times == (0, DEFAULT_FRAME_PERIOD)


def test_frames_that_a_kill_left_unrecorded_stay_in_their_clip(tmp_path):
    names = [*record(tmp_path, "walk", {0: 0, 2: 0.2}), "walk_000004.jpg"]
    (clip,) = clips_of(tmp_path, names)
    assert clip.times == pytest.approx((0, 0.2, 0.4))


@pytest.mark.parametrize(
    "text", ["", "[]", '{"format": 2}', '{"format": 1, "seconds": {"walk_000000.jpg": NaN}}']
)
def test_a_damaged_record_loses_only_the_times(tmp_path, text):
    names = record(tmp_path, "walk", {0: 0, 1: 3})
    (tmp_path / "walk.clip.json").write_text(text)
    (clip,) = clips_of(tmp_path, names)
    assert (clip.from_video, clip.times) == (True, (0, DEFAULT_FRAME_PERIOD))
    assert "walk.clip.json" in clip.problem


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ([f"{n:05}.jpg" for n in range(0, 60, 3)], True),
        ([f"cam1-frame_{n}.png" for n in range(20)], True),
        ([f"IMG_{n:04}.jpg" for n in range(20)], False),
        ([f"{n * n:012}.jpg" for n in range(20)], False),
        (["1.jpg", "2.jpg"], False),
    ],
)
def test_frames_from_other_tools_are_known_by_their_names(tmp_path, names, expected):
    (clip,) = clips_of(tmp_path, names)
    assert clip.looks_like_frames == expected
