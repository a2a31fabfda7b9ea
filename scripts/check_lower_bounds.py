"""Run the tests on the oldest release of each dependency that `pyproject.toml` allows."""

import os
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from environment import ROOT, program


def main() -> int:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    bounded = project["dependencies"] + project["optional-dependencies"]["dask"]
    oldest = [requirement.replace(">=", "==") for requirement in bounded]
    with tempfile.TemporaryDirectory() as scratch:
        subprocess.run([sys.executable, "-m", "venv", scratch], check=True)
        python = program(Path(scratch), "python")
        install = [python, "-m", "pip", "install", "--quiet", "--no-compile", "--editable"]
        # A build would compile the kernels with the newest numba.
        variables = os.environ | {"DIVSEG_KERNELS": "none"}
        subprocess.run([*install, ".[test]", *oldest], cwd=ROOT, env=variables, check=True)
        return subprocess.run([python, "-m", "pytest", *sys.argv[1:]], cwd=ROOT).returncode


if __name__ == "__main__":
    sys.exit(main())
