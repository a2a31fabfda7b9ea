"""The `divseg` command, where no window can open and where one can."""

import os
import subprocess
import sys

import pytest

from divseg_engine.cli import arguments
from divseg_gui.app.system_check import missing_libraries
from divseg_gui.launch import COMMANDS, main

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="only Linux can lack a display")


def run(*arguments, **variables):
    shown = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    environment = {name: value for name, value in os.environ.items() if name not in shown}
    command = [sys.executable, *arguments]
    # On Windows, Qt tells a program without a console of a failed start in a box, and waits.
    console = {"creationflags": getattr(subprocess, "CREATE_NEW_CONSOLE", 0)}
    return subprocess.run(
        command, env=environment | variables, capture_output=True, text=True, timeout=600, **console
    )


@linux_only
def test_without_a_display_it_says_so():
    result = run("-m", "divseg_gui")
    assert result.returncode == 1
    assert "no display" in result.stderr


def test_qt_does_not_abort_when_it_finds_no_platform():
    result = run("-m", "divseg_gui", QT_QPA_PLATFORM="none-such")
    assert result.returncode == 1
    assert result.stderr.startswith("divseg: the window ")
    assert "Reinstalling" not in result.stderr


def test_a_missing_library_is_named_with_its_package():
    message = missing_libraries({"libnone-such.so.0": ("libnone0", "none-libs")})
    assert "apt install libnone0" in message
    assert "dnf install none-libs" in message


def test_a_missing_path_is_bad_input(capsys, tmp_path):
    assert main([str(tmp_path / "absent.jpg")]) == 2
    assert "absent.jpg" in capsys.readouterr().err


def test_no_command_is_taken_for_a_folder():
    assert set(arguments.COMMANDS) <= set(COMMANDS)


def test_commands_load_no_qt():
    result = run("-X", "importtime", "-m", "divseg_gui", "--version")
    assert result.returncode == 0
    assert "PySide6" not in result.stderr


def test_the_window_opens_a_photo_and_quits_while_the_solver_loads(folder):
    script = """
import sys
from divseg_gui import launch
from divseg_gui.app.window import Window

def build(window, build=Window.__init__):
    build(window)
    window.session.opener.opened.connect(lambda: print(window.windowTitle()[:5], flush=True))
    window.session.overview.scanned.connect(window.session.actions["quit"].trigger)

Window.__init__ = build
sys.exit(launch.main())
"""
    result = run("-c", script, folder / "b.png", QT_QPA_PLATFORM="offscreen")
    assert (result.returncode, result.stdout.strip()) == (0, "b.png"), result.stderr
