from PySide6.QtWidgets import QLabel

from divseg_gui.features.video.widgets.clip_dialog import ClipDialog
from tests.faults.test_video_frames import damage
from tests.imaging.video.sample_videos import film


def test_a_gap_is_named_before_frames_are_taken(user, tmp_path):
    path = film(tmp_path / "walk.mkv", 100)
    damage(path, "zeros", 0.45)
    user.open(path)
    texts = [label.text() for label in user.dialog(ClipDialog).findChildren(QLabel)]
    assert any("The video is damaged, and lacks" in text for text in texts)
    assert any("100 frames" in text for text in texts)
