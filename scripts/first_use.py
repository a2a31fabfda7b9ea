"""Open the sample, draw a stroke and accept the pick. `check_install.py` runs this."""

import os
import sys
import time
from pathlib import Path

from driver import User

import divseg_engine
from divseg_gui.app.application import start_qt

# The share of the sample that a stroke along the cup may plausibly give.
_AREA = (0.02, 0.6)


def main() -> None:
    package = Path(divseg_engine.__file__).parent
    if not package.is_relative_to(sys.argv[1]):
        sys.exit(f"divseg was imported from {package}, outside the new install")
    if os.name == "posix" and os.access(package, os.W_OK, effective_ids=True):
        sys.exit(f"{package} should be read-only")
    began = time.perf_counter()
    start_qt()
    user = User()
    user.command("open_sample")
    user.settle()
    user.drag([(220, 110), (290, 230), (370, 110)])
    user.settle()
    print(f"From the start to the first stroke's proposals: {time.perf_counter() - began:.1f} s")
    user.press("Return")
    user.settle()
    (cup,) = user.document.objects
    height, width = user.document.shape
    share = cup.mask.area / (height * width)
    user.close()
    if not _AREA[0] < share < _AREA[1]:
        sys.exit(f"the mask covers {share:.0%} of the sample")


if __name__ == "__main__":
    main()
