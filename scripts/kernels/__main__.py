"""Compile the kernels for this processor, or for the one that NUMBA_CPU_NAME names."""

import argparse
import sys
from pathlib import Path

from divseg_engine.core.compiled import KernelCache
from divseg_engine.core.shipped_kernels import FOLDER, KernelShipment
from scripts.kernels.rehearsal import rehearse, unreached


def main() -> None:
    parser = argparse.ArgumentParser("python -m scripts.kernels", description=__doc__)
    parser.add_argument("--out", type=Path, default=FOLDER, help="the default is this checkout")
    out = parser.parse_args().out
    is_fresh = not any(out.glob("*"))
    KernelCache.shipped = shipment = KernelShipment(out)
    rehearse()
    shipment.remove_outdated()
    # Only a fresh compilation shows this: a kernel that is loaded does not load those it calls.
    if is_fresh and (missed := unreached()):
        print(f"The rehearsal does not reach: {', '.join(missed)}", file=sys.stderr)


if __name__ == "__main__":
    main()
