"""The process from which `kill` forks each life. Importing this loads all that a start would."""

import os

import cv2

import benchmarks.user  # noqa: F401
from divseg_engine.segment import segmenter

# Threads do not survive a fork, so the libraries must start none here.
_threads = os.environ.get("DIVSEG_THREADS", "")
os.environ["DIVSEG_THREADS"] = "1"
cv2.setNumThreads(0)
segmenter.warm_up()
os.environ["DIVSEG_THREADS"] = _threads
segmenter.warm_up = lambda: None
