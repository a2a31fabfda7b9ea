"""Check divseg on another system than this one. docs/platforms.md says what each check needs."""

import argparse
import os
import signal
import subprocess
import sys
from pathlib import Path

from scripts.platforms import systems, wheels
from scripts.platforms.sitting import label_a_photo

_SYSTEMS = {"wine": systems.wine, "wayland": systems.wayland, "newest": systems.newest_python}


def main() -> int:
    parser = argparse.ArgumentParser("python -m scripts.platforms", description=__doc__)
    parser.add_argument("check", choices=[*_SYSTEMS, "wheels"])
    parser.add_argument("--only", choices=["window", "tests"], help="the default is both")
    parser.add_argument(
        "--work",
        type=Path,
        default=wheels.ROOT / ".platforms",
        help="keeps the installed systems and the screenshots (default: .platforms)",
    )
    parser.epilog = "Further arguments go to pytest."
    arguments, for_pytest = parser.parse_known_args()
    if arguments.check == "wheels":
        return wheels.report()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the screen is taken down
    work = arguments.work.resolve() / arguments.check
    work.mkdir(parents=True, exist_ok=True)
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
