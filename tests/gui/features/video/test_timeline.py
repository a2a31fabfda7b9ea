import itertools
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PySide6.QtCore import QPoint, Qt
from PySide6.QtTest import QTest

from divseg_gui.features.video.widgets.time_axis import TimeAxis
from tests.gui.features.video.gestures import (
    click_at,
    drag_along,
    hint,
    open_frame,
    rolling_frames,
    settle,
    spot,
)
from tests.project.tracks.drawn import make_clip, square


@pytest.fixture
def viewer(user, tmp_path):
    make_clip(tmp_path / "clip", "AAddd??--...", "dddd?ddddddA")
    user.open(tmp_path / "clip")
    return user


def test_a_folder_of_photos_has_no_timeline(labeller):
    assert not labeller.window.timeline.isVisible() and not labeller.canvas.keeps_view


def test_each_state_has_a_shape_of_its_own(viewer):
    click_at(viewer, 11)
    grey = viewer.look().mean(axis=2)
    ratio, shapes = viewer.window.devicePixelRatio(), []
    for at in (spot(viewer, frame, 1) * ratio for frame in (1, 3, 6, 8, 10)):
        half = QPoint(8, 8) * ratio
        patch = grey[at.y() - half.y() : at.y() + half.y(), at.x() - half.x() : at.x() + half.x()]
        shapes.append(patch)
    inked = [abs(patch - shapes[-1]) > 25 for patch in shapes]
    assert all((one != other).sum() >= 8 for one, other in itertools.combinations(inked, 2))
    rows = viewer.window.timeline.rows
    assert rows.tooltip_at(rows.middle_of(5, 1)) == "Track 1 · cat, frame 6: uncertain"


def test_a_click_opens_the_frame_with_the_tracks_object_selected(viewer):
    click_at(viewer, 3, 2)
    assert open_frame(viewer) == 3 and viewer.session.selection.current_draft.track == 2
    viewer.press("PgUp")
    assert viewer.session.selection.current_draft.track == 1
    viewer.press("End")
    settle(viewer)
    assert open_frame(viewer) == 11


def test_a_drag_shows_frames_with_their_masks_and_opens_only_the_last(viewer):
    screen = viewer.window.timeline.playback_view

    def look():
        viewer.wait_until(lambda: [m for m, _ in screen.scene.objects] == [square(2, 9)])
        assert screen.isVisible() and open_frame(viewer) == 0

    drag_along(viewer, 2, 9, before_release=look)
    assert open_frame(viewer) == 9 and not screen.isVisible()


def test_a_track_keeps_its_colour_and_the_view_its_zoom(viewer):
    def fills():
        return {mask.box[1]: ink.fill[3:] for mask, ink in viewer.canvas.scene.objects}

    viewer.wheel((40, 30), 3)
    view, first = viewer.canvas.view, fills()
    click_at(viewer, 3)
    assert fills() == first and len(set(first.values())) == 2 and viewer.canvas.view == view


def test_one_key_leads_through_the_frames_from_the_most_uncertain(viewer):
    seen = []
    for _ in range(3):
        viewer.press("Shift+N")
        settle(viewer)
        seen.append((open_frame(viewer), viewer.session.selection.current_draft.track))
    assert seen == [(4, 2), (5, 1), (6, 1)]
    assert "correct" in hint(viewer)


def test_the_chosen_one_of_many_tracks_is_scrolled_into_view(user, tmp_path):
    make_clip(tmp_path / "clip", *["Ad"] * 9)
    user.open(tmp_path / "clip")
    user.press("PgUp")
    rows = user.window.timeline.rows
    assert rows.row_at(rows.middle_of(0, 9).y()).track == 9 and rows.height() < 120


def test_the_clip_plays_no_faster_than_its_timestamps_and_ends_on_its_last_frame(user, tmp_path):
    times = [0, 30, 60, 400, 430, 460]
    user.open(rolling_frames(tmp_path, 6, times))
    player, seen = user.features.tracks.player, {}
    player.changed.connect(
        lambda: player.preview and seen.setdefault(player.frame, time.monotonic())
    )
    began = time.monotonic()
    user.press("Space")
    assert player.playing and "Playing" in hint(user)
    user.wait_until(lambda: not player.playing)
    settle(user)
    seen.pop(None, None)
    assert list(seen) == sorted(seen) and open_frame(user) == 5
    assert all(at - began >= times[frame] / 1000 for frame, at in seen.items())
    assert user.window.timeline.time.text() == "0:00.46"


@pytest.mark.parametrize("how", ["Space", "Y", "click"])
def test_a_key_or_a_click_stops_on_the_frame_in_view_and_does_nothing_else(user, tmp_path, how):
    user.open(rolling_frames(tmp_path, 40, [0, *range(50, 78_000, 2000)]))
    player = user.features.tracks.player
    user.click(user.window.timeline.play)
    user.wait_until(lambda: player.frame)
    frame = player.frame
    user.dab((40, 40)) if how == "click" else user.press(how)
    settle(user)
    assert (
        not player.playing and open_frame(user) == frame and not user.session.overview.draft_count
    )
    assert not any(summary.unfinished for summary in user.session.overview.summaries.values())


def test_panning_with_space_does_not_play(viewer):
    QTest.keyPress(viewer.canvas, Qt.Key.Key_Space)
    viewer.drag([(10, 10), (30, 30)])
    QTest.keyRelease(viewer.canvas, Qt.Key.Key_Space)
    assert not viewer.features.tracks.player.playing


@given(st.integers(1, 3000), st.floats(0.1, 400), st.integers(0, 700), st.data())
def test_at_any_zoom_a_marked_frame_has_a_pixel_where_a_click_finds_it(frames, zoom, x, data):
    frame = data.draw(st.integers(0, frames - 1))
    axis = TimeAxis(frames, 0, frames, 100, 700).zoomed(zoom, x).holding(frame)
    ((start, stop),) = axis.runs(np.arange(frames) == frame)
    assert 100 <= start < stop <= 701 and abs(start - axis.x(frame)) <= 0.5
    assert axis.frame(axis.x(frame + 0.5)) == frame
