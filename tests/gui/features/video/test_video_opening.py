import threading
from pathlib import Path

import pytest
from PySide6.QtTest import QTest

from divseg_engine.imaging.video import frame_folder
from divseg_gui.document.loading import begin_opening
from divseg_gui.features.video.widgets.clip_dialog import ClipDialog
from tests.gui.app.test_drops import COPY, drop_with_shift
from tests.gui.driver import LEFT, NO_KEYS
from tests.imaging.video.sample_videos import film, frames_in, number_in, numbers_in, sound

pytestmark = pytest.mark.filterwarnings("ignore:.*QDrag.*Event:DeprecationWarning")


@pytest.fixture
def walk(tmp_path):
    return film(tmp_path / "walk.mp4", 50, muxing={"movflags": "faststart"})


def fill(field, text):
    field.setFocus()
    field.selectAll()
    QTest.keyClicks(field, text)


def take(user, dialog):
    user.click(dialog.start_button)
    user.wait_until(lambda: user.session.photo.document)
    user.activate()
    user.settle()


def test_a_dropped_video_is_cut_to_a_range_and_a_step_and_opens(user, walk):
    drop_with_shift(user.window.start_screen, walk, COPY)
    dialog = user.dialog(ClipDialog)
    QTest.mouseClick(dialog.slider, LEFT, NO_KEYS, dialog.slider.spot(10).toPoint())
    fill(dialog.times[1], "1.6")
    fill(dialog.every, "5")
    QTest.mouseClick(dialog.slider, LEFT, NO_KEYS, dialog.slider.spot(10).toPoint())
    dialog.times[1].editingFinished.emit()
    user.settle()
    assert dialog.times[0].text() == "0:00.40" and dialog.cost.text().startswith("7 frames, about")
    assert [number_in(_middle_of(user, each)) for each in dialog.previews] == [10, 40]
    guess = dialog.extraction.needed_bytes
    take(user, dialog)
    folder = walk.with_name("walk-frames")
    assert numbers_in(folder) == list(range(10, 41, 5))
    assert guess == pytest.approx(sum(path.stat().st_size for path in frames_in(folder)), rel=0.2)
    assert user.window.timeline.isVisible() and user.window.timeline.time.text() == "0:00.40"


def _middle_of(user, preview):
    pixels = user.look(preview)
    height, width = pixels.shape[:2]
    left = (width - height * 4 // 3) // 2
    return pixels[:, left : left + height * 4 // 3 // 8 * 8]


def test_a_second_video_from_the_menu_opens_on_its_own_first_frame(user, walk):
    film(walk.with_name("a.mp4"), 3)
    for name in ("a.mp4", "walk.mp4"):
        user.press("Ctrl+Shift+O")
        user.choose_file(walk.with_name(name))
        dialog = user.dialog(ClipDialog)
        fill(dialog.out.edit, "both")
        take(user, dialog)
    user.wait_until(lambda: user.document.name == "walk_000000.jpg" and user.settled)
    assert user.window.timeline.count.text() == "1 / 50"


def test_a_cut_off_video_from_the_command_line_says_so(user, walk):
    walk.write_bytes(walk.read_bytes()[: walk.stat().st_size // 2])
    user.session.opener.take_over(walk, begin_opening(walk))
    told = []
    user.session.messages.warned.connect(told.append)
    take(user, user.dialog(ClipDialog))
    assert "cut off" in told[0] and 5 < len(user.session.overview.names) < 50


def test_a_file_with_only_sound_leaves_the_open_folder_alone(labeller, tmp_path):
    told = []
    labeller.session.messages.warned.connect(told.append)
    labeller.open(sound(tmp_path / "song.mp3", cover=True).rename(tmp_path / "song.mp4"))
    assert "no video, only sound" in told[0] and labeller.document.name == "a.png"


def test_a_wrong_time_is_named_and_a_stopped_run_goes_on(user, walk, monkeypatch):
    user.open(walk)
    dialog, out = user.dialog(ClipDialog), Path(walk.with_name("walk-frames"))
    fill(dialog.times[0], "soon")
    user.click(dialog.start_button)
    assert "From: 'soon' is no time" in dialog.problem.text() and not out.exists()
    fill(dialog.times[0], "0")
    entered, opened = threading.Event(), threading.Event()
    monkeypatch.setattr(frame_folder, "sync", lambda _: (entered.set(), opened.wait()))
    user.click(dialog.start_button)
    user.wait_until(entered.is_set)
    dialog.close_button.click()
    opened.set()
    user.wait_until(dialog.start_button.isVisible)
    assert "Stopped" in dialog.problem.text() and 0 < len(frames_in(out)) < 50
    take(user, dialog)
    assert numbers_in(out) == list(range(50))
