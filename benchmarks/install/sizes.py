"""The size of each package in a new environment, without bytecode. It needs uv."""

import argparse
import subprocess
import sys
import tempfile
from importlib.metadata import distributions
from pathlib import Path

from benchmarks.timing import machine, print_table

PROJECT = Path(__file__).parents[2] / "pyproject.toml"


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    with tempfile.TemporaryDirectory() as folder:
        install = "pip", "install", "--quiet", "--target", folder, "--requirements", str(PROJECT)
        subprocess.run([sys.executable, "-m", "uv", *install], check=True)
        sizes = {
            f"{package.name} {package.version}": sum(file.size or 0 for file in package.files or ())
            for package in distributions(path=[folder])
        }
    sizes["All"] = sum(sizes.values())
    rows = ((name, f"{sizes[name] / 1e6:.1f}") for name in sorted(sizes, key=lambda n: -sizes[n]))
    print_table(f"Dependencies ({machine()})", ("Package", "MB"), rows)


if __name__ == "__main__":
    main()
