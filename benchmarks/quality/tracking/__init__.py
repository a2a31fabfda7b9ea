"""Tracks beside SAM 2.1 tiny in torch, and beside a mask moved by optical flow."""
