"""Rebuilds the networks in `assets/models`: `python -m training`."""

import os

# Each worker has one core, and sums that are split between threads would not repeat exactly.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
