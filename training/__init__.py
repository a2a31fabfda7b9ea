"""Rebuilds the networks in `assets/models`. Each network has a folder.

`python -m training` trains the shape and outline networks, and writes the graphs of DINOv2 and SAM.
`python -m training.full` trains the ranking and correction networks.
"""

import os

# Each worker has one core, and sums that are split between threads would not repeat exactly.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
