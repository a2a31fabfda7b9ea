"""The standalone build's main program."""

import multiprocessing
import os
import sys
from pathlib import Path


def main() -> int:
    for name in "stdout", "stderr":
        if getattr(sys, name) is None:  # on Windows, without a console
            setattr(sys, name, Path(os.devnull).open("w", encoding="utf-8"))  # noqa: SIM115
    _keep_apart_from_the_system()
    multiprocessing.freeze_support()  # A worker of --jobs does its work here, and ends.
    if sys.argv[1:] in (["--install"], ["--uninstall"]):
        from scripts.standalone.inside import installer

        return installer.main(sys.argv[1].removeprefix("--"), Path(sys.executable).resolve().parent)
    from divseg_gui import launch

    return launch.main()


def _keep_apart_from_the_system() -> None:
    """Load no plug-ins of another Qt, and lend our libraries to no file manager that we start."""
    for name in "QT_PLUGIN_PATH", "QT_QPA_PLATFORM_PLUGIN_PATH":
        os.environ.pop(name, None)
    if sys.platform == "linux":
        # This process has read it already. Each worker is told to set it anew for itself.
        os.environ.pop("LD_LIBRARY_PATH", None)
        if original := os.environ.pop("LD_LIBRARY_PATH_ORIG", None):
            os.environ["LD_LIBRARY_PATH"] = original
        os.environ["PYINSTALLER_RESET_ENVIRONMENT"] = "1"


if __name__ == "__main__":
    sys.exit(main())
