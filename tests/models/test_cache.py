import os
import pickle
import shutil
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import diskcache
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from divseg_engine.models import cache

ROOM_FOR_THREE = "0.000035"  # gigabytes


def features(number):
    rng = np.random.default_rng(number)
    return [rng.random((50, 100)).astype(np.float16), rng.random(3)]


def is_computed(number, recipe="test", shape=(4, 6, 3)):
    """Asks for a photo's features, and checks them to the bit."""
    with cache.recording() as uses:
        found = cache.get_or_compute(
            recipe, np.full(shape, number, np.uint8), lambda: features(number)
        )
    for ours, right in zip(found, features(number), strict=True):
        np.testing.assert_array_equal(ours, right, strict=True)
    return uses[0].computed


def test_an_entry_belongs_to_its_pixels_their_shape_and_the_recipe(user_folders):
    asked = [(1,), (2,), (1, "other"), (1, "test", (6, 4, 3))]
    assert all(is_computed(*case) for case in asked)
    assert not any(is_computed(*case) for case in asked)
    assert cache.folder().is_relative_to(user_folders)


def test_a_view_finds_the_entry_of_its_copy():
    view = np.random.default_rng(0).integers(0, 255, (9, 7, 3), np.uint8)[::-1, 1:, ::-1]
    cache.get_or_compute("test", view.copy(), lambda: features(1))
    assert cache.get_or_compute("test", view, pytest.fail)[1].tolist() == features(1)[1].tolist()


def change_entries(change, *values):
    with closing(sqlite3.connect(cache.database())) as database, database:
        database.execute(f"UPDATE Cache {change}", values)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], deadline=None)
@given(st.integers(0, 200) | st.integers(0, 10_000), st.booleans())
def test_a_damaged_entry_is_made_again(at, cut):
    is_computed(1)
    with closing(sqlite3.connect(cache.database())) as database:
        content = bytearray(database.execute("SELECT value FROM Cache").fetchone()[0])
    content[at] ^= 1
    change_entries("SET value = ?", content[:at] if cut else content)
    assert [is_computed(1), is_computed(1)] == [True, False]


@pytest.mark.parametrize("damage", ["cut", "noise", "bytes"])
def test_a_damaged_database_gives_no_error_and_no_wrong_features(damage):
    for seed in range(12):
        rng = np.random.default_rng(seed)
        cache.database().unlink(missing_ok=True)
        is_computed(1), is_computed(2)
        content = bytearray(cache.database().read_bytes())
        if damage == "cut":
            del content[rng.integers(len(content)) :]
        elif damage == "noise":
            content[4096 * seed : 4096 * (seed + 1)] = rng.bytes(4096)
        else:
            for at in rng.choice(np.flatnonzero(content[:4096]), 3):
                content[at] ^= 1
        cache.database().write_bytes(content)
        is_computed(1), is_computed(2), is_computed(3), cache.usage(), is_computed(1)
        assert damage == "bytes" or not is_computed(1)


def test_one_entry_does_not_pass_for_another():
    is_computed(1), is_computed(2)
    change_entries("SET value = (SELECT value FROM Cache WHERE rowid = 1)")
    assert is_computed(2)


