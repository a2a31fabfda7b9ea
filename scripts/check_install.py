"""Install divseg as a stranger would, and segment the sample in the window and by command.

The environment is new, outside the checkout, and read-only. Only binary packages go in, and
divseg then runs with no network, no compiler, and an empty home folder. Git installs the last
commit, and the wheel holds the working tree.
"""

import argparse
import os
import shutil
import stat
import subprocess
import sys
import tempfile
from pathlib import Path

from environment import ROOT, program

_NO_NETWORK = """
import sys

def refuse(event, arguments):
    if event in ("socket.connect", "socket.getaddrinfo", "socket.gethostbyname"):
        print(f"the network was used: {event}{arguments}", file=sys.stderr, flush=True)
        __import__("os")._exit(1)

sys.addaudithook(refuse)
"""


def install(source: str, scratch: Path) -> Path:
    environment = scratch / "environment"
    subprocess.run([sys.executable, "-m", "venv", environment], check=True)
    pip = [program(environment, "python"), "-m", "pip", "--quiet"]
    requirement = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", scratch, ROOT], check=True)
        (requirement,) = map(str, scratch.glob("divseg-*.whl"))
    subprocess.run([*pip, "install", "--only-binary", ":all:", requirement], check=True)
    return environment


def set_writable(folder: Path, writable: bool) -> None:
    for path in (folder, *folder.rglob("*")):
        if not path.is_symlink():
            mode = path.stat().st_mode
            path.chmod(mode | stat.S_IWUSR if writable else mode & ~0o222)


def without_privilege() -> list[str]:
    """A prefix for commands, so that file modes bind the superuser too."""
    if not hasattr(os, "geteuid") or os.geteuid() != 0:
        return []
    return [shutil.which("setpriv") or "setpriv", "--bounding-set=-dac_override"]


def use(environment: Path, scratch: Path) -> None:
    home, helpers = scratch / "home", scratch / "helpers"
    home.mkdir()
    helpers.mkdir()
    (helpers / "sitecustomize.py").write_text(_NO_NETWORK, "utf-8")
    for file in ROOT / "benchmarks" / "user.py", ROOT / "scripts" / "first_use.py":
        shutil.copy(file, helpers)
    kept = {name: os.environ[name] for name in ("SYSTEMROOT", "TEMP") if name in os.environ}
    variables = kept | {name: str(home) for name in ("HOME", "USERPROFILE", "LOCALAPPDATA")}
    variables |= {"PATH": "", "PYTHONPATH": str(helpers), "QT_QPA_PLATFORM": "offscreen"}

    def run(name: str, *arguments: object) -> None:
        command = [*without_privilege(), program(environment, name), *map(str, arguments)]
        subprocess.run(command, cwd=home, env=variables, check=True)

    run("python", helpers / "first_use.py")
    sample = next(environment.rglob("samples/coffee.png"))
    run("divseg", "segment", sample, "--box", "160,10,420,310", "--out", home / "out")
    if len(list((home / "out").glob("proposal-*.png"))) != 5:
        sys.exit("`divseg segment` did not write five proposals")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", choices=("wheel", "git"))
    source = parser.parse_args().source
    with tempfile.TemporaryDirectory() as scratch:
        environment = install(source, Path(scratch))
        set_writable(environment, False)
        try:
            use(environment, Path(scratch))
        finally:
            set_writable(environment, True)
    print(f"The install from {source} works.")


if __name__ == "__main__":
    main()
