"""Check divseg on another system than this one. docs/install.md says what each check needs."""

import argparse
import os
import signal
import subprocess
import sys
from pathlib import Path

from scripts.platforms import standalone, systems, wheels
from scripts.platforms.sitting import label_a_photo

_SYSTEMS = {"wine": systems.wine, "wayland": systems.wayland, "newest": systems.newest_python}

_BUILDS = {"standalone": standalone.on_linux, "standalone-wine": standalone.on_wine}


def main() -> int:
    parser = argparse.ArgumentParser("python -m scripts.platforms", description=__doc__)
    parser.add_argument("check", choices=[*_SYSTEMS, *_BUILDS, "wheels"])
    parser.add_argument("--only", choices=["window", "tests"], help="the default is both")
    parser.add_argument(
        "--work",
        type=Path,
        default=wheels.ROOT / ".platforms",
        help="keeps the installed systems and the screenshots (default: .platforms)",
    )
    parser.add_argument("--archive", type=Path, help="a standalone build; by default one is made")
    parser.epilog = "Further arguments go to pytest."
    arguments, for_pytest = parser.parse_known_args()
    if arguments.check == "wheels":
        return wheels.report()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the screen is taken down
    work = arguments.work.resolve() / arguments.check
    work.mkdir(parents=True, exist_ok=True)
    if arguments.check in _BUILDS:
        _BUILDS[arguments.check](work, arguments.archive)
        return 0
    with _SYSTEMS[arguments.check](work) as system:
        if arguments.only != "tests":
            label_a_photo(system, work)
        if arguments.only == "window":
            return 0
        command = [*system.python, "-m", "pytest", *for_pytest]
        variables = os.environ | system.variables
        return subprocess.run(command, cwd=wheels.ROOT, env=variables, check=False).returncode


if __name__ == "__main__":
    sys.exit(main())