def test_nothing_is_unpickled(tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (tmp_path / "unpickled",)

    is_computed(1)
    change_entries("SET mode = ?, value = ?", diskcache.core.MODE_PICKLE, pickle.dumps(Trap()))
    assert is_computed(1)
    assert not (tmp_path / "unpickled").exists()


def test_what_has_gone_unused_longest_goes_first(monkeypatch):
    monkeypatch.setenv("DIVSEG_CACHE_GB", ROOM_FOR_THREE)
    for number in (1, 2, 3, 1, 4):
        is_computed(number)
    assert [is_computed(number) for number in (1, 3, 4, 2)] == [False, False, False, True]
    assert cache.usage()[0] == 3


def test_a_lower_limit_evicts_just_enough(monkeypatch):
    for number in range(15):
        is_computed(number)
    monkeypatch.setenv("DIVSEG_CACHE_GB", ROOM_FOR_THREE)
    assert [is_computed(number) for number in (15, 14, 13, 12)] == [True, False, False, True]
    assert cache.database().stat().st_size < 80_000


def test_the_files_of_earlier_releases_go_and_all_others_stay(monkeypatch, tmp_path):
    monkeypatch.setenv("DIVSEG_CACHE", str(tmp_path))
    others = ["mine.txt", "mine.features", "cache.db", f".{'b' * 12}.divseg-tmp"]
    for name in (*others, f"{'a' * 40}.features", f".{'a' * 12}.divseg-tmp"):
        (tmp_path / name).write_text("content")
    os.utime(tmp_path / f".{'a' * 12}.divseg-tmp", (0, 0))
    is_computed(1)
    cache.database().write_text("a damaged database is deleted")
    is_computed(1)
    files = {path.name: path.read_text() for path in tmp_path.iterdir() if path.is_file()}
    assert files == dict.fromkeys(others, "content")


@pytest.mark.parametrize("text", ["", "much", "-1", "nan", "inf", "1e308"])
def test_a_limit_that_is_no_size_is_passed_over(monkeypatch, text):
    monkeypatch.setenv("DIVSEG_CACHE_GB", text)
    assert cache.limit() == cache.DEFAULT_GIGABYTES * cache.GIGABYTE


@pytest.mark.parametrize(
    "fault", ["off", "too small", "no folder", "nearly full", "full", "read-only"]
)
def test_a_cache_that_cannot_keep_anything_is_no_error(monkeypatch, user_folders, fault):
    def limited(*arguments, **options):
        database = connect(*arguments, **options)
        database.execute(f"PRAGMA {'max_page_count' if fault == 'full' else 'query_only'} = 1")
        return database

    is_computed(2)
    connect = sqlite3.connect
    if fault in ("off", "too small"):
        monkeypatch.setenv("DIVSEG_CACHE_GB", "0" if fault == "off" else "1e-6")
    elif fault == "no folder":
        monkeypatch.setenv("DIVSEG_CACHE", str(cache.database() / "features"))
    elif fault == "nearly full":
        usage = shutil.disk_usage(user_folders)._replace(free=10**6)
        monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    else:
        monkeypatch.setattr(sqlite3, "connect", limited)
    assert [is_computed(1), is_computed(1)] == [True, True]
    monkeypatch.setattr(sqlite3, "connect", connect)
    monkeypatch.setenv("DIVSEG_CACHE", "")
    assert cache.usage()[0] == 1


@pytest.mark.parametrize("lock", ["EXCLUSIVE", "IMMEDIATE", "DEFERRED"])
def test_a_lock_that_stays_held_is_waited_for_once_and_loses_nothing(monkeypatch, lock):
    def traced(*arguments, **options):
        database = connect(*arguments, **options)
        database.set_trace_callback(statements.append)
        return database

    is_computed(1)
    statements, connect = [], sqlite3.connect
    monkeypatch.setattr(cache, "_WAIT_MILLISECONDS", 77)
    with closing(connect(cache.database(), isolation_level=None)) as suspended:
        suspended.execute(f"BEGIN {lock}")
        suspended.execute("SELECT * FROM Cache").fetchall()
        assert is_computed(1)
        monkeypatch.setattr(sqlite3, "connect", traced)
        assert is_computed(2)
    assert "PRAGMA busy_timeout = 77" not in statements
    assert not is_computed(1)
    assert "PRAGMA busy_timeout = 77" in statements


def churn(seed):
    for number in np.random.default_rng(seed).integers(0, 6, 40):
        is_computed(number)


def test_processes_and_threads_share_a_small_cache(monkeypatch, pytestconfig):
    monkeypatch.setenv("DIVSEG_CACHE_GB", ROOM_FOR_THREE)
    script = f"from {__name__} import churn; print(flush=True); churn(9)"
    command = [sys.executable, "-c", script]
    with subprocess.Popen(command, cwd=pytestconfig.rootpath, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        with ThreadPoolExecutor(3) as pool:
            list(pool.map(churn, range(3)))
    assert other.returncode == 0
    assert 0 < cache.usage()[0] <= 3
