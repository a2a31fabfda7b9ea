"""Compares the trackers with SAM 2.1 tiny in torch, and with a mask moved by optical flow."""
