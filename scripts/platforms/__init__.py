"""Runs the tests and the real window on other systems: `python -m scripts.platforms --help`."""
