"""With all network calls refused, a whole smoke test makes none."""

import signal
import subprocess
import sys

import pytest

from divseg_engine.models import registry
from tests.gui.app.offline_smoke_test import REFUSED

# Looked up on import, while the user's own folder is still in force.
DOWNLOADED = registry.folders(registry.best())


def run(argument):
    command = [sys.executable, "-m", "tests.gui.app.offline_smoke_test", str(argument)]
    return subprocess.run(command, capture_output=True, text=True, timeout=900)


def test_a_socket_that_python_opens_is_noticed():
    assert run("python socket").returncode == REFUSED


def test_a_socket_that_native_code_opens_is_noticed():
    result = run("native socket")
    if "no filter" in result.stdout:
        pytest.skip("this system cannot filter a process's calls")
    assert result.returncode == -signal.SIGSYS


@pytest.mark.parametrize("has_models", [False, True])
def test_a_whole_sitting_makes_no_network_call(tmp_path, has_models):
    if has_models and not all(DOWNLOADED.values()):
        pytest.skip("the best model is not downloaded")
    for weights, folder in DOWNLOADED.items() if has_models else ():
        weights.use_folder(folder)
    result = run(tmp_path)
    model = registry.best() if has_models else registry.lightest()
    assert (result.returncode, result.stdout.strip()) == (0, model.name), result.stderr
    assert list((tmp_path / "exported").rglob("*.json"))
