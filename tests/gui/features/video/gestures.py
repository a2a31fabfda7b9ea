"""Gestures on the timeline, and a clip in which a disc moves."""

import numpy as np
from PySide6.QtCore import QPoint
from PySide6.QtGui import QContextMenuEvent
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication

from divseg_engine.imaging.video.frame_folder import write_frames
from divseg_engine.imaging.video.video import Video
from tests.gui.driver import LEFT, NO_KEYS
from tests.imaging.video.sample_videos import film
from tests.project.tracks.drawn import on_disk, spelled

_Y, _X = np.mgrid[:96, :160] + 0.5


def centre(index):
    return 80 + 45 * np.sin(index / 15 - 1.2), 48


def disc(index):
    x, y = centre(index)
    return np.hypot(_X - x, _Y - y) < 20


def rolling(frames):
    ground = np.random.default_rng(0).normal((60, 110, 70), 5, (*_X.shape, 3))
    for index in range(frames):
        yield np.where(disc(index)[..., None], (220, 60, 50), ground).astype(np.uint8)


def rolling_frames(tmp_path, frames, times=None):
    video = Video.read(film(tmp_path / "roll.mp4", rolling(frames), times=times, qp="10"))
    write_frames(video, tmp_path / "roll", range(frames))
    return tmp_path / "roll"


def settle(user):
    tracks = user.features.tracks
    user.wait_until(lambda: user.settled and not (tracks.edits.busy or tracks.tracking.request))


def spot(user, index, track=None):
    user.process_events()
    rows = user.window.timeline.rows
    return rows.viewport().mapTo(user.window, rows.middle_of(index, track)).toPoint()


def click_at(user, index, track=None, keys=NO_KEYS):
    QTest.mouseClick(user.window.windowHandle(), LEFT, keys, spot(user, index, track))
    settle(user)


def drag_along(user, first, last, track=None, keys=NO_KEYS, before_release=lambda: None):
    handle = user.window.windowHandle()
    QTest.mousePress(handle, LEFT, keys, spot(user, first, track))
    QTest.mouseMove(handle, spot(user, last, track))
    before_release()
    QTest.mouseRelease(handle, LEFT, keys, spot(user, last, track))
    settle(user)


def menu_at(user, index, track):
    rows = user.window.timeline.rows
    at = rows.middle_of(index, track).toPoint()
    event = QContextMenuEvent(QContextMenuEvent.Reason.Mouse, at, rows.mapToGlobal(QPoint(at)))
    QApplication.sendEvent(rows.viewport(), event)
    return QApplication.activePopupWidget()


def open_frame(user):
    return user.features.tracks.open_clip.frame


def shown(user):
    """The tracks as the timeline has them, which must be as the disk has them."""
    settle(user)
    tracks = spelled(user.features.tracks.open_clip.table, user.session.classes.all)
    assert tracks == on_disk(user.session.folder.project.folder)
    assert user.document.labels == user.session.folder.project.load(user.document.name).labels
    return tracks


def hint(user):
    return user.window.status.hint.text()
