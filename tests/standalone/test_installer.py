"""Installing and removing the standalone build on Linux, with a small folder in its place."""

import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from scripts.standalone.desktop_files import desktop_entry
from scripts.standalone.inside import installer

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it would change the registry")


@pytest.fixture
def home(tmp_path, monkeypatch):
    (home := tmp_path / "my home").mkdir()
    monkeypatch.setenv("HOME", str(home))
    monkeypatch.delenv("XDG_DATA_HOME", raising=False)
    return home


@pytest.fixture
def build(tmp_path):
    build = tmp_path / "download"
    (build / "_internal" / "divseg_engine").mkdir(parents=True)
    (build / "_internal" / "old.so").touch()
    shutil.copy(shutil.which("sleep"), build / "divseg")
    (build / "divseg.desktop").write_text(desktop_entry())
    return build


def files(home):
    found = (path for path in home.rglob("*") if not path.is_dir())
    return {path.relative_to(home).as_posix() for path in found if path.suffix != ".cache"}


def test_it_comes_and_goes_and_keeps_the_users_files(home, build):
    (build / "holiday.jpg").touch()
    assert installer.main("install", build) == 0
    place = home / ".local/lib/divseg"
    entry = (home / ".local/share/applications/divseg.desktop").read_text()
    (command,) = (line[5:] for line in entry.splitlines() if line.startswith("Exec="))
    assert shlex.split(command) == [str(place / "divseg"), "%f"]
    assert (home / ".local/bin/divseg").resolve() == place / "divseg"
    assert not (place / "holiday.jpg").exists()
    (place / "mine.jpg").touch()
    assert installer.main("uninstall", place) == 0
    assert files(home) == {".local/lib/divseg/mine.jpg"}
    assert installer.main("install", build) == 0


def test_a_newer_build_replaces_the_older_whole(home, build):
    installer.main("install", build)
    (build / "_internal" / "old.so").rename(build / "_internal" / "new.so")
    installer.main("install", build)
    assert [path.name for path in home.rglob("*.so")] == ["new.so"]


def test_a_failed_copy_leaves_the_older_build(home, build, monkeypatch, capsys):
    def full(*_, **__):
        raise OSError(28, "No space left on device")

    installer.main("install", build)
    before = files(home)
    monkeypatch.setattr(shutil, "copytree", full)
    assert installer.main("install", build) == 2
    assert "No space left" in capsys.readouterr().err
    assert files(home) == before


def test_another_installs_command_stays(home, build):
    (command := home / ".local/bin/divseg").parent.mkdir(parents=True)
    command.write_text("from pipx")
    assert [installer.main(task, build) for task in ("install", "uninstall")] == [0, 0]
    assert command.read_text() == "from pipx"


@pytest.mark.parametrize("task", ["install", "uninstall"])
def test_a_folder_of_something_else_is_refused(home, build, task, capsys):
    (notes := home / ".local/lib/divseg/docs/notes.txt").parent.mkdir(parents=True)
    notes.touch()
    assert installer.main(task, build) == 2
    assert "something other" in capsys.readouterr().err
    assert notes.exists()


def test_a_running_build_is_not_removed(home, build, capsys):
    installer.main("install", build)
    program = home / ".local/lib/divseg/divseg"
    with subprocess.Popen(["sleep", "60"], executable=program) as running:
        status = installer.main("uninstall", build)
        running.kill()
    assert (status, program.exists()) == (2, True)
    assert "Close it" in capsys.readouterr().err


@pytest.mark.skipif(not shutil.which("gio"), reason="needs GLib's launcher")
def test_the_desktop_starts_it_from_a_home_of_any_name(tmp_path, build, monkeypatch):
    (home := tmp_path / 'a "b" $c `d` \\e ü').mkdir()
    monkeypatch.setenv("HOME", str(home))
    monkeypatch.delenv("XDG_DATA_HOME", raising=False)
    (build / "divseg").write_text('#!/bin/sh\necho "$1"\n')
    installer.main("install", build)
    entry, photo = Path(home, ".local/share/applications/divseg.desktop"), tmp_path / "a b.jpg"
    assert subprocess.check_output(["gio", "launch", entry, photo], text=True) == f"{photo}\n"
