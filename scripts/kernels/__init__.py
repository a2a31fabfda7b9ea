"""Compiles the kernels ahead of their first use: `python -m scripts.kernels --help`."""
