"""Install divseg as a stranger would, and segment the sample in the window and by command.

The environment is new, outside the checkout, and read-only. Only binary packages go in, and
divseg then runs with no network and an empty home folder, and must compile nothing. `git` installs
the last commit, and the others the working tree. `pipx` and `uv` fetch that tool first, and
`launch` is the README's command in a copy of the checkout.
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

# Each tool's words, and its variables for where environments and commands go.
_TOOLS = {
    "pipx": (["install"], "PIPX_HOME", "PIPX_BIN_DIR"),
    "uv": (["tool", "install", "--compile-bytecode"], "UV_TOOL_DIR", "UV_TOOL_BIN_DIR"),
}

_NO_NETWORK = """
import sys

def refuse(event, arguments):
    if event in ("socket.connect", "socket.getaddrinfo", "socket.gethostbyname"):
        print(f"the network was used: {event}{arguments}", file=sys.stderr, flush=True)
        __import__("os")._exit(1)

sys.addaudithook(refuse)
"""


def install(source: str, scratch: Path) -> tuple[Path, Path]:
    """Install under `scratch/installed`. Returns the environment, and the `divseg` command."""
    place = scratch / "installed"
    if source == "launch":
        _copy_working_tree(place)
        subprocess.run([sys.executable, place / "scripts" / "launch.py", "--version"], check=True)
        return place / ".venv", Path(program(place / ".venv", "divseg"))
    subprocess.run([sys.executable, "-m", "venv", place], check=True)
    python = program(place, "python")
    pip = [python, "-m", "pip", "--quiet"]
    if source in _TOOLS:
        subprocess.run([*pip, "install", source], check=True)
        words, home_variable, commands_variable = _TOOLS[source]
        tools, commands = place / "tools", place / "commands"
        variables = os.environ | {home_variable: str(tools), commands_variable: str(commands)}
        variables |= {"PIP_ONLY_BINARY": ":all:", "PIPX_MAN_DIR": str(place / "manuals")}
        subprocess.run([python, "-m", source, *words, ROOT], env=variables, check=True)
        return next(tools.rglob("divseg/pyvenv.cfg")).parent, commands / "divseg"
    requirement = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", scratch, ROOT], check=True)
        (requirement,) = map(str, scratch.glob("divseg-*.whl"))
    subprocess.run([*pip, "install", "--only-binary", ":all:", requirement], check=True)
    return place, Path(program(place, "divseg"))


def _copy_working_tree(copy: Path) -> None:
    listing = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"]
    for name in subprocess.check_output(listing, cwd=ROOT, text=True).split("\0"):
        if (ROOT / name).is_file():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, copy / name)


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


def use(environment: Path, divseg: Path, scratch: Path) -> None:
    home, helpers = scratch / "home", scratch / "helpers"
    home.mkdir()
    helpers.mkdir()
    (helpers / "sitecustomize.py").write_text(_NO_NETWORK, "utf-8")
    for file in ROOT / "tests" / "gui" / "driver.py", ROOT / "scripts" / "first_use.py":
        shutil.copy(file, helpers)
    kept = {name: os.environ[name] for name in ("SYSTEMROOT", "TEMP") if name in os.environ}
    variables = kept | {name: str(home) for name in ("HOME", "USERPROFILE", "LOCALAPPDATA")}
    variables |= {"PATH": "", "PYTHONPATH": str(helpers), "QT_QPA_PLATFORM": "offscreen"}

    def run(*words: object) -> None:
        command = [*without_privilege(), *map(str, words)]
        subprocess.run(command, cwd=home, env=variables, check=True)

    run(program(environment, "python"), helpers / "first_use.py", scratch / "installed")
    sample = ROOT / "assets" / "samples" / "coffee.png"
    run(divseg, "segment", sample, "--box", "160,10,420,310", "--out", home / "out")
    if len(list((home / "out").glob("proposal-*.png"))) != 5:
        sys.exit("`divseg segment` did not write five proposals")
    # The install is read-only, so whatever numba compiled lies in the home folder.
    if compiled := sorted(file.stem for file in home.rglob("*.nbi")):
        sys.exit(f"these kernels did not come compiled: {', '.join(compiled)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", choices=("wheel", "git", *_TOOLS, "launch"))
    source = parser.parse_args().source
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder).resolve()
        environment, divseg = install(source, scratch)
        set_writable(scratch / "installed", False)
        try:
            use(environment, divseg, scratch)
        finally:
            set_writable(scratch / "installed", True)
    print(f"The install from {source} works.")


if __name__ == "__main__":
    main()
