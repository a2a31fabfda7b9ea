"""What differs between machines, apart from their disks."""

import os
import subprocess
import sys
from concurrent import futures
from pathlib import Path

import pytest

from divseg_engine.jobs import workers

ROOT = Path(__file__).parents[1]


def python(script, folder=ROOT, **variables):
    inherited = {key: value for key, value in os.environ.items() if not key.startswith("ORT_")}
    variables["PYTHONPATH"] = os.pathsep.join([str(ROOT), *sys.path])
    command = [sys.executable, "-c", script]
    run = subprocess.run(command, cwd=folder, env=inherited | variables, capture_output=True)
    assert run.returncode == 0, run.stderr.decode()
    return run.stdout.decode().strip()


@pytest.mark.parametrize("module", ["divseg_engine.models.runtime", "divseg_engine.cli.segment"])
def test_telemetry_is_off_before_onnxruntime_is_imported(module):
    script = f"""
import os, sys
def watch(event, arguments):
    if event == "import" and arguments[0] == "onnxruntime":
        print(os.environ.get("ORT_DISABLE_TELEMETRY"), flush=True)
        os._exit(0)
sys.addaudithook(watch)
import {module}, onnxruntime
"""
    assert python(script) == "1"


def test_without_pymaxflow_only_its_back_end_is_missing():
    script = """
import sys
sys.modules["maxflow"] = None
from divseg_engine import *
energy = Energy.from_edges([[5, 0], [0, 2]], [[0, 1]], [1])
print(solve_diverse(energy, 2, Hamming(0.1)).labelings.shape)
try:
    solve_diverse(energy, 2, Hamming(0.1), backend="pymaxflow")
except InputError as error:
    print(error)
"""
    solved, refused = python(script).splitlines()
    assert (solved, "not installed" in refused) == ("(2, 2)", True)


def test_windows_gets_no_more_workers_than_it_can_wait_for(monkeypatch):
    sizes = []

    def executor(size, *_):
        sizes.append(size)
        return futures.ThreadPoolExecutor(1)

    monkeypatch.setattr(futures, "ProcessPoolExecutor", executor)
    monkeypatch.setattr(workers, "run_task", str)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        with workers.local_pool(128) as pool:
            pool.submit("request").result()
    assert sizes == [61]


def _flip_a_bit(data):
    place = data.index(b"\x7fELF" if b"\x7fELF" in data else b"answer") + 80
    return data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :]


def test_a_damaged_cache_of_kernels_is_rebuilt(tmp_path):
    source = "from divseg_engine.core.compiled import kernel\n"
    damages = [
        ("nbi", lambda data: b""),
        ("nbi", lambda data: data[:-40]),
        ("nbc", lambda data: bytes(len(data))),
        ("nbc", lambda data: data[:100]),
        ("nbc", _flip_a_bit),
    ]
    for number in range(len(damages)):
        source += f"@kernel\ndef answer{number}():\n    return 42\n"
    (tmp_path / "kernels.py").write_text(source)
    script = """
import kernels
found = [value for name, value in vars(kernels).items() if name.startswith("answer")]
print({kernel() for kernel in found}, sum(len(kernel.stats.cache_hits) for kernel in found))
"""
    options = {"folder": tmp_path, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    python(script, **options)
    for number, (suffix, damage) in enumerate(damages):
        (file,) = tmp_path.rglob(f"*answer{number}*.{suffix}")
        file.write_bytes(damage(file.read_bytes()))
    assert [python(script, **options) for _ in range(2)] == ["{42} 0", "{42} 5"]
