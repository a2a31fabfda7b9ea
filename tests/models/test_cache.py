import errno
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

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
        found = cache.remembered(recipe, np.full(shape, number, np.uint8), lambda: features(number))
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
    cache.remembered("test", view.copy(), lambda: features(1))
    assert cache.remembered("test", view, pytest.fail)[1].tolist() == features(1)[1].tolist()


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.integers(0, 200) | st.integers(0, 10_000), st.booleans())
def test_a_damaged_entry_is_made_again(at, cut):
    is_computed(1)
    path = cache.entries()[0].path
    content = bytearray(path.read_bytes())
    content[at] ^= 1
    path.write_bytes(content[:at] if cut else content)
    assert [is_computed(1), is_computed(1)] == [True, False]


def test_one_entry_does_not_pass_for_another():
    is_computed(1), is_computed(2)
    shutil.copy(*(entry.path for entry in cache.entries()))
    assert is_computed(2)


def test_what_has_gone_unused_longest_goes_first_and_other_files_stay(monkeypatch, tmp_path):
    monkeypatch.setenv("DIVSEG_CACHE_GB", ROOM_FOR_THREE)
    monkeypatch.setenv("DIVSEG_CACHE", str(tmp_path))
    for name in ("mine.txt", ".killed.divseg-tmp"):
        (tmp_path / name).write_bytes(bytes(50_000))
        os.utime(tmp_path / name, (0, 0))
    for number in (1, 2, 3, 1, 4):
        is_computed(number)
    assert [is_computed(number) for number in (1, 3, 4, 2)] == [False, False, False, True]
    assert sorted(path.suffix for path in tmp_path.iterdir()) == [".features"] * 3 + [".txt"]


@pytest.mark.parametrize("text", ["", "much", "-1", "nan", "inf", "1e308"])
def test_a_limit_that_is_no_size_is_passed_over(monkeypatch, text):
    monkeypatch.setenv("DIVSEG_CACHE_GB", text)
    assert cache.limit() == cache.DEFAULT_GIGABYTES * cache.GIGABYTE


@pytest.mark.parametrize("fault", ["off", "too small", "no folder", "nearly full", "full"])
def test_a_cache_that_cannot_keep_anything_is_no_error(monkeypatch, user_folders, fault):
    def refuse(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    if fault in ("off", "too small"):
        monkeypatch.setenv("DIVSEG_CACHE_GB", "0" if fault == "off" else "1e-6")
    elif fault == "no folder":
        cache.folder().touch()
    elif fault == "nearly full":
        usage = shutil.disk_usage(user_folders)._replace(free=10**6)
        monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    else:
        monkeypatch.setattr(os, "fsync", refuse)
    assert [is_computed(1), is_computed(1)] == [True, True]
    assert not list(user_folders.glob("*/*"))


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
    assert 0 < len(list(cache.folder().iterdir())) <= 3
