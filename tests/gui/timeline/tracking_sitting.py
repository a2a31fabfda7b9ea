"""A window that tracks a clip, and prints each frame whose draft its timeline shows."""

import sys
from pathlib import Path

from PySide6.QtWidgets import QApplication

from benchmarks.user import User
from tests.gui.timeline.gestures import centre

if __name__ == "__main__":
    application = QApplication([])
    user = User()
    user.open(Path(sys.argv[1]))
    charting = user.session.tracks.charting
    user.dab(centre(0))
    user.press("Ctrl+T")
    user.wait_until(lambda: charting.rows)
    charting.changed.connect(lambda: print(*charting.rows[1].masked.nonzero()[0], flush=True))
    application.exec()
