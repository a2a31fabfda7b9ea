"""Kernels that come compiled, and the rehearsal that finds out which are needed."""

import os
import shutil

import pytest
from hypothesis import given
from hypothesis import strategies as st

from divseg_engine.core import shipped_kernels
from divseg_engine.core.compiled import KernelCache, kernel
from divseg_engine.core.shipped_kernels import KernelShipment, ShippedKernels, folders_for
from tests.test_machines import python

NEHALEM = "+cx16,+sahf,+popcnt,+sse3,+ssse3,+sse4.1,+sse4.2"
HASWELL = f"{NEHALEM},+avx,+avx2,+bmi,+bmi2,+f16c,+fma,+lzcnt,+movbe,+xsave"
SOURCE = "def scaled(x):\n    return {factor} * x\n"


def define(file, factor):
    """The kernel as a new process would import it from this file."""
    file.write_text(SOURCE.format(factor=factor))
    shipped_kernels._scan.cache_clear()
    names = {"__file__": str(file), "__name__": __name__}
    exec(compile(file.read_text(), file, "exec"), names)
    return kernel(names["scaled"])


def was_compiled(function):
    return bool(function.stats.cache_misses)


@pytest.fixture
def install(tmp_path, monkeypatch):
    """A folder whose kernel was built elsewhere, at another time."""
    built, installed = tmp_path / "built", tmp_path / "installed"
    built.mkdir()
    with monkeypatch.context() as patch:
        patch.setattr(KernelCache, "shipped", KernelShipment(built / "kernels"))
        define(built / "module.py", 2)(1)
    shutil.move(built, installed)
    for file in installed.rglob("*"):
        os.utime(file, (1e9, 1e9))
    monkeypatch.setattr(KernelCache, "shipped", ShippedKernels(installed / "kernels"))
    return installed


def test_a_moved_install_compiles_nothing_and_writes_nothing(install):
    before = set(install.rglob("*"))
    scaled = define(install / "module.py", 2)
    assert (scaled(21), was_compiled(scaled)) == (42, False)
    assert set(install.rglob("*")) == before


def test_other_arguments_are_compiled(install):
    scaled = define(install / "module.py", 2)
    assert (scaled(0.25), was_compiled(scaled)) == (0.5, True)


def test_changed_source_is_compiled(install):
    assert define(install / "module.py", 3)(21) == 63


@pytest.mark.parametrize("line", ["from divseg_x import far", "from divseg_x.far import (\nA,\n)"])
def test_a_change_in_an_imported_module_counts(tmp_path, monkeypatch, line):
    monkeypatch.setattr(shipped_kernels, "_PACKAGES", tmp_path)
    (package := tmp_path / "divseg_x").mkdir()
    (package / "own.py").write_text("from divseg_x.near import A")
    (package / "near.py").write_text(line)

    def digests(changed):
        (package / changed).write_text(f"A = {len(list(package.iterdir()))}")
        shipped_kernels._scan.cache_clear()
        return shipped_kernels.source_digests(package / "own.py")

    assert digests("far.py") == digests("unrelated.py") != digests("far.py")


def test_a_second_build_keeps_what_holds_and_removes_the_rest(install, monkeypatch):
    for factor, is_compiled in (2, False), (3, True):
        monkeypatch.setattr(KernelCache, "shipped", KernelShipment(install / "kernels"))
        scaled = define(install / "module.py", factor)
        assert (scaled(1), was_compiled(scaled)) == (factor, is_compiled)
        KernelCache.shipped.remove_outdated()
        assert len(list((install / "kernels").glob("*/*"))) == 1


def test_another_numba_compiles_its_own(install, monkeypatch):
    monkeypatch.setattr("numba.__version__", "0.1")
    scaled = define(install / "module.py", 2)
    assert (scaled(21), was_compiled(scaled)) == (42, True)


@pytest.mark.parametrize("damage", [lambda data: data[:-9], lambda data: data[:99] + data[100:]])
def test_a_damaged_file_is_passed_over(install, damage):
    (file,) = (install / "kernels").glob("*/*")
    file.write_bytes(damage(file.read_bytes()))
    scaled = define(install / "module.py", 2)
    assert (scaled(21), was_compiled(scaled)) == (42, True)


def test_code_for_another_processor_is_not_loaded(install):
    (folder,) = (install / "kernels").iterdir()
    folder.rename(folder.with_name(folders_for("another", "+avx9")[0]))
    scaled = define(install / "module.py", 2)
    assert (scaled(21), was_compiled(scaled)) == (42, True)


def test_a_processor_takes_the_fastest_family_that_it_belongs_to():
    assert folders_for("haswell", HASWELL)[1:] == ["x86-64-v3", "x86-64-v2", "generic"]
    assert folders_for("nehalem", f"{NEHALEM},-avx,-avx2")[1:] == ["x86-64-v2", "generic"]
    assert folders_for("apple-m1", "")[1:] == ["generic"]
    assert folders_for("x86-64-v2", "") == ["x86-64-v2", "generic"]


@given(st.sets(st.sampled_from(HASWELL.split(",")), min_size=1))
def test_one_missing_feature_rules_a_family_out(absent):
    features = [each.replace("+", "-") if each in absent else each for each in HASWELL.split(",")]
    folders = folders_for("haswell", ",".join(features))
    assert "x86-64-v3" not in folders
    assert ("x86-64-v2" in folders) == absent.isdisjoint(NEHALEM.split(","))
    assert folders[0] != folders_for("haswell", HASWELL)[0]


def test_strokes_on_real_photos_need_no_kernel_that_the_rehearsal_missed():
    script = """
import cv2, numpy as np
from divseg_engine import Segmenter, load_image
from divseg_engine.core.compiled import KernelCache
from divseg_engine.core.resources import asset_path
from scripts.kernels.rehearsal import rehearse

rehearse()
KernelCache.load_overload = lambda cache, signature, _: print(cache._function, signature)
sample = load_image(asset_path("samples", "coffee.png"))
for photo in sample, cv2.resize(sample, None, fx=3, fy=3):
    height, width = photo.shape[:2]
    scribbles = np.zeros((height, width), np.uint8)
    scribbles[height // 3, width // 2 - 20 : width // 2 + 20] = 1
    segmenter = Segmenter(photo, "basic")
    first = segmenter.propose(scribbles)
    segmenter.propose(m=9, previous=first.masks[2], box=(9, 9, width - 9, height - 9))
    scribbles[9, 9:90] = 2
    regions = segmenter.partition(scribbles, first.masks[0] + 2, within=scribbles != 3)
    regions.picked(1, regions.proposals(1).masks[0])
"""
    assert python(script) == ""


def test_a_shipped_kernel_runs_without_the_compiler_being_set_up(tmp_path):
    (tmp_path / "summing.py").write_text(
        "import numpy as np\nfrom divseg_engine.core.compiled import kernel\n"
        "@kernel\ndef total(n):\n    return np.cumsum(np.ones(n)).max()\n"
    )
    script = """
import sys
from pathlib import Path
from divseg_engine.core import compiled, shipped_kernels
sys.path.append({folder!r})
compiled.KernelCache.shipped = shipped_kernels.{kind}(Path({folder!r}, "kernels"))
from summing import total
print(total(3), "numba.np.arraymath" in sys.modules)
"""
    for kind, expected in ("KernelShipment", "3.0 True"), ("ShippedKernels", "3.0 False"):
        assert python(script.format(folder=str(tmp_path), kind=kind)) == expected
