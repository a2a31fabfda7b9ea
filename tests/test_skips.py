"""CI's guard against tests that do not run."""

import subprocess
import sys

from tests.test_machines import ROOT

TESTS = {
    "test_known": "def test():\n    pytest.skip('needs a GPU')",
    "test_elsewhere": "def test():\n    pytest.skip('needs a GPU')",
    "test_marked": "@pytest.mark.skipif(True, reason='no model')\ndef test():\n    pass",
    "test_whole_file": "pytest.importorskip('no_such_package')",
}


def test_only_a_listed_skip_passes(tmp_path, monkeypatch):
    for name, source in TESTS.items():
        (tmp_path / f"{name}.py").write_text(f"import pytest\n{source}\n")
    (tmp_path / "skips.toml").write_text('[[skip]]\nreason = "GPU"\ntests = ["test_known.py::*"]')
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    options = "-ptests.skips", "--expected-skips=skips.toml", "--continue-on-collection-errors"
    command = [sys.executable, "-m", "pytest", *options]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 1
    assert "1 failed, 1 skipped, 2 errors" in run.stdout
