import threading
from types import SimpleNamespace

import pytest

from benchmarks.gui import kill_tracking
from divseg_engine.core.errors import InputError
from divseg_engine.core.files.listing import LABELS_FOLDER
from divseg_engine.jobs.tracking import run
from tests.gui.driver import RIGHT
from tests.gui.features.video.gestures import (
    centre,
    click_at,
    disc,
    hint,
    open_frame,
    rolling_frames,
    settle,
    shown,
)
from tests.gui.labelling import answer
from tests.jobs.tracking.synthetic_clip import InkTracker, SyntheticClip, boxes
from tests.measures import iou
from tests.project.tracks.drawn import on_disk


@pytest.fixture
def pace(monkeypatch):
    """The tracker is exact, and waits on frame `at` until it is let through or stopped."""
    pace = SimpleNamespace(calls=0, at=None, waiting=threading.Event(), failure=None)

    class Paced(InkTracker):
        def predict(self, frame, sought, cancel):
            pace.calls += 1
            if pace.failure:
                raise pace.failure
            while pace.calls == pace.at and not cancel.cancelled:
                pace.waiting.set()
                threading.Event().wait(0.005)
            return super().predict(frame, sought, cancel)

    monkeypatch.setattr(run, "tracker_maker", lambda choice: Paced)
    yield pace
    pace.at = None


@pytest.fixture
def stage(user, tmp_path, pace):
    stage = SyntheticClip(tmp_path / "clip", boxes(12, (1, 2)))
    stage.accept(0)
    user.open(tmp_path / "clip")
    return stage


def tracked(user):
    """How sure the tracker was is not the point here."""
    return {track: letters.replace("?", "d") for track, letters in shown(user).items()}


def pause_on(user, pace, frame):
    pace.at = frame + 1  # Its first call is for the accepted frame.
    user.press("Ctrl+T")
    tracks = user.features.tracks
    user.wait_until(lambda: pace.waiting.is_set() and tracks.chosen)
    user.wait_until(lambda: tracks.chosen.has_mask(frame - 1))


def test_click_track_correct_and_accept_with_the_real_tracker(user, tmp_path):
    user.open(rolling_frames(tmp_path, 9))
    user.session.messages.warned.connect(pytest.fail)
    assert "Click an object" in hint(user)
    click_at(user, 4)
    user.dab(centre(4))
    user.press("Return")
    settle(user)
    assert "Ctrl+T tracks" in hint(user)
    user.click(user.window.timeline.track)
    assert tracked(user) == {1: "ddddAdddd"}
    project = user.session.folder.project
    for frame, name in enumerate(project.photos()):
        assert iou(project.read(name).objects[0].mask, disc(frame)) > 0.85
    click_at(user, 8, 1)
    assert len(user.features.picker.masks) > 1
    before = project.read("roll_000007.jpg").job_notes
    user.dab((centre(8)[0] + 16, 48), RIGHT)
    user.press("Return")
    assert tracked(user) == {1: "ddddAdddA"}
    assert project.read("roll_000007.jpg").job_notes != before


def test_frames_show_as_they_come_and_a_stopped_run_goes_on(user, stage, pace):
    pause_on(user, pace, 5)
    assert "Tracking" in hint(user) and user.window.timeline.track.text().strip() == "Stop"
    screen = user.window.timeline.playback_view
    (draft,) = stage.objects(4)
    user.wait_until(lambda: [mask for mask, _ in screen.scene.objects] == [draft.mask])
    assert screen.isVisible() and open_frame(user) == 0
    user.press("Del")  # It was meant for no frame, so it only opens the one in view.
    user.wait_until(lambda: open_frame(user) == 4 and not screen.isVisible())
    user.wait_until(lambda: user.session.selection.current_draft == draft)
    assert user.features.tracks.tracking.request
    user.press("Ctrl+T")
    settle(user)
    assert tracked(user)[1][:4] == "Addd" and tracked(user)[1].endswith("......")
    user.press("Esc")
    assert "continues tracking" in hint(user)
    calls = pace.calls
    user.press("Ctrl+T")
    assert tracked(user) == {1: "A" + "d" * 11} and pace.calls - calls < 11
    assert open_frame(user) == 11 and not screen.isVisible()
    user.press("Ctrl+T")
    settle(user)
    assert "tracked already" in hint(user)


