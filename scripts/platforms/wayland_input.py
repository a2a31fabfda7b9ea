"""A pytest plug-in. Wayland opens a popup only after input that the compositor itself has seen."""

import subprocess

import pytest
from PySide6.QtTest import QTest

from tests.gui.driver import User

_DELIVERY_MS = 50


@pytest.fixture(autouse=True)
def real_input(monkeypatch: pytest.MonkeyPatch) -> None:
    """Each window that becomes active gets a real, harmless key. The real pointer keeps away."""
    activate = User.activate

    def activate_and_press(user: User) -> None:
        activate(user)
        # It stays down, because Weston honours only the latest event, and Qt names the press.
        gesture = ["mousemove", "800", "2", "keyup", "Num_Lock", "keydown", "Num_Lock"]
        subprocess.run(["xdotool", *gesture], check=True)
        QTest.qWait(_DELIVERY_MS)

    monkeypatch.setattr(User, "activate", activate_and_press)
