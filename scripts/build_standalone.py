"""Make `dist/divseg` and its archive, which run with no Python installed.

The build has an environment of its own in `build`, so that it holds only what divseg needs.
"""

import argparse
import os
import shutil
import subprocess
import sys

from environment import ROOT, install_system_libraries, program, require_python

if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    require_python()
    if sys.platform not in ("linux", "win32"):
        sys.exit("the standalone build is made on Linux and on Windows only")
    install_system_libraries(with_display=True)
    if sys.platform == "linux" and not shutil.which("objdump"):
        sys.exit("the build needs binutils. On Debian or Ubuntu: sudo apt install binutils")
    environment = ROOT / "build" / "environment"
    python = program(environment, "python")
    steps = [
        [python, "-m", "pip", "install", "--quiet", "--no-compile", "--editable", ".[standalone]"],
        [python, "-m", "scripts.standalone.opencv", str(ROOT / "build" / "opencv")],
        [python, "-m", "scripts.standalone"],
    ]
    if not shutil.which(program(environment, "pip")):
        steps.insert(0, [sys.executable, "-m", "venv", "--clear", str(environment)])
    for step in steps:
        # The build compiles its own kernels, for every processor.
        variables = os.environ | {"DIVSEG_KERNELS": "none"}
        if status := subprocess.run(step, cwd=ROOT, env=variables, check=False).returncode:
            sys.exit(status)