def test_a_selected_draft_stays_selected_when_it_is_tracked_again(user, stage, pace):
    user.press("Ctrl+T")
    settle(user)
    click_at(user, 5, 1)
    old = user.session.selection.current_draft
    stage.accept(4, mask=stage.maps[4] == 2, track=1)
    user.features.tracks.track_again(1)
    settle(user)
    new = user.session.selection.current_draft
    assert new.track == 1 and new.mask != old.mask


def test_a_correction_after_a_stop_goes_no_further_than_tracking_had_come(user, stage, pace):
    pause_on(user, pace, 6)
    user.press("Ctrl+T")
    reached = tracked(user)[1].count("d")
    click_at(user, 2, 1)
    user.press("Return")
    settle(user)
    calls = pace.calls
    click_at(user, 4, 1)
    assert pace.calls == calls
    user.press("F", "B")
    user.dab((24, 6))
    user.press("Return")
    assert tracked(user) == {1: "AdAdAdd"[: reached + 1].ljust(12, ".")} and pace.calls > calls


def test_an_edit_waits_for_the_tracker_which_then_respects_it(user, stage, pace):
    pause_on(user, pace, 6)
    user.press("Home", "D", "D")
    user.wait_until(lambda: open_frame(user) == 2)
    user.press("Shift+E")
    assert tracked(user) == {1: "Add........."}
    user.press("Ctrl+T")
    assert tracked(user) == {1: "Add........."}
    user.press("Ctrl+Z", "Ctrl+T")
    assert tracked(user) == {1: "A" + "d" * 11}


@pytest.mark.parametrize("accepted_first", [False, True])
def test_an_object_drawn_where_the_track_is_absent_can_join_it(user, stage, accepted_first):
    user.press("Ctrl+T")
    settle(user)
    click_at(user, 11, 1)
    user.press("Del")
    settle(user)
    click_at(user, 11, 1)
    assert "absent" in hint(user)
    user.dab((32, 19))
    settle(user)
    assert "Shift+Enter as track 1" in hint(user)
    if accepted_first:
        user.press("Return", "J")
    user.press("Shift+Return")
    assert tracked(user) == {1: "AddddddddddA"}
    assert stage.iou(10, 1, 2) > 0.9 and stage.iou(1, 1) > 0.9
    user.press(*["Ctrl+Z"] * (1 + accepted_first))
    assert tracked(user) == {1: "Adddddddddd-"} and stage.iou(10, 1) > 0.9


def test_photos_that_are_not_named_as_frames_are_tracked_on_request(user, tmp_path, pace):
    SyntheticClip(tmp_path / "set", boxes(3), names=["a.png", "b.png", "c.png"]).accept(0)
    user.open(tmp_path / "set")
    assert not user.window.timeline.isVisible()
    user.press("Ctrl+T")
    answer(user, "Track")
    assert tracked(user) == {1: "Add"} and user.window.timeline.isVisible()


def test_nothing_to_track_and_a_failure_are_told(user, tmp_path, pace):
    stage, told = SyntheticClip(tmp_path / "clip", boxes(9)), []
    user.session.messages.warned.connect(told.append)
    user.open(tmp_path / "clip")
    user.press("Ctrl+T")
    assert "Outline an object" in hint(user)
    stage.accept(3)
    user.press("F5")
    settle(user)
    pace.failure = InputError("the model's file is damaged")
    user.press("Ctrl+T")
    settle(user)
    assert told == ["the model's file is damaged"] and not user.session.activities.latest


def test_closing_the_folder_stops_tracking(user, stage, pace):
    pause_on(user, pace, 3)
    user.press("Ctrl+W")
    settle(user)
    assert on_disk(stage.project.folder)[1].endswith("." * 8) and not user.session.activities.latest


def test_a_kill_while_tracking_loses_nothing_that_was_shown(user, tmp_path, monkeypatch):
    user.settle()  # so that no life has to compile the solver
    counts = kill_tracking.run(tmp_path, kills=2)
    assert counts[kill_tracking.IN_TRACKING] and counts[kill_tracking.STATES] >= 4
    assert counts[kill_tracking.UNREADABLE] == counts[kill_tracking.LOST] == 0
    user.open(tmp_path / "clip-0")
    assert "continues tracking" in hint(user)

    def lose_a_frame(folder, rng):
        shown = one_life(folder, rng)
        (folder / LABELS_FOLDER / f"{max(each.frame for each in shown):05}.png.json").unlink()
        return shown

    one_life = kill_tracking._one_life
    monkeypatch.setattr(kill_tracking, "_one_life", lose_a_frame)
    assert kill_tracking.run(tmp_path, kills=3)[kill_tracking.LOST]
