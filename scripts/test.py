"""Install whatever is missing, and run the tests. Arguments go to pytest."""

import subprocess
import sys

from environment import ROOT, program, set_up

if __name__ == "__main__":
    python = program(set_up("test", with_display=False), "python")
    sys.exit(subprocess.run([python, "-m", "pytest", *sys.argv[1:]], cwd=ROOT).returncode)
