import errno
import os

import pytest

from divseg_engine.core.files.atomic import write_atomic

fcntl = pytest.importorskip("fcntl")
F_FULLFSYNC = 51


@pytest.fixture
def mac(monkeypatch):
    """Records each flush. A full one fails with the error number in `mac.error`."""

    class Mac(list):
        error = 0

    def control(descriptor, command):
        calls.append(command)
        if calls.error:
            raise OSError(calls.error, os.strerror(calls.error))

    calls = Mac()
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", F_FULLFSYNC, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", control)
    monkeypatch.setattr(os, "fsync", lambda _: calls.append("fsync"))
    return calls


def test_on_a_mac_the_file_and_its_folder_are_flushed_to_the_disk_itself(tmp_path, mac):
    write_atomic(tmp_path / "a", "new")
    assert mac == [F_FULLFSYNC] * 2


def test_a_drive_without_the_full_flush_gets_the_plain_one(tmp_path, mac):
    mac.error = errno.ENOTSUP
    write_atomic(tmp_path / "a", "new")
    assert mac == [F_FULLFSYNC, "fsync"] * 2


def test_a_failed_flush_keeps_the_old_file(tmp_path, mac):
    write_atomic(tmp_path / "a", "old")
    mac.error = errno.EIO
    with pytest.raises(OSError, match=os.strerror(errno.EIO)):
        write_atomic(tmp_path / "a", "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
