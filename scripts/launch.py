"""Install whatever is missing, and run `divseg` with the arguments given."""

import contextlib
import subprocess
import sys

from environment import program, set_up

if __name__ == "__main__":
    command = [program(set_up(None, with_display=True), "divseg"), *sys.argv[1:]]
    app = subprocess.Popen(command)
    while app.returncode is None:
        # Ctrl+C reaches the app too, and it must be left to save and close by itself.
        with contextlib.suppress(KeyboardInterrupt):
            app.wait()
    sys.exit(app.returncode)
