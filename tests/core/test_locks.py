import errno
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from divseg_engine.core.files import locks
from divseg_engine.core.files.locks import LockBusy, file_lock
from tests.systems import drive_without_locks


@pytest.fixture
def hurried(monkeypatch):
    monkeypatch.setattr(locks, "_HEARTBEAT_SECONDS", 0.01)
    monkeypatch.setattr(locks, "_SILENT_SECONDS", 0.5)


def try_lock(path, wait):
    with file_lock(path, wait):
        return True


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOSYS])
def test_without_system_locks_writers_still_take_turns(tmp_path, code):
    count = tmp_path / "count"
    count.write_text("0")

    def add(_):
        with file_lock(tmp_path / ".lock"):
            number = int(count.read_text())
            time.sleep(0.002)
            count.write_text(str(number + 1))

    with drive_without_locks(code), ThreadPoolExecutor(4) as pool:
        list(pool.map(add, range(20)))
    assert count.read_text() == "20"


def test_a_living_holder_keeps_its_marker(tmp_path, hurried):
    with drive_without_locks(), file_lock(tmp_path / ".lock"), pytest.raises(LockBusy):
        try_lock(tmp_path / ".lock", 0.8)


def test_a_dead_holders_marker_is_taken_over(tmp_path, hurried):
    (tmp_path / ".lock-held").touch()
    with drive_without_locks():
        with pytest.raises(LockBusy):
            try_lock(tmp_path / ".lock", 0)
        assert try_lock(tmp_path / ".lock", 30)
    assert not (tmp_path / ".lock-held").exists()
